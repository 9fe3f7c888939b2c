package workflow

import (
	"context"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/guard"
)

// loop is the event loop of a [run]. One goroutine owns all its fields and calls all
// its methods: first the goroutine that starts or resumes the run, and then the one
// that runs [loop.main]. Other goroutines are given only the run.
//
// The progress, the engine and the state are ahead of the tape by the staged events.
// After a commit has failed they are ahead for good, so the run must stop.
type loop struct {
	*run

	progress *progress
	engine   anyEngine
	// state is the run's state with the staged events, and stored is that without them.
	state  eventhub.Value
	stored stateReading
	// batch is what waits for the next commit.
	batch batch

	// workers counts the workers that have started and not yet sent their last report.
	workers int
	watcher watcher
	// inputCalls ends the input handler's call for a question, by the question's ID.
	inputCalls map[string]context.CancelFunc
	// spanOpen is true while the hub's instrument has a span for the run in this process.
	spanOpen bool
}

// main is the loop's goroutine. It stops the run properly even if a function of the
// definition panics or calls runtime.Goexit.
func (l *loop) main() {
	cause := guard.ErrGoexit
	defer func() { l.stop(cause) }()
	cause = guard.Call(l.handleEvents)
}

// handleEvents returns nil if the run is to complete, and otherwise why it stops.
func (l *loop) handleEvents() error {
	for {
		switch {
		case l.engine.finished():
			return nil
		case l.ctx.Err() != nil:
			return context.Cause(l.ctx)
		case l.progress.pauseRequested():
			return ErrPaused
		}

		var err error
		if l.progress.backlog.empty() || l.batch.full() {
			err = l.commitAndWait()
		} else {
			err = l.step()
		}
		if err != nil {
			return err
		}
	}
}

// step handles the next event and stages its consequences: all of them, or none on an error.
func (l *loop) step() error {
	result, err := l.engine.step()
	cause := l.progress.backlog.lastHandled
	if err != nil {
		return fmt.Errorf("handling %s: %w", cause.Name(), err)
	}
	envelopes, err := l.prepareAll(result.events, cause.ID)
	if err != nil {
		return fmt.Errorf("handling %s: %w", cause.Name(), err)
	}

	l.state = result.state
	inputs := result.jobInputs
	for _, env := range envelopes {
		env = l.assignIDs(env)
		l.stage(env)
		if _, isQuestion := env.Event.(eventhub.InputRequested); isQuestion {
			l.batch.questions = append(l.batch.questions, env)
		}
		if j := l.progress.jobs.byEvent[env.ID]; j != nil {
			l.stageWorker(j, inputs[0])
			inputs = inputs[1:]
		}
	}
	return nil
}

// assignIDs names a question without an ID after its envelope, and gives an application
// event its [emittedID]. That depends on how many came before, so each consequence must be
// staged before the next is passed here.
func (l *loop) assignIDs(env eventhub.Envelope) eventhub.Envelope {
	switch event := env.Event.(type) {
	case eventhub.InputRequested:
		if event.ID == "" {
			event.ID = env.ID.String()
			env.Event = event
		}
	case eventhub.Custom:
		if event.Name != handledName {
			env.ID = l.progress.nextEmittedID(env.ID)
		}
	default:
	}
	return env
}

// commitAndWait stores the batch, starts what waited for that, and takes one message
// from the inbox. If a worker's report is ready it takes only that, so that the
// report's events share the commit.
func (l *loop) commitAndWait() error {
	if !l.batch.full() {
		select {
		case report := <-l.inbox.reports:
			return l.handleReport(report)
		default:
		}
	}
	if err := l.commit(); err != nil {
		return err
	}
	l.dispatch()
	if err := l.checkIdle(); err != nil {
		return err
	}
	l.begin()
	return l.receive()
}

// checkIdle returns why a run with no event to handle and no agent at work is to stop,
// or nil if it is to stay.
func (l *loop) checkIdle() error {
	p := l.progress
	switch {
	case !p.backlog.empty(), l.workers > 0:
		return nil
	case len(p.questions.asked) == 0:
		return fmt.Errorf("%w: after %s no agent is at work and no question is open, but it is not finished",
			ErrStalled, p.backlog.lastHandled.Name())
	case l.canPark():
		return errParked
	default:
		return nil
	}
}

// canPark reports whether the run may leave memory until it gets an answer. Serve must
// be there to bring it back, and there must be no waiting caller, observer or input
// handler, since those would not come back with it.
func (r *run) canPark() bool {
	unattended := r.options.background && r.options.observer == nil && r.options.inputHandler == nil
	return unattended && r.rt.servers.Load() > 0
}

// begin starts the watcher and tells callers that the run is under way. Only its first
// call does anything.
func (l *loop) begin() {
	if l.watcher.started {
		return
	}
	l.watcher.start(l.run)
	close(l.begun)
}

// alwaysReady is a closed channel, for a select that must not wait.
var alwaysReady = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// receive handles at most one message from the inbox. It waits for one only if the
// backlog is empty, and only until the run is to stop.
func (l *loop) receive() error {
	var moreToHandle <-chan struct{}
	if !l.progress.backlog.empty() {
		moreToHandle = alwaysReady
	}
	select {
	case report := <-l.inbox.reports:
		return l.handleReport(report)
	case env := <-l.inbox.signals:
		l.handleSignal(env)
	case err := <-l.inbox.failures:
		return err
	case <-l.ctx.Done():
	case <-moreToHandle:
	}
	return nil
}

// handleReport stages a worker's events. If the worker's agent has failed for good, it
// also stages agent:failed and returns the error that fails the run.
func (l *loop) handleReport(report report) error {
	l.stage(report.events...)
	if !report.isLast() {
		l.batch.waiters = append(l.batch.waiters, report.stored)
		return nil
	}

	l.workers--
	if report.err == nil || l.wasInterrupted(report.err) {
		return nil
	}
	failure := fmt.Errorf("agent %q: %w", report.agent, report.err)
	failed := eventhub.AgentFailed{Agent: report.agent, Error: errorText(report.err)}
	stageErr := l.stageReaction(failed, report.attempt)
	return errors.Join(failure, stageErr)
}

// wasInterrupted reports whether an agent's error only comes from the run's stopping.
// Once the run is stopping, that goes for every error except a panic of the agent's own.
func (r *run) wasInterrupted(err error) bool {
	if r.ctx.Err() == nil {
		return false
	}
	// A panic elsewhere that stopped the run reaches the agent as its context's cause.
	ownPanic := errors.Is(err, eventhub.ErrPanic) && !errors.Is(err, context.Cause(r.ctx))
	return !ownPanic
}
