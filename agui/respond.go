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

// response follows a run's tape until the run is at rest.
type response struct {
	*exchange
	out *translator
	at  *standing
	// head is where the tape ended when the run was first seen at rest. Up to
	// there, the rest may be history: a pause that was lifted, or a question that
	// was answered.
	head int64
}

// respond always ends with the protocol's last event, since clients take a
// response that just stops for a success. It reports whether that was before the
// run came to rest.
func (x *exchange) respond(ctx context.Context, follow bool) (early bool) {
	r := &response{exchange: x, out: newTranslator(x.request, framer(x.stream)), at: newStanding()}
	r.out.begin(x.session)
	if !follow {
		r.out.finish(outcome{Type: statusCancelled}, eventhub.Value{})
	} else if err := r.follow(ctx); err != nil {
		r.out.fail(r.explain(ctx, err))
		early = true
	}
	_ = x.stream.Flush() // a client that has left needs no more
	return early
}

func framer(stream *httpio.Stream) func(event) {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	return func(e event) {
		line.Reset()
		_ = encoder.Encode(e) // it has only text, numbers and stored JSON
		stream.Frame("", bytes.TrimSuffix(line.Bytes(), []byte("\n")))
	}
}

func (r *response) follow(ctx context.Context) error {
	if err := r.recap(ctx); err != nil {
		return err
	}
	feed, err := r.hub.OpenFollow(eventhub.Filter{Session: r.session}, r.at.cursor)
	if err != nil {
		return err
	}
	defer feed.Close()
	for beatAt := int64(0); ; {
		if over, err := r.conclude(ctx); over || err != nil {
			return err
		}
		if err = r.stream.Flush(); err != nil {
			return err
		}
		events, err := r.stream.Next(feed)
		if err == nil && len(events) == 0 {
			if r.stream.Heartbeat(); beatAt == r.at.position {
				err = r.takeOver(ctx) // its owner may have died
			}
			beatAt = r.at.position
		}
		for i := 0; err == nil && i < len(events); i++ {
			err = r.add(ctx, events[i])
		}
		if err != nil {
			return err
		}
	}
}

// recap gives a client that resumes the state and the step, since a run of the
// protocol inherits neither.
func (r *response) recap(ctx context.Context) (err error) {
	if r.from == 0 {
		return nil
	}
	if r.at, err = readStanding(ctx, r.hub, r.session, r.from); err != nil {
		return err
	}
	state, err := workflow.StateAt(ctx, r.hub, r.session, r.from)
	if err == nil {
		r.out.snapshot(state)
		r.out.setStep(r.at.phase)
	}
	return err
}

func (r *response) add(ctx context.Context, env eventhub.Envelope) (err error) {
	if env.Position <= r.from {
		return nil
	}
	if r.at.add(env); env.Tenant != r.tenant {
		return nil
	}
	if update, ok := env.Event.(eventhub.StateUpdated); ok && clientsRefuse(update.Patches) {
		if update.State, err = workflow.StateAt(ctx, r.hub, r.session, env.Position); err != nil {
			return err
		}
		env.Event = update
	}
	r.out.add(env)
	return nil
}

// clientsRefuse reports whether a patch may have a path that JavaScript's library
// for patches takes for prototype pollution, and so would not apply.
func clientsRefuse(patch eventhub.Value) bool {
	return strings.Contains(patch.String(), "/__proto__") || strings.Contains(patch.String(), "/constructor/prototype")
}

// conclude ends the response if the run is at rest.
func (r *response) conclude(ctx context.Context) (over bool, _ error) {
	if !r.at.atRest() {
		r.head = 0
		return false, nil
	}
	if completed, ok := r.at.stop.Event.(eventhub.WorkflowCompleted); ok {
		r.out.finish(outcome{Type: "success"}, completed.FinalState)
		return true, nil
	}
	if r.head == 0 {
		stored, err := r.hub.Session(ctx, r.session)
		if err != nil {
			return false, err
		}
		r.head = stored.Position
	}
	failure, failed := r.at.stop.Event.(eventhub.WorkflowFailed)
	switch {
	case r.at.position < r.head:
		return false, nil
	case r.at.paused() && r.at.stop.Actor == leaver:
		r.head = 0
		return false, unless(r.rt.Resume(ctx, r.session), workflow.ErrOwned, workflow.ErrEnded)
	case r.at.paused(), failure.Canceled:
		r.out.finish(outcome{Type: statusCancelled}, eventhub.Value{})
	case failed:
		r.out.fail("failed", failure.Error)
	default:
		r.out.finish(outcome{Type: "interrupt", Interrupts: r.interrupts()}, eventhub.Value{})
	}
	return true, nil
}

func (r *response) interrupts() (list []interrupt) {
	here := place{r.run, promptKey(r.Input), r.at.position}
	for _, q := range r.at.questions {
		if q.isOpen() {
			list = append(list, q.interrupt(here))
		}
	}
	return list
}

// explain returns what a client is told of a response that ends before its run, and
// logs what it is not told.
func (r *response) explain(ctx context.Context, err error) (code, message string) {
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
