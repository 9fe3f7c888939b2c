package agui

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/workflow"
)

// errAbandoned is the cause with which a run is canceled along with its interrupt.
var errAbandoned = errors.New("the client has abandoned its question")

// answerInterrupts stores the request's answers, and sees to it that the run goes on.
func (x *exchange) answerInterrupts(ctx context.Context, point resumePoint) error {
	stored, err := x.selectRun(ctx, point.run)
	if err != nil {
		return err
	}
	if isPruned(stored) {
		return errPruned
	}
	// A run that is gone has the position 0, and so is refused here too.
	if point.position > stored.Position {
		return storage.NotFound("interrupt", x.request.Resume[0].InterruptID)
	}
	x.seen = point.position

	// If the run has ended, the response shows how.
	err = x.storeAnswers(ctx)
	if ignore(err, workflow.ErrEnded) != nil {
		return err
	}
	return x.ensureOwner(ctx)
}

// storeAnswers stores those of the request's answers that the tape lacks. It checks all
// of them before it stores the first.
func (x *exchange) storeAnswers(ctx context.Context) error {
	answers, err := x.newAnswers(ctx)
	if err != nil {
		return err
	}
	for _, answer := range answers {
		err := x.runtime.Answer(ctx, x.session, answer)
		if errors.Is(err, workflow.ErrAnswered) {
			// Somebody else was first. Checking again fails only if they said something else.
			_, err = x.newAnswers(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// newAnswers returns those of the request's answers that the tape lacks. It fails if an
// answer has no question, does not fit it, or differs from the answer on the tape.
func (x *exchange) newAnswers(ctx context.Context) ([]eventhub.InputReceived, error) {
	status, err := readStatus(ctx, x.hub, x.session, endOfTape)
	if err != nil {
		return nil, err
	}
	var answers []eventhub.InputReceived
	for i, entry := range x.request.Resume {
		q, ok := status.questionAt(entry.id.asked)
		if !ok {
			return nil, storage.NotFound("interrupt", entry.InterruptID)
		}
		answer, err := q.parseAnswer(entry.Payload)
		if err != nil {
			return nil, invalid.Plain("resume[%d]: %v", i, err)
		}
		if q.isOpen() {
			answers = append(answers, answer)
		} else if !sameAnswer(*q.answer, answer) {
			return nil, answeredProblem(i, q.answer)
		}
	}
	return answers, nil
}

// answeredProblem refuses an entry of the request whose question has another answer.
func answeredProblem(entry int, first *eventhub.InputReceived) error {
	detail := fmt.Sprintf("resume[%d]: the question has had another answer, %.300s; cancel the interrupt to go on",
		entry, eventhub.ValueOf(first))
	return &httpapi.Problem{Status: http.StatusConflict, Code: "answered", Detail: detail}
}

// cancelInterrupts cancels the run if it waits for a question that the request cancels.
//
// A client can do nothing else with a thread until it is rid of its interrupts, so it
// may cancel them whatever has become of their run. A run that has gone on, has ended or
// is gone is left alone, and that is no error.
func (x *exchange) cancelInterrupts(ctx context.Context, point resumePoint) error {
	stored, err := x.selectRun(ctx, point.run)
	if err != nil {
		return ignore(err, errSessionTaken)
	}
	if stored.ID == "" || isPruned(stored) {
		return nil
	}
	status, err := readStatus(ctx, x.hub, x.session, endOfTape)
	if err != nil {
		return err
	}
	if status.ended() || !x.cancelsOpenQuestion(status) {
		return nil
	}
	return x.cancelRun(ctx)
}

func (x *exchange) cancelsOpenQuestion(status *runStatus) bool {
	for _, entry := range x.request.Resume {
		q, ok := status.questionAt(entry.id.asked)
		if ok && q.isOpen() && entry.Status == statusCancelled {
			return true
		}
	}
	return false
}

// cancelRun cancels the run, on whichever node it is. Only a run's owner can do that, by
// ending the run's context. So the run is paused, which frees it from its owner, and is
// then resumed here with a context that ends at its first event.
func (x *exchange) cancelRun(ctx context.Context) error {
	ctx, stop := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer stop()
	if err := x.runtime.Pause(ctx, x.session); err != nil {
		return ignore(err, workflow.ErrEnded)
	}

	runCtx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	cancelAtOnce := eventhub.Observer{OnEvent: func(eventhub.Envelope) { cancel(errAbandoned) }}
	err := x.resumeAndWait(runCtx, x.session, workflow.WithObserver(cancelAtOnce))
	// The run has stopped either way, so the client is not told of a failure.
	if ignore(err, errAbandoned, workflow.ErrOwned) != nil {
		x.hub.Logger().WarnContext(ctx, "agui: an abandoned run is paused, but was not canceled",
			"session", x.session, "error", err)
	}
	return nil
}
