package workflow

import "github.com/eventhub-go/eventhub"

// The hub's instrument opens and closes spans as events are prepared. Sometimes work
// begins or ends in this process and the tape has no event for that. The functions here
// then prepare the event that comes nearest, and never store it. They ignore its error,
// since the next real event would get the same one.

// openSpan opens the run's span unless it is open. That is needed for a run that was
// taken over without a workflow:resumed.
func (l *loop) openSpan() {
	if l.spanOpen {
		return
	}
	l.spanOpen = true
	_, _ = l.rt.hub.Prepare(l.ctx, l.session, eventhub.WorkflowResumed{SessionID: l.session})
}

// closeSpan closes the span of a run that leaves this process with no end on its tape.
func (l *loop) closeSpan() {
	if l.spanOpen {
		_, _ = l.rt.hub.Prepare(l.ctx, l.session, eventhub.WorkflowPaused{SessionID: l.session})
	}
}

// reopenToolSpan gives a tool call that was interrupted a span in the present attempt.
func (w *worker) reopenToolSpan() {
	called := &w.conversation.called
	if again, err := w.prepare(called.Event, w.attempt); err == nil {
		called.Trace = again.Trace
	}
}
