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

// stop interrupts the agents, stores why the run stops, sets its result and releases
// it. The cause is nil for a run that completes.
func (l *loop) stop(cause error) {
	canceled := l.ctx.Err() != nil && errors.Is(cause, context.Cause(l.ctx))
	l.cancel(cause)
	l.awaitWorkers()
	l.watcher.running.Wait()

	l.result.err = cause
	if l.result.storeErr == nil {
		l.storeEnd(cause, canceled)
	}
	if l.result.storeErr != nil {
		l.handleStoreError(cause)
	}
	l.result.state = l.stored.state
	if l.result.err == nil {
		l.result.exitPhase = l.progress.visit.phase
	}

	l.logResult()
	l.release()
	// The caller of a foreground run closes the subscription, and waits for it.
	if l.options.background && l.subscription != nil {
		l.subscription.Close()
	}
}

// awaitWorkers stages what the agents still finish, so that it is not done again. It
// abandons the workers that take longer than toolGrace.
func (l *loop) awaitWorkers() {
	var timeout wake.Alarm
	timeout.Set(toolGrace)
	defer timeout.Stop()
	for l.workers > 0 {
		select {
		case report := <-l.inbox.reports:
			if err := l.handleReport(report); err != nil {
				l.rt.hub.Logger().ErrorContext(l.ctx, "workflow: an agent failed as its run stopped",
					"session", l.session, "error", err, "stack", guard.Stack(err))
			}
		case <-timeout.Rung():
			return
		}
	}
}

// storeEnd commits what is staged, together with the events that say why the run
// stops. It leaves the outcome in the run's result.
func (l *loop) storeEnd(cause error, canceled bool) {
	switch {
	case l.lostLease(cause):
		l.result.storeErr = cause
	case leavesTapeOpen(cause):
		l.result.storeErr = l.commit()
	case errors.Is(cause, ErrPaused) && l.progress.pauseRequested():
		// Without a request, the ErrPaused is about some other run, and is a failure.
		l.result.storeErr = l.storePaused()
	case cause == nil:
		l.result.storeErr = l.storeCompleted()
	default:
		l.result.err = l.failedError(cause)
		l.result.storeErr = l.storeFailed(cause, canceled)
	}
}

// leavesTapeOpen reports whether a run that stops for this cause only leaves memory. Its
// tape gets no end, so that [Runtime.Serve] takes it over.
func leavesTapeOpen(cause error) bool {
	return errors.Is(cause, errSuspended) || errors.Is(cause, errParked)
}

// lostLease reports whether err means that this run has lost its lease. The error alone
// does not tell, since users' code may return one that is about another lease.
func (r *run) lostLease(err error) bool {
	return errors.Is(err, store.ErrLeaseLost) && r.held.Lapsed()
}

// failedError returns the error that the caller of a failed run gets.
func (l *loop) failedError(cause error) error {
	return fmt.Errorf("workflow %q failed: %w", l.progress.workflow(), cause)
}

// handleStoreError sets the result of a run whose last events are not on the tape. If
// the store has refused them for good, it fails the run where the tape stands.
func (l *loop) handleStoreError(cause error) {
	storeErr := l.result.storeErr
	if l.lostLease(storeErr) {
		l.result.err = fmt.Errorf("%w, or its session was deleted: %w", ErrOwned, l.held.Lost())
		l.result.storeErr = nil
		return
	}

	failure := storeErr
	hasOtherCause := cause != nil && !errors.Is(cause, storeErr) && !errors.Is(cause, ErrPaused)
	if hasOtherCause {
		failure = errors.Join(cause, storeErr)
	}
	// Closing the runtime never fails a run, even one whose events were refused.
	refused := errors.Is(storeErr, eventhub.ErrNotStored)
	if !refused || errors.Is(cause, errSuspended) {
		l.result.err = fmt.Errorf("workflow: the last events of the run %q are not stored: %w", l.session, failure)
		return
	}
	l.result.err = l.failedError(failure)
	l.failAtStoredProgress(failure)
}

// failAtStoredProgress stores workflow:failed after the last step that the store took.
// The loop's progress includes the refused events, so the tape is folded again.
func (l *loop) failAtStoredProgress(failure error) {
	p, _, err := l.rt.readProgress(l.writeCtx, l.session)
	if err != nil || p.status != Running {
		return
	}
	l.progress = p
	l.state = l.stored.state
	l.batch.events = nil
	l.result.storeErr = l.storeFailed(failure, false)
}

