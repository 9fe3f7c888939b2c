package workflow

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
)

// maxStaged is how many events make a commit due while there is more to handle.
const maxStaged = 256

// run is the event loop of one session, for as long as this process owns it.
type run struct {
	rt      *Runtime
	session string
	options
	held     *lease.Held
	observed *eventhub.Subscription

	// ctx has the run's tenant, actor and trace, and ends when it is to stop.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// writes outlasts ctx, so that the tape gets its end.
	writes context.Context

	progress *progress
	machine  machine
	state    eventhub.Value // with the staged events
	stored   stateReading   // without them

	// What waits for the next commit.
	staged   []eventhub.Envelope
	starting []*worker
	waiting  []chan struct{}
	unasked  []eventhub.Envelope

	working  int
	asking   map[string]context.CancelFunc
	cursor   eventhub.Cursor // where the watcher is to begin
	watching sync.WaitGroup
	watched  bool
	traced   bool // the hub's instrument takes the run to be going on here
	reports  chan report
	signals  chan eventhub.Envelope
	faults   chan error

	// begun is closed once the first events are stored, and done once err is set.
	begun, done chan struct{}
	committed   bool
	err         error
	// unstored is why the tape lacks events that the fold has.
	unstored error
}

func (r *run) main() {
	err := guard.ErrGoexit
	defer func() { r.end(err) }()
	err = guard.Call(r.loop)
}

// loop returns nil if the run is to complete, and otherwise why it stops.
func (r *run) loop() error {
	p := r.progress
	for {
		switch {
		case r.machine.finished():
			return nil
		case r.ctx.Err() != nil:
			return context.Cause(r.ctx)
		case p.pausing.Event != nil:
			return ErrPaused
		}
		var err error
		if p.pending() && len(r.staged) < maxStaged {
			err = r.step()
		} else {
			err = r.settle()
		}
		if err != nil {
			return err
		}
	}
}

func (r *run) step() error {
	out, err := r.machine.step()
	cause := r.progress.handled
	envelopes := make([]eventhub.Envelope, len(out.events))
	for i := 0; err == nil && i < len(envelopes); i++ {
		envelopes[i], err = r.prepare(r.ctx, out.events[i], cause.ID)
	}
	if err != nil {
		return fmt.Errorf("handling %s: %w", cause.Name(), err)
	}
	r.state = out.state
	for _, env := range envelopes {
		switch e := env.Event.(type) {
		case eventhub.InputRequested:
			if e.ID == "" {
				e.ID = env.ID.String()
				env.Event = e
			}
			r.unasked = append(r.unasked, env)
		case eventhub.Custom:
			if e.Name != handledName {
				env.ID = r.progress.emittedID(env.ID)
			}
		default:
		}
		r.stage(env)
		if j := r.progress.jobOf[env.ID]; j != nil {
			r.starting, out.orders = append(r.starting, newWorker(r, j, out.orders[0])), out.orders[1:]
		}
	}
	return nil
}

func (r *run) prepare(ctx context.Context, event eventhub.Event, cause eventhub.ID) (eventhub.Envelope, error) {
	r.traceArrival()
	return r.rt.hub.Prepare(ctx, r.session, event, eventhub.CausedBy(cause))
}

func (r *run) stage(envelopes ...eventhub.Envelope) {
	for _, env := range envelopes {
		r.progress.add(env)
	}
	r.staged = append(r.staged, envelopes...)
}

// settle stores what has been staged, sets going what waited for that, and takes
// the next word from outside.
func (r *run) settle() error {
	if len(r.staged) < maxStaged {
		select {
		case report := <-r.reports: // may share the commit
			return r.take(report)
		default:
		}
	}
	if err := r.commit(); err != nil {
		return err
	}
	r.proceed()
	p := r.progress
	var busy <-chan struct{}
	switch {
	case p.pending():
		busy = closedChannel
	case r.working > 0:
	case len(p.questions) == 0:
		return fmt.Errorf("%w: after %s no agent is at work and no question is open, but it is not finished", ErrStalled, p.handled.Name())
	case r.parks():
		return errParked
	}
	r.begin()
	select {
	case report := <-r.reports:
		return r.take(report)
	case env := <-r.signals:
		r.signal(env)
	case err := <-r.faults:
		return err
	case <-r.ctx.Done():
	case <-busy:
	}
	return nil
}

var closedChannel = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

func (r *run) take(report report) error {
	if r.stage(report.events...); report.stored != nil {
		r.waiting = append(r.waiting, report.stored)
		return nil
	}
	if r.working--; report.err == nil || r.interrupted(report.err) {
		return nil
	}
	failed := eventhub.AgentFailed{Agent: report.agent, Error: errorText(report.err)}
	return errors.Join(fmt.Errorf("agent %q: %w", report.agent, report.err), r.noteAfter(report.attempt, failed))
}

// interrupted reports whether an agent's error comes from the run's stopping, as
// any does then but a panic of the agent's own.
func (r *run) interrupted(err error) bool {
	return r.ctx.Err() != nil && (!errors.Is(err, eventhub.ErrPanic) || errors.Is(err, context.Cause(r.ctx)))
}

// note stages one event.
func (r *run) note(event eventhub.Event, cause eventhub.ID) error {
	return r.stagePrepared(r.prepare(r.ctx, event, cause))
}

// noteAfter is note for an event that also has the actor and the trace of its cause.
func (r *run) noteAfter(cause eventhub.Envelope, event eventhub.Event) error {
	return r.stagePrepared(r.prepare(eventhub.WithCause(r.ctx, cause), event, cause.ID))
}

func (r *run) stagePrepared(env eventhub.Envelope, err error) error {
	if err == nil {
		r.stage(env)
	}
	return err
}

func (r *run) commit() error {
	if len(r.staged) == 0 {
		return nil
	}
	stored, err := r.rt.write(r.writes, r.held, r.staged)
	if r.staged, r.unstored = nil, err; err != nil {
		return err
	}
	if r.committed = true; r.cursor.IsZero() {
		r.cursor = stored[0].Cursor
	}
	if r.stored.advance(r.state, stored) {
		r.rt.saveSnapshot(r.writes, r.state, stored[len(stored)-1])
	}
	return nil
}

func (r *run) proceed() {
	for _, w := range r.starting {
		r.working++
		go w.main(r.ctx)
	}
	for _, stored := range r.waiting {
		close(stored)
	}
	r.starting, r.waiting = nil, nil
	r.askHandler()
}

// begin tells who waits that the run is under way, and listens for signals.
func (r *run) begin() {
	if !r.watched {
		r.watched = true
		r.watching.Go(r.watch)
		close(r.begun)
	}
}

// parks reports whether the run is to leave memory until it gets an answer.
func (r *run) parks() bool {
	return r.background && r.observer == nil && r.onInput == nil && r.rt.serving.Load() > 0
}

// watch passes on what others, in any process, write to the tape for the run.
func (r *run) watch() {
	filter := eventhub.Filter{Session: r.session, Names: []string{"input:received", pausingName}}
	err := r.rt.follow(r.ctx, filter, r.cursor, func(env eventhub.Envelope) {
		select {
		case r.signals <- env:
		case <-r.ctx.Done():
		}
	})
	if r.ctx.Err() == nil {
		r.fault(err)
	}
}

func (r *run) fault(err error) {
	select {
	case r.faults <- err:
	default: // the first is enough
	}
}
