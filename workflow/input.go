package workflow

import (
	"context"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// InputHandler answers a question. It is called on a goroutine of its own. It answers
// an approval by setting Approved, and a choice by setting Value, and may leave out the
// answer's ID. Its context ends if the run stops or somebody else answers first. An
// error or a wrong answer fails the run.
type InputHandler func(ctx context.Context, question eventhub.InputRequested) (eventhub.InputReceived, error)

// Answer stores the answer to one of a run's questions. An approval needs
// Approved, and may have a comment in Value. A choice needs one of its options in
// Value. The ID may be left out while exactly one question is open, but then an
// answer that is sent twice can reach the next question.
//
// A run that has an owner, in whichever process, goes on at once. A paused run goes on
// when it is resumed. A run without an owner goes on when it is resumed, or when
// [Runtime.Serve] takes it over.
func (rt *Runtime) Answer(ctx context.Context, session string, answer eventhub.InputReceived) error {
	p, err := rt.readOutline(ctx, session)
	if err != nil {
		return err
	}
	open := p.questions.open()
	if answer.ID == "" && len(open) == 1 {
		answer.ID = questionOf(open[0]).ID
	}
	asked, isOpen := p.questions.findOpen(answer.ID)
	switch {
	case p.questions.answered[answer.ID]:
		return answeredError(answer.ID)
	case p.hasEnded():
		return endedError(p)
	case answer.ID == "" && len(open) == 0:
		return fmt.Errorf("%w: the run %q has no open question", eventhub.ErrNotFound, session)
	case answer.ID == "":
		return invalid.Errorf("the run has %d open questions, so the answer needs an ID", len(open))
	case !isOpen:
		return storage.NotFound("question", answer.ID)
	}
	return rt.storeAnswer(callerContext(ctx, p), asked, answer)
}

// storeAnswer commits an answer, or returns [ErrAnswered] if another came first. It
// needs no lease: all answers to a question share an idempotency key, so the log keeps
// only the first.
func (rt *Runtime) storeAnswer(ctx context.Context, asked eventhub.Envelope, answer eventhub.InputReceived) error {
	if err := checkAnswer(asked, answer); err != nil {
		return err
	}
	// Preparing the event fixes its ID, which tells it from an earlier answer.
	env, err := rt.hub.Prepare(ctx, asked.Session, answer, eventhub.CausedBy(asked.ID))
	if err != nil {
		return err
	}
	once := eventhub.IdempotencyKey("answer:" + asked.ID.String())
	first, err := rt.hub.Commit(ctx, asked.Session, answer, eventhub.AsRecorded(env), once)
	if err != nil {
		return err
	}
	if first.ID != env.ID {
		return answeredError(answer.ID)
	}
	return nil
}

// checkAnswer refuses an answer that does not fit its question.
func checkAnswer(asked eventhub.Envelope, answer eventhub.InputReceived) error {
	question := questionOf(asked)
	switch {
	case question.Type == eventhub.InputApproval && answer.Approved == nil:
		return invalid.Errorf("the question is an approval, so the answer must say whether it is approved")
	case question.Type == eventhub.InputChoice && !slices.Contains(question.Options, answer.Value):
		return invalid.Errorf("%.80q is not one of the options %.80q", answer.Value, question.Options)
	case question.Type == eventhub.InputChoice && answer.Approved != nil:
		return invalid.Errorf("the question is a choice, so the answer cannot be approved or refused")
	}
	return nil
}