// storePaused ends the tape with workflow:paused, on behalf of whoever asked for that.
func (l *loop) storePaused() error {
	if err := l.stageInterruptions("the run is paused", willRetry); err != nil {
		return err
	}
	paused := eventhub.WorkflowPaused{SessionID: l.session}
	if err := l.stageReaction(paused, l.progress.pauseRequest); err != nil {
		return err
	}
	return l.commitEnd()
}

// storeCompleted ends the tape with workflow:completed.
func (l *loop) storeCompleted() error {
	cause := l.progress.causeOfEnd()
	agentsErr := l.stageInterruptions("the run has completed", noRetry)
	phaseErr := l.stagePhaseExit(eventhub.ExitTerminal, cause)
	if err := errors.Join(agentsErr, phaseErr); err != nil {
		return err
	}

	completed := eventhub.WorkflowCompleted{
		SessionID:  l.session,
		FinalState: l.state,
		ExitPhase:  l.progress.visit.phase,
	}
	err := l.stageEvent(completed, cause)
	if errors.Is(err, eventhub.ErrTooLarge) {
		completed.FinalState = eventhub.Value{} // Readers rebuild it from the patches.
		err = l.stageEvent(completed, cause)
	}
	if err != nil {
		return err
	}
	return l.commitEnd()
}

// storeFailed ends the tape with workflow:failed. Canceled says that the failure is the
// end of the run's context.
func (l *loop) storeFailed(failure error, canceled bool) error {
	cause := l.progress.causeOfEnd()
	if staged := l.batch.events; len(staged) > 0 {
		if last := staged[len(staged)-1]; last.Name() == "agent:failed" {
			cause = last.ID
		}
	}
	failed := eventhub.WorkflowFailed{SessionID: l.session, Error: errorText(failure), Canceled: canceled}

	agentsErr := l.stageInterruptions("the run has failed", noRetry)
	phaseErr := l.stagePhaseExit(eventhub.ExitError, cause)
	failedErr := l.stageEvent(failed, cause)
	if err := errors.Join(agentsErr, phaseErr, failedErr); err != nil {
		return err
	}
	return l.commitEnd()
}

// commitEnd commits a batch whose last event pauses, completes or fails the run.
func (l *loop) commitEnd() error {
	l.spanOpen = false // Preparing that event has closed it.
	return l.commit()
}

// These name the last argument of [loop.stageInterruptions].
const (
	willRetry = true
	noRetry   = false
)

// stageInterruptions stages an agent:failed for each attempt that has no end on the tape.
func (l *loop) stageInterruptions(why string, retries bool) error {
	for _, j := range l.progress.jobs.unfinished() {
		if j.status != jobRunning {
			continue
		}
		failed := eventhub.AgentFailed{Agent: j.started.Agent, Error: "interrupted: " + why, WillRetry: retries}
		if err := l.stageReaction(failed, j.attempt); err != nil {
			return err
		}
	}
	return nil
}

// stagePhaseExit stages the exit of the present phase, if that is open.
func (l *loop) stagePhaseExit(reason eventhub.ExitReason, cause eventhub.ID) error {
	visit := &l.progress.visit
	if !visit.open {
		return nil
	}
	return l.stageEvent(eventhub.PhaseExited{Phase: visit.phase, Reason: reason}, cause)
}

// logResult logs a panic, and any other failure of a run that has no caller to be told.
func (r *run) logResult() {
	logger := r.rt.hub.Logger()
	err := r.result.err
	if stack := guard.Stack(err); stack != "" {
		logger.ErrorContext(r.ctx, "workflow: a run panicked", "session", r.session, "error", err, "stack", stack)
		return
	}
	if err == nil || !r.options.background {
		return
	}
	intended := leavesTapeOpen(err) || errors.Is(err, ErrPaused)
	if !intended || r.result.storeErr != nil {
		logger.ErrorContext(r.ctx, "workflow: a run stopped", "session", r.session, "error", err)
	}
}

// release gives up the run's lease and its place in the runtime, and closes done. It is
// called once for each registered run, whether or not its loop was started.
func (l *loop) release() {
	l.cancel(nil)
	l.closeSpan()
	if l.held != nil {
		l.held.Release()
	}
	l.rt.removeRun(l.run)
	close(l.done)
}
