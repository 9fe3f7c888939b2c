package agui

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/workflow"
)

// answer stores the request's answers, or none if one of them is wrong.
func (x *exchange) answer(ctx context.Context, stored eventhub.Session) error {
	if isPruned(stored) {
		return errPruned
	}
	if x.from > stored.Position {
		return storage.NotFound("interrupt", x.Resume[0].InterruptID)
	}
	answers, err := x.newAnswers(ctx)
	for i := 0; err == nil && i < len(answers); i++ {
		if err = x.rt.Answer(ctx, x.session, answers[i]); errors.Is(err, workflow.ErrAnswered) {
			_, err = x.newAnswers(ctx) // somebody was quicker, and may have said the same
		}
	}
	if err = unless(err, workflow.ErrEnded); err != nil {
		return err
	}
	return x.takeOver(ctx)
}

// newAnswers returns those of the request's answers that the tape lacks.
func (x *exchange) newAnswers(ctx context.Context) (answers []eventhub.InputReceived, _ error) {
	now, err := readStanding(ctx, x.hub, x.session, 0)
	if err != nil {
		return nil, err
	}
	for i, entry := range x.Resume {
		q, ok := now.askedAt(entry.id.asked)
		if !ok {
			return nil, storage.NotFound("interrupt", entry.InterruptID)
		}
		switch answer, err := q.read(entry.Payload); {
		case err != nil:
			return nil, invalid.Briefly("resume[%d]: %v", i, err)
		case q.isOpen():
			answers = append(answers, answer)
		case !sameAnswer(*q.answer, answer):
			detail := fmt.Sprintf("resume[%d]: the question has had another answer, %.300s; cancel the interrupt to go on", i, eventhub.ValueOf(q.answer))
			return nil, &httpapi.Problem{Status: http.StatusConflict, Code: "answered", Detail: detail}
		}
	}
	return answers, nil
}

var errAbandoned = errors.New("the client has abandoned its question")

// abandon cancels a run that waits for a question which the request gives up on.
// A run that has gone on, or is gone, is left alone.
func (x *exchange) abandon(ctx context.Context, stored eventhub.Session) error {
	if stored.ID == "" || isPruned(stored) {
		return nil
	}
	now, err := readStanding(ctx, x.hub, x.session, 0)
	if err != nil || now.ended() || !slices.ContainsFunc(x.Resume, func(entry resumeEntry) bool {
		q, ok := now.askedAt(entry.id.asked)
		return ok && q.isOpen() && entry.Status == statusCancelled
	}) {
		return err
	}

	// Only a run's owner can cancel it, and a pause frees it from an owner on any node.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer cancel()
	if err = x.rt.Pause(ctx, x.session); err != nil {
		return unless(err, workflow.ErrEnded)
	}
	owning, abandon := context.WithCancelCause(ctx)
	defer abandon(nil)
	err = x.resume(owning, x.session, workflow.WithObserver(eventhub.Observer{
		OnEvent: func(eventhub.Envelope) { abandon(errAbandoned) },
	}))
	if err = unless(err, errAbandoned, workflow.ErrOwned); err != nil {
		x.hub.Logger().WarnContext(ctx, "agui: an abandoned run is paused, but was not canceled", "session", x.session, "error", err)
	}
	return nil
}
