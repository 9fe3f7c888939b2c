package agui

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/workflow"
)

// response follows a run's tape and sends it to the client, until the run is idle. It
// belongs to the request's goroutine.
type response struct {
	*exchange
	translator *translator
	// status covers the tape as far as it has been read.
	status *runStatus
	// tapeEnd is the position at which the tape ended when status turned idle, or 0 if
	// that has not been looked up. Until the response has read that far, the idleness may
	// be over already: a pause may have been lifted, or a question answered.
	tapeEnd int64
	// lastHeartbeat is the position that status had at the last heartbeat.
	lastHeartbeat int64
}

// respond sends the response, and reports whether it is complete, as opposed to cut
// short by an error. Without a run to follow, it says only that the run was cancelled.
//
// It always ends with RUN_FINISHED or RUN_ERROR, since clients take a response that
// just stops for a success.
func (x *exchange) respond(ctx context.Context, hasRun bool) (complete bool) {
	r := &response{
		exchange:   x,
		translator: newTranslator(x.request, eventWriter(x.stream)),
		status:     newRunStatus(),
	}
	r.translator.beginRun(x.session)
	var err error
	if hasRun {
		err = r.followRun(ctx)
	} else {
		r.finishCancelled()
	}
	if err != nil {
		code, message := r.explainError(ctx, err)
		r.translator.failRun(code, message)
	}
	_ = x.stream.Flush() // it fails only if the client is gone
	return err == nil
}

// eventWriter returns a function that adds an event to stream, as one line of JSON.
func eventWriter(stream *httpio.Stream) func(event) {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	return func(e event) {
		line.Reset()
		_ = encoder.Encode(e) // text, numbers and stored JSON always encode
		stream.Frame("", bytes.TrimSuffix(line.Bytes(), []byte("\n")))
	}
}

// followRun sends the run's events as they are stored. It returns nil once it has sent
// the response's last event.
func (r *response) followRun(ctx context.Context) error {
	if r.seen > 0 {
		if err := r.skipSeen(ctx); err != nil {
			return err
		}
	}
	feed, err := r.hub.OpenFollow(eventhub.Filter{Session: r.session}, r.status.cursor)
	if err != nil {
		return err
	}
	defer feed.Close()
	for {
		finished, err := r.finishIfIdle(ctx)
		if err != nil || finished {
			return err
		}
		if err := r.stream.Flush(); err != nil {
			return err
		}
		if err := r.sendNext(ctx, feed); err != nil {
			return err
		}
	}
}

// skipSeen moves the status to where the client's last response ended. It sends the state
// and the step as they were there, since a run of the protocol inherits neither.
func (r *response) skipSeen(ctx context.Context) error {
	status, err := readStatus(ctx, r.hub, r.session, r.seen)
	if err != nil {
		return err
	}
	r.status = status
	state, err := workflow.StateAt(ctx, r.hub, r.session, r.seen)
	if err != nil {
		return err
	}
	r.translator.sendSnapshot(state)
	r.translator.setStep(status.phase)
	return nil
}

// sendNext waits for the feed's next events and sends them, or else sends a heartbeat.
func (r *response) sendNext(ctx context.Context, feed *eventhub.Feed) error {
	events, err := r.stream.Next(feed)
	if err != nil {
		return err
	}
	if len(events) == 0 {
		return r.heartbeat(ctx)
	}
	for i := range events {
		if err := r.sendEvent(ctx, events[i]); err != nil {
			return err
		}
	}
	return nil
}

// heartbeat shows the client that the response is alive. If the run has stored nothing
// since the last heartbeat, its owner may have died, so this node tries to take it over.
func (r *response) heartbeat(ctx context.Context) error {
	r.stream.Heartbeat()
	stalled := r.status.position == r.lastHeartbeat
	r.lastHeartbeat = r.status.position
	if stalled {
		return r.ensureOwner(ctx)
	}
	return nil
}

