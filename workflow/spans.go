package workflow

import "github.com/eventhub-go/eventhub"

// The hub's instrument makes its spans from the events that are prepared. Where
// work begins or ends in this process and the tape has no event for that, the
// nearest one is prepared and never stored. Its error would be the next event's too.

// traceArrival begins the span of a run that was taken over with no agent to start again.
func (r *run) traceArrival() {
	if !r.traced {
		r.traced = true
		_, _ = r.rt.hub.Prepare(r.ctx, r.session, eventhub.WorkflowResumed{SessionID: r.session})
	}
}

// traceDeparture ends the span of a run that leaves this process unfinished.
func (r *run) traceDeparture() {
	if r.traced {
		_, _ = r.rt.hub.Prepare(r.ctx, r.session, eventhub.WorkflowPaused{SessionID: r.session})
	}
}

// traceRepeat gives a tool call that was interrupted a span in the present attempt.
func (w *worker) traceRepeat() {
	if again, err := w.prepare(w.called.Event, w.attempt); err == nil {
		w.called.Trace = again.Trace
	}
}
