package workflow

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// toolGrace is how long a run that stops waits for tools that ignore their context.
const toolGrace = 5 * time.Second

// end stops the agents, writes why the run stops, and gives it up.
func (r *run) end(cause error) {
	canceled := r.ctx.Err() != nil && errors.Is(cause, context.Cause(r.ctx))
	r.cancel(cause)
	r.awaitWorkers()
	r.watching.Wait()

	switch r.err = cause; {
	case r.unstored != nil:
	case r.lostLease(cause):
		r.unstored = cause
	case errors.Is(cause, errSuspended), errors.Is(cause, errParked):
		r.unstored = r.commit()
	case errors.Is(cause, ErrPaused) && r.progress.pausing.Event != nil:
		r.unstored = r.conclude(r.notePaused())
	case cause == nil:
		r.unstored = r.conclude(r.noteCompleted())
	default:
		r.err, r.unstored = r.failure(cause), r.conclude(r.noteFailed(cause, canceled))
	}
	if r.lostLease(r.unstored) {
		r.err, r.unstored = fmt.Errorf("%w, or its session was deleted: %w", ErrOwned, r.held.Lost()), nil
	} else if r.unstored != nil {
		r.err = r.endUnstored(cause)
	}
	r.log()
	r.release()
	if r.background && r.observed != nil {
		r.observed.Close()
	}
}

func (r *run) lostLease(err error) bool {
	return errors.Is(err, store.ErrLeaseLost) && r.held.Lapsed()
}

func (r *run) failure(cause error) error {
	return fmt.Errorf("workflow %q failed: %w", r.progress.workflow(), cause)
}

// conclude stores the tape's end, unless that could not be noted.
func (r *run) conclude(noted error) error {
	if noted != nil {
		return noted
	}
	r.traced = false
	return r.commit()
}

// endUnstored returns the error of a run whose last events are not on the tape. If
// the store has refused them, the run fails where the tape stands.
func (r *run) endUnstored(cause error) error {
	failure := r.unstored
	if cause != nil && !errors.Is(cause, failure) && !errors.Is(cause, ErrPaused) {
		failure = errors.Join(cause, failure)
	}
	if !errors.Is(r.unstored, eventhub.ErrNotStored) || errors.Is(cause, errSuspended) {
		return fmt.Errorf("workflow: the last events of the run %q are not stored: %w", r.session, failure)
	}
	reported := r.failure(failure)
	if p, _, err := r.rt.readProgress(r.writes, r.session, wholeTape, nil); err == nil && p.status == Running {
		r.progress, r.staged, r.state = p, nil, r.stored.state
		r.unstored = r.conclude(r.noteFailed(failure, false))
	}
	return reported
}

func (r *run) log() {
	logger, stack := r.rt.hub.Logger(), guard.Stack(r.err)
	wanted := r.err == nil || r.unstored == nil && (errors.Is(r.err, errSuspended) || errors.Is(r.err, errParked) || errors.Is(r.err, ErrPaused))
	switch {
	case stack != "":
		logger.ErrorContext(r.ctx, "workflow: a run panicked", "session", r.session, "error", r.err, "stack", stack)
	case r.background && !wanted:
		logger.ErrorContext(r.ctx, "workflow: a run stopped", "session", r.session, "error", r.err)
	}
}

// awaitWorkers keeps what the agents still finish, so that it is not done again.
func (r *run) awaitWorkers() {
	var timeout wake.Alarm
	timeout.Set(toolGrace)
	defer timeout.Stop()
	for r.working > 0 {
		select {
		case report := <-r.reports:
			if err := r.take(report); err != nil {
				r.rt.hub.Logger().ErrorContext(r.ctx, "workflow: an agent failed as its run stopped", "session", r.session, "error", err, "stack", guard.Stack(err))
			}
		case <-timeout.Rung():
			return
		}
	}
}

// interrupt closes the attempts that are open on the tape.
func (r *run) interrupt(why string, willRetry bool) (err error) {
	for _, j := range r.progress.unfinished() {
		if j.stage == jobRunning && err == nil {
			err = r.noteAfter(j.attempt, eventhub.AgentFailed{Agent: j.started.Agent, Error: "interrupted: " + why, WillRetry: willRetry})
		}
	}
	return err
}

func (r *run) exitPhase(reason eventhub.ExitReason, cause eventhub.ID) error {
	if v := &r.progress.visit; v.open {
		return r.note(eventhub.PhaseExited{Phase: v.phase, Reason: reason}, cause)
	}
	return nil
}

// lastEvent returns the one that the run's end follows from.
func (r *run) lastEvent() eventhub.ID {
	if p := r.progress; p.handled.Event != nil {
		return p.handled.ID
	}
	return r.progress.lifecycle
}

func (r *run) notePaused() error {
	if err := r.interrupt("the run is paused", true); err != nil {
		return err
	}
	return r.noteAfter(r.progress.pausing, eventhub.WorkflowPaused{SessionID: r.session})
}

func (r *run) noteCompleted() error {
	cause := r.lastEvent()
	if err := errors.Join(r.interrupt("the run has completed", false), r.exitPhase(eventhub.ExitTerminal, cause)); err != nil {
		return err
	}
	completed := eventhub.WorkflowCompleted{SessionID: r.session, FinalState: r.state, ExitPhase: r.progress.visit.phase}
	err := r.note(completed, cause)
	if errors.Is(err, eventhub.ErrTooLarge) {
		completed.FinalState = eventhub.Value{} // the patches have it
		err = r.note(completed, cause)
	}
	return err
}

func (r *run) noteFailed(failure error, canceled bool) error {
	cause := r.lastEvent()
	if n := len(r.staged); n > 0 && r.staged[n-1].Name() == "agent:failed" {
		cause = r.staged[n-1].ID
	}
	return errors.Join(
		r.interrupt("the run has failed", false),
		r.exitPhase(eventhub.ExitError, cause),
		r.note(eventhub.WorkflowFailed{SessionID: r.session, Error: errorText(failure), Canceled: canceled}, cause),
	)
}