// sendEvent adds one of the tape's events to the status, and sends its translation.
func (r *response) sendEvent(ctx context.Context, env eventhub.Envelope) error {
	if env.Position <= r.seen {
		return nil
	}
	r.status.add(env)
	// Another tenant may have written to the session. The client must not see that.
	if env.Tenant != r.tenant {
		return nil
	}
	if update, ok := env.Event.(eventhub.StateUpdated); ok && clientsRefuse(update.Patches) {
		state, err := workflow.StateAt(ctx, r.hub, r.session, env.Position)
		if err != nil {
			return err
		}
		update.State = state // the translator then sends a snapshot in place of the patch
		env.Event = update
	}
	r.translator.translate(env)
	return nil
}

// clientsRefuse reports whether a patch may have a path that JavaScript's library
// for patches takes for prototype pollution, and so would not apply.
func clientsRefuse(patch eventhub.Value) bool {
	text := patch.String()
	return strings.Contains(text, "/__proto__") || strings.Contains(text, "/constructor/prototype")
}

// finishIfIdle sends the response's last event if the run is idle, and reports whether it
// did. If the run was paused because its client left, it resumes the run instead.
func (r *response) finishIfIdle(ctx context.Context) (finished bool, err error) {
	if !r.status.idle() {
		r.tapeEnd = 0
		return false, nil
	}
	// A run that has completed cannot be resumed, so the rest of its tape does not matter.
	if completed, ok := r.status.stop.Event.(eventhub.WorkflowCompleted); ok {
		r.translator.finishRun(outcome{Type: outcomeSuccess}, completed.FinalState)
		return true, nil
	}

	if r.tapeEnd == 0 {
		stored, err := r.hub.Session(ctx, r.session)
		if err != nil {
			return false, err
		}
		r.tapeEnd = stored.Position
	}
	if r.status.position < r.tapeEnd {
		return false, nil
	}

	if r.status.paused() && r.status.stop.Actor == disconnectActor {
		r.tapeEnd = 0
		err := r.runtime.Resume(ctx, r.session)
		return false, ignore(err, workflow.ErrOwned, workflow.ErrEnded)
	}
	r.finishIncomplete()
	return true, nil
}

// finishIncomplete sends the last event for a run that is idle and has not completed.
func (r *response) finishIncomplete() {
	switch stop := r.status.stop.Event.(type) {
	case eventhub.WorkflowPaused:
		r.finishCancelled()
	case eventhub.WorkflowFailed:
		if stop.Canceled {
			r.finishCancelled()
		} else {
			r.translator.failRun("failed", stop.Error)
		}
	default:
		r.translator.finishRun(outcome{Type: outcomeInterrupt, Interrupts: r.interrupts()}, eventhub.Value{})
	}
}

func (r *response) finishCancelled() {
	r.translator.finishRun(outcome{Type: outcomeCancelled}, eventhub.Value{})
}

// interrupts returns an interrupt for each open question.
func (r *response) interrupts() []interrupt {
	point := resumePoint{run: r.run, prompt: promptKey(r.request.Input), position: r.status.position}
	var interrupts []interrupt
	for _, q := range r.status.questions {
		if q.isOpen() {
			interrupts = append(interrupts, q.interrupt(point))
		}
	}
	return interrupts
}

// explainError returns what a client is told of an error that has cut its response
// short. An error that the client may not see is logged.
func (r *response) explainError(ctx context.Context, err error) (code, message string) {
	const again = "; send the request again for the rest of the run"
	switch {
	case errors.Is(context.Cause(ctx), httpapi.ErrUnauthenticated):
		return "unauthenticated", "the grant has expired" + again
	case ctx.Err() != nil, errors.Is(err, eventhub.ErrClosed):
		return "unavailable", "the server is shutting down" + again
	case errors.Is(err, workflow.ErrTooManyRuns):
		return "unavailable", "the server has too many runs" + again
	case errors.Is(err, eventhub.ErrNotFound), errors.Is(err, eventhub.ErrCursorPruned):
		return "gone", "the run has been deleted or pruned"
	}
	r.hub.Logger().ErrorContext(ctx, "agui: a response ended before its run", "session", r.session, "error", err)
	return "unavailable", "the server failed, and its log has the cause" + again
}
