package workflow

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// InputHandler answers a question, on a goroutine of its own: an approval with
// Approved, a choice with Value. The answer's ID may be left out. ctx ends if the
// run stops or somebody else answers first. An error or a wrong answer fails the run.
type InputHandler func(ctx context.Context, question eventhub.InputRequested) (eventhub.InputReceived, error)

// Answer stores the answer to one of a run's questions. An approval needs
// Approved, and may have a comment in Value. A choice needs one of its options in
// Value. The ID may be left out while exactly one question is open, but then an
// answer that is sent twice can reach the next question.
//
// The run's owner goes on at once, in whichever process. A paused run goes on when
// it is resumed, and one without an owner also under [Runtime.Serve].
func (rt *Runtime) Answer(ctx context.Context, session string, answer eventhub.InputReceived) error {
	p, _, err := rt.readProgress(ctx, session, outline, nil)
	if err != nil {
		return err
	}
	open := p.open()
	if answer.ID == "" && len(open) == 1 {
		answer.ID = questionOf(open[0]).ID
	}
	asked, ok := p.question(answer.ID)
	switch {
	case p.answered[answer.ID]:
		return fmt.Errorf("%w: %q", ErrAnswered, answer.ID)
	case p.status == Completed || p.status == Failed:
		return ended(p)
	case answer.ID == "" && len(open) == 0:
		return fmt.Errorf("%w: the run %q has no open question", eventhub.ErrNotFound, session)
	case answer.ID == "":
		return invalid.Errorf("the run has %d open questions, so the answer needs an ID", len(open))
	case !ok:
		return storage.NotFound("question", answer.ID)
	}
	return rt.storeAnswer(onBehalf(ctx, p), asked, answer)
}

// storeAnswer lets the log decide which of several answers is the first.
func (rt *Runtime) storeAnswer(ctx context.Context, asked eventhub.Envelope, answer eventhub.InputReceived) error {
	if err := checkAnswer(asked, answer); err != nil {
		return err
	}
	env, err := rt.hub.Prepare(ctx, asked.Session, answer, eventhub.CausedBy(asked.ID))
	if err != nil {
		return err
	}
	first, err := rt.hub.Commit(ctx, asked.Session, answer, eventhub.AsRecorded(env), eventhub.IdempotencyKey("answer:"+asked.ID.String()))
	if err == nil && first.ID != env.ID {
		err = fmt.Errorf("%w: %q", ErrAnswered, answer.ID)
	}
	return err
}

func checkAnswer(asked eventhub.Envelope, answer eventhub.InputReceived) error {
	switch question := questionOf(asked); {
	case question.Type == eventhub.InputApproval && answer.Approved == nil:
		return invalid.Errorf("the question is an approval, so the answer must say whether it is approved")
	case question.Type == eventhub.InputChoice && !slices.Contains(question.Options, answer.Value):
		return invalid.Errorf("%.80q is not one of the options %.80q", answer.Value, question.Options)
	case question.Type == eventhub.InputChoice && answer.Approved != nil:
		return invalid.Errorf("the question is a choice, so the answer cannot be approved or refused")
	}
	return nil
}

// askHandler gives the input handler the questions that are stored and new to it.
func (r *run) askHandler() {
	for _, asked := range r.unasked {
		if id := questionOf(asked).ID; r.onInput != nil {
			ctx, cancel := context.WithCancel(eventhub.WithCause(r.ctx, asked))
			r.asking[id] = cancel
			go r.ask(ctx, asked)
		}
	}
	r.unasked = nil
}

// signal takes what somebody else has written to the tape.
func (r *run) signal(env eventhub.Envelope) {
	r.progress.add(env)
	if answer, ok := env.Event.(eventhub.InputReceived); ok && r.progress.answered[answer.ID] && r.asking[answer.ID] != nil {
		r.asking[answer.ID]()
		delete(r.asking, answer.ID)
	}
}

func (r *run) ask(ctx context.Context, asked eventhub.Envelope) {
	err := guard.ErrGoexit
	defer func() {
		if err != nil && ctx.Err() == nil && !errors.Is(err, ErrAnswered) {
			r.fault(fmt.Errorf("the input handler: %w", err))
		}
	}()
	question := questionOf(asked)
	question.Options = slices.Clone(question.Options)
	err = guard.Call(func() error {
		answer, err := r.onInput(ctx, question)
		if answer.ID = question.ID; err != nil {
			return err
		}
		return r.rt.storeAnswer(ctx, asked, answer)
	})
}
