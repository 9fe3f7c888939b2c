// Package flow runs a workflow as the processor of a conversation.
//
// Each event gets a run of its own, whose final state becomes the session's checkpoint.
// After a failed attempt or a crash the same run is resumed, so agents and tools that
// had finished do not run again.
package flow

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

// Config ties a workflow with input I and state S to a conversation. Input and Reply
// are required.
type Config[I, S any] struct {
	// Input makes a run's input from the turn's Event, and from its State, which is the
	// final state of the session's last run.
	Input func(*conversation.Turn[S]) I
	// Reply takes the reply from a run's final state.
	Reply func(S) string
	// Stream names the agents whose text the clients see as it is written, each
	// replacing the one before. Default: none, since an agent's text may be private.
	Stream []string
	// OnInput, if set, answers a run's questions. Otherwise the turn waits, within
	// conversation.Config.Timeout, for [workflow.Runtime.Answer].
	OnInput workflow.InputHandler
}

// SessionOf returns the session of the run for an inbound event. It is one of its own,
// which stays when the conversation's is deleted.
func SessionOf(event eventhub.ID) string { return "turn-" + event.String() }

// Processor returns one that runs w. The runtime must be on the conversation's store.
func Processor[I, S any](w *workflow.Workflow[I, S], config Config[I, S]) (conversation.Processor[S], error) {
	if w == nil || config.Input == nil || config.Reply == nil {
		return nil, invalid.Errorf("flow: the workflow, Config.Input and Config.Reply are required")
	}
	return func(ctx context.Context, turn *conversation.Turn[S]) error {
		options := []workflow.Option{workflow.WithObserver(streamTo(turn, config.Stream))}
		if config.OnInput != nil {
			options = append(options, workflow.WithInputHandler(config.OnInput))
		}
		result, err := run(ctx, w, SessionOf(turn.Envelope.ID), config.Input(turn), options)
		if err != nil {
			return judge(err)
		}
		turn.State = result.State
		return turn.SetReply(config.Reply(result.State))
	}, nil
}

// run starts the session's run or goes on with it. It waits for one that somebody has
// paused, or that is owned elsewhere, as until the lease of a dead process has run out.
func run[I, S any](ctx context.Context, w *workflow.Workflow[I, S], session string, input I, options []workflow.Option) (workflow.Result[S], error) {
	starting := append(slices.Clip(options), workflow.WithSession(session))
	result, err := w.Run(ctx, input, starting...)
	for waits := 1; errors.Is(err, workflow.ErrExists) || errors.Is(err, workflow.ErrOwned) || errors.Is(err, workflow.ErrPaused); waits++ {
		if ended := backoff.Sleep(ctx, backoff.Delay(waits, time.Millisecond, time.Second)); ended != nil {
			return result, errors.Join(ended, err)
		}
		switch info, infoErr := w.Runtime().Info(ctx, session); {
		case errors.Is(infoErr, eventhub.ErrNotFound): // its owner died before it had stored the start
			result, err = w.Run(ctx, input, starting...)
		case infoErr != nil:
			return result, infoErr
		case info.Status != workflow.Paused:
			result, err = w.Resume(ctx, session, options...)
		}
	}
	return result, err
}

// streamTo ignores the turn's errors, which SetReply returns again at the end.
func streamTo[S any](turn *conversation.Turn[S], agents []string) eventhub.Observer {
	current := ""
	return eventhub.Observer{
		OnAgentStarted: func(e eventhub.AgentStarted) {
			if slices.Contains(agents, e.Agent) {
				current = e.Agent
				_ = turn.SetReply("")
			}
		},
		OnTextDelta: func(e eventhub.TextDelta) {
			if e.Agent == current {
				_ = turn.Token(e.Delta)
			}
		},
	}
}

// hopeless holds the failures that resuming the run would not cure.
var hopeless = []error{
	provider.ErrAuthentication, provider.ErrQuota, provider.ErrContextExceeded, provider.ErrInvalidRequest, provider.ErrPlaybackMiss,
	workflow.ErrStepLimit, workflow.ErrStalled, eventhub.ErrInvalid,
}

func judge(err error) error {
	if slices.ContainsFunc(hopeless, func(kind error) bool { return errors.Is(err, kind) }) {
		return consumer.Permanent(err)
	}
	if after, _ := provider.Retryable(err); after > 0 {
		return consumer.RetryAfter(after, err)
	}
	return err
}
