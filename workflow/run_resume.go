package workflow

import (
	"context"
	"errors"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// resumeMode says on whose initiative a stored run goes on.
type resumeMode uint8

const (
	// onRequest is for a call of Resume. It overrules a pause and retries a failure.
	onRequest resumeMode = iota
	// onTakeOver is for a run that has lost its owner. It refuses a paused or failed run.
	onTakeOver
)

// These bound the wait between attempts to take the lease of a run that has just stopped.
const (
	handOverFirstDelay = time.Millisecond
	handOverMaxDelay   = time.Second
)

// resume goes on with a stored run, and waits out an outage of the store to do so.
func (rt *Runtime) resume(ctx context.Context, session string, o options, mode resumeMode) (*run, error) {
	if o.session != "" {
		return nil, invalid.Errorf("WithSession is for a new run")
	}
	if err := checkSession(session); err != nil {
		return nil, err
	}
	return rt.launch(ctx, session, o, func(ctx context.Context, l *loop) error {
		return rt.storeRetry.Do(ctx, func() error { return l.loadStored(ctx, mode) })
	})
}

// loadStored is the [loader] of a stored run. It may be called again after a failure:
// it keeps the lease, and makes all else anew.
func (l *loop) loadStored(ctx context.Context, mode resumeMode) error {
	err := l.ensureLease(ctx)
	if mode == onRequest && errors.Is(err, ErrOwned) {
		err = l.awaitHandOver(ctx, err)
	}
	if err != nil {
		return err
	}

	p, cursor, err := l.rt.readProgress(ctx, l.session)
	if err != nil {
		return err
	}
	if err := l.checkResumable(p, mode); err != nil {
		return err
	}
	l.progress = p
	l.watcher.after = cursor
	l.batch = batch{questions: p.questions.open()}

	stateAt := l.rt.stateReader(ctx, l.session)
	if err := l.restoreEngine(ctx, stateAt); err != nil {
		return err
	}
	// A takeover shows on the tape only if it starts agents again, which it does not
	// do for a run that is about to pause.
	restartsAgents := len(p.jobs.unfinished()) > 0 && !p.pauseRequested()
	if mode == onTakeOver && !restartsAgents {
		return nil
	}
	return l.stageResumed(ctx, stateAt)
}

// ensureLease takes the run's lease, unless an earlier attempt has.
func (l *loop) ensureLease(ctx context.Context) error {
	if l.held != nil {
		return nil
	}
	held, err := l.rt.acquireLease(ctx, l.session)
	l.held = held
	return err
}

// awaitHandOver waits for the lease of a run whose tape says that it has paused or
// failed. Its owner writes that first and releases the lease after. For a run that is
// still going on it returns refusal, the [ErrOwned] that the caller got.
func (l *loop) awaitHandOver(ctx context.Context, refusal error) error {
	for tries := 1; ; tries++ {
		p, err := l.rt.readOutline(ctx, l.session)
		switch {
		case errors.Is(err, eventhub.ErrNotFound):
			return refusal // The owner has yet to store the start.
		case err != nil:
			return err
		case p.status == Running:
			return refusal
		case p.status == Completed:
			return endedError(p)
		}

		if err := backoff.Sleep(ctx, backoff.Delay(tries, handOverFirstDelay, handOverMaxDelay)); err != nil {
			return err
		}
		err = l.ensureLease(ctx)
		if !errors.Is(err, ErrOwned) {
			return err
		}
		refusal = err
	}
}

// checkResumable returns why a run that stands at p cannot go on, or nil if it can.
func (r *run) checkResumable(p *progress, mode resumeMode) error {
	want := r.options.workflow
	switch {
	case p.status == Completed:
		return endedError(p)
	case p.status == Failed && mode == onTakeOver:
		return endedError(p)
	case p.status == Paused && mode == onTakeOver:
		return ErrPaused
	case want != "" && want != p.workflow():
		return wrongWorkflowError(r.session, p.workflow(), want)
	default:
		return nil
	}
}

// restoreEngine reads the run's state, and makes the engine for that and its progress.
func (l *loop) restoreEngine(ctx context.Context, stateAt stateReader) error {
	wf, err := l.rt.findWorkflow(l.progress.workflow())
	if err != nil {
		return err
	}
	l.stored, err = readState(ctx, l.rt.hub, l.session, lastPosition)
	if err != nil {
		return err
	}
	l.state = l.stored.state
	l.ctx = eventhub.WithCause(l.ctx, l.progress.started)
	l.engine, err = wf.newEngine(l.progress, l.state, stateAt)
	return err
}

// stageResumed stages workflow:resumed and what follows from it: the end of attempts
// that the last owner left open, the return to a phase that a failure closed, and a
// new attempt for each unfinished job.
func (l *loop) stageResumed(ctx context.Context, stateAt stateReader) error {
	p := l.progress
	l.spanOpen = true // Preparing workflow:resumed opens it.
	resumed, err := l.prepare(callerContext(ctx, p), eventhub.WorkflowResumed{SessionID: l.session}, p.lastChange)
	if err != nil {
		return err
	}
	l.stage(resumed)

	if err := l.stageInterruptions("the run lost its owner", willRetry); err != nil {
		return err
	}
	if p.visit.closedByFailure() {
		if err := l.stageEvent(eventhub.PhaseEntered{Phase: p.visit.phase}, resumed.ID); err != nil {
			return err
		}
	}
	if l.engine.finished() {
		return nil
	}
	for _, j := range p.jobs.unfinished() {
		if err := l.stageNextAttempt(j, stateAt); err != nil {
			return err
		}
	}
	return nil
}

// stageNextAttempt stages a new agent:started for a job, and the worker to go on with it.
func (l *loop) stageNextAttempt(j *job, stateAt stateReader) error {
	input, err := l.engine.inputOf(j, stateAt)
	if err != nil {
		return err
	}
	next := j.started
	next.Attempt = max(next.Attempt, 1) + 1 // An attempt without a number is the first.
	if err := l.stageEvent(next, j.attempt.ID); err != nil {
		return err
	}
	l.stageWorker(j, input)
	return nil
}
