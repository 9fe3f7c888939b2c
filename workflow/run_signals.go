package workflow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/guard"
)

// watcher is the loop's handle on the goroutine that follows the tape for signals.
//
// A signal is an event that anyone may write to a run's tape without its lease: an
// answer, or a request to pause. Even the answers of the run's own input handler take
// this way, so that the log alone decides which answer is the first.
type watcher struct {
	// after is where following begins: at the first event of a new run, or where
	// the fold of a resumed run's tape ended.
	after   eventhub.Cursor
	started bool
	running sync.WaitGroup
}

// start begins the goroutine, which ends once the run's context has.
func (w *watcher) start(r *run) {
	w.started = true
	after := w.after
	w.running.Go(func() { r.watchSignals(after) })
}

// watchSignals sends the loop each signal after a cursor. It fails the run if it
// cannot go on following.
func (r *run) watchSignals(after eventhub.Cursor) {
	filter := eventhub.Filter{Session: r.session, Names: []string{"input:received", pausingName}}
	err := r.rt.forwardLog(r.ctx, filter, after, r.inbox.signals)
	if r.ctx.Err() == nil {
		r.inbox.fail(err)
	}
}

// handleSignal folds a signal, which is on the tape already. If that answers a
// question, the input handler need not go on with it.
func (l *loop) handleSignal(env eventhub.Envelope) {
	l.progress.fold(env)
	answer, ok := env.Event.(eventhub.InputReceived)
	if !ok || !l.progress.questions.answered[answer.ID] {
		return
	}
	if cancel := l.inputCalls[answer.ID]; cancel != nil {
		cancel()
		delete(l.inputCalls, answer.ID)
	}
}

// startInputHandler gives a stored question to the run's input handler, if it has one.
func (l *loop) startInputHandler(asked eventhub.Envelope) {
	if l.options.inputHandler == nil {
		return
	}
	ctx, cancel := context.WithCancel(eventhub.WithCause(l.ctx, asked))
	l.inputCalls[questionOf(asked).ID] = cancel
	go l.runInputHandler(ctx, asked)
}

// runInputHandler is the goroutine of one call of the input handler. An error fails
// the run, unless the answer is no longer needed.
func (r *run) runInputHandler(ctx context.Context, asked eventhub.Envelope) {
	err := guard.ErrGoexit
	defer func() {
		needless := ctx.Err() != nil || errors.Is(err, ErrAnswered)
		if err != nil && !needless {
			r.inbox.fail(fmt.Errorf("the input handler: %w", err))
		}
	}()
	err = guard.Call(func() error { return r.answerByHandler(ctx, asked) })
}

// answerByHandler asks the input handler a question, and stores its answer.
func (r *run) answerByHandler(ctx context.Context, asked eventhub.Envelope) error {
	question := questionOf(asked)
	question.Options = slices.Clone(question.Options) // The handler may change its copy.
	answer, err := r.options.inputHandler(ctx, question)
	if err != nil {
		return err
	}
	answer.ID = question.ID
	return r.rt.storeAnswer(ctx, asked, answer)
}
