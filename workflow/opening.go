package workflow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// start begins a new run.
func (rt *Runtime) start(ctx context.Context, code *program, input eventhub.Value, o options) (*run, error) {
	if err := code.checkInput(input); err != nil {
		return nil, invalid.Errorf("the input does not fit workflow %q: %w", code.name, err)
	}
	session := cmp.Or(o.session, newSession())
	return rt.open(ctx, session, o, func(ctx context.Context, r *run) (err error) {
		if r.held, err = rt.claim(ctx, session, o.session != ""); err != nil {
			return err
		}
		started, err := rt.hub.Prepare(ctx, session, eventhub.WorkflowStarted{SessionID: session, Workflow: code.name, Input: input})
		if err != nil {
			return err
		}
		r.progress, r.traced, r.ctx = newProgress(), true, eventhub.WithCause(r.ctx, started)
		r.stage(started)
		r.machine, err = code.load(r.progress, eventhub.Value{}, nil)
		return err
	})
}

// claim takes the lease for a new run. A session that the caller has named may have one already.
func (rt *Runtime) claim(ctx context.Context, session string, named bool) (held *lease.Held, _ error) {
	if err := checkSession(session); err != nil {
		return nil, err
	}
	err := rt.persevere(ctx, func() (err error) {
		if named && held == nil {
			err = rt.checkFree(ctx, session) // so as not to hold up that run's Resume
		}
		if err == nil && held == nil {
			held, err = rt.acquire(ctx, session)
		}
		if err == nil && named {
			err = rt.checkFree(ctx, session)
		}
		return err
	})
	if errors.Is(err, ErrOwned) {
		err = fmt.Errorf("%w: %q", ErrExists, session)
	}
	if err != nil && held != nil {
		held.Release()
		return nil, err
	}
	return held, err
}

func checkSession(session string) error {
	if err := label.Required("session", session); err != nil {
		return invalid.Errorf("%w", err)
	}
	return nil
}

func (rt *Runtime) checkFree(ctx context.Context, session string) error {
	stored, err := rt.hub.Session(ctx, session)
	if errors.Is(err, eventhub.ErrNotFound) {
		return nil
	}
	if err == nil && stored.Workflow != "" {
		err = fmt.Errorf("%w: %q", ErrExists, session)
	}
	return err
}

// resume takes up a stored run, and waits out an outage of the store.
func (rt *Runtime) resume(ctx context.Context, session string, o options, asked bool) (*run, error) {
	if o.session != "" {
		return nil, invalid.Errorf("WithSession is for a new run")
	}
	if err := checkSession(session); err != nil {
		return nil, err
	}
	return rt.open(ctx, session, o, func(ctx context.Context, r *run) error {
		return rt.persevere(ctx, func() error { return r.takeUp(ctx, asked) })
	})
}

// takeUp leaves a paused or failed run alone, unless it is asked for.
func (r *run) takeUp(ctx context.Context, asked bool) error {
	err := r.acquire(ctx)
	if asked && errors.Is(err, ErrOwned) {
		err = r.awaitHandOver(ctx, err)
	}
	if err != nil {
		return err
	}
	return r.restore(ctx, asked)
}

// awaitHandOver waits for the lease of a run that has stopped, since its owner
// lets go only after it has written that.
func (r *run) awaitHandOver(ctx context.Context, refusal error) error {
	for tries := 1; errors.Is(refusal, ErrOwned); tries++ {
		p, _, err := r.rt.readProgress(ctx, r.session, outline, nil)
		switch {
		case errors.Is(err, eventhub.ErrNotFound), err == nil && p.status == Running:
			return refusal
		case err == nil && p.status == Completed:
			return ended(p)
		case err == nil:
			err = backoff.Sleep(ctx, backoff.Delay(tries, time.Millisecond, time.Second))
		}
		if err != nil {
			return err
		}
		refusal = r.acquire(ctx)
	}
	return refusal
}

// restore rebuilds the machine from the tape, and stages the events that go on.
func (r *run) restore(ctx context.Context, asked bool) error {
	p, cursor, err := r.rt.readProgress(ctx, r.session, wholeTape, nil)
	switch {
	case err != nil:
		return err
	case p.status == Completed, p.status == Failed && !asked:
		return ended(p)
	case p.status == Paused && !asked:
		return ErrPaused
	case r.only != "" && r.only != p.workflow():
		return otherWorkflow(r.session, p.workflow(), r.only)
	}
	r.progress, r.cursor, r.unasked, r.staged, r.starting = p, cursor, p.open(), nil, nil
	hub := r.rt.hub
	code, err := r.rt.program(p.workflow())
	if err != nil {
		return err
	}
	if r.stored, err = readState(ctx, hub, r.session, 0); err != nil {
		return err
	}
	r.state, r.ctx = r.stored.state, eventhub.WithCause(r.ctx, p.started)
	stateAt := func(position int64) (eventhub.Value, error) { return StateAt(ctx, hub, r.session, position) }
	if r.machine, err = code.load(p, r.state, stateAt); err != nil {
		return err
	}
	if !asked && (len(p.unfinished()) == 0 || p.pausing.Event != nil) {
		return nil
	}
	return r.noteResumed(ctx, stateAt)
}

// noteResumed stages the events that go on with the run and its agents.
func (r *run) noteResumed(ctx context.Context, stateAt func(int64) (eventhub.Value, error)) error {
	p := r.progress
	jobs, reenters := p.unfinished(), !p.visit.open && len(p.visit.events) == 1
	r.traced = true
	resumed, err := r.prepare(onBehalf(ctx, p), eventhub.WorkflowResumed{SessionID: r.session}, p.lifecycle)
	if err == nil {
		r.stage(resumed)
		err = r.interrupt("the run lost its owner", true)
	}
	if err == nil && reenters {
		err = r.note(eventhub.PhaseEntered{Phase: p.visit.phase}, resumed.ID)
	}
	for i := 0; err == nil && i < len(jobs) && !r.machine.finished(); i++ {
		err = r.restart(jobs[i], stateAt)
	}
	return err
}

func (r *run) restart(j *job, stateAt func(int64) (eventhub.Value, error)) error {
	o, err := r.machine.order(j, stateAt)
	if err != nil {
		return err
	}
	next := j.started
	next.Attempt = max(next.Attempt, 1) + 1
	if err = r.note(next, j.attempt.ID); err == nil {
		r.starting = append(r.starting, newWorker(r, j, o))
	}
	return err
}

// open makes a run, lets load take its lease and fill it in, and sets it going.
func (rt *Runtime) open(ctx context.Context, session string, o options, load func(context.Context, *run) error) (*run, error) {
	r := &run{
		rt: rt, session: session, options: o, asking: map[string]context.CancelFunc{},
		reports: make(chan report), signals: make(chan eventhub.Envelope), faults: make(chan error, 1),
		begun: make(chan struct{}), done: make(chan struct{}),
	}
	life := ctx
	if o.background {
		life = context.WithoutCancel(ctx)
	}
	// The run's lease fences its own commits, and no lease of the caller's those of its tools.
	r.ctx, r.cancel = context.WithCancelCause(storage.WithFence(life, store.Lease{}))
	if err := rt.admit(r); err != nil {
		r.cancel(err)
		return nil, err
	}
	err := guard.ErrGoexit
	defer func() {
		if err != nil {
			r.release()
		}
	}()
	opening, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(rt.life, func() { cancel(errClosed) })()
	if err = guard.Call(func() error { return load(opening, r) }); err != nil {
		return nil, cmp.Or(context.Cause(rt.life), err)
	}
	if err = r.observe(); err != nil {
		return nil, err
	}
	lost, unbind := r.held.Bind(rt.writes)
	r.writes = lost
	context.AfterFunc(lost, func() {
		r.cancel(context.Cause(lost))
		unbind(nil)
	})
	go r.main()
	return r, nil
}

func (r *run) acquire(ctx context.Context) (err error) {
	if r.held == nil {
		r.held, err = r.rt.acquire(ctx, r.session)
	}
	return err
}

func (rt *Runtime) acquire(ctx context.Context, session string) (*lease.Held, error) {
	held, err := lease.Acquire(ctx, rt.leases, storage.RunLease(session), rt.config.LeaseTTL)
	if errors.Is(err, store.ErrLeaseHeld) {
		err = fmt.Errorf("%w: %q; if that process has died, its lease ends within %s", ErrOwned, session, rt.config.LeaseTTL)
	}
	return held, err
}

func (r *run) release() {
	r.cancel(nil)
	r.traceDeparture()
	if r.held != nil {
		r.held.Release()
	}
	r.rt.dismiss(r)
	close(r.done)
}
