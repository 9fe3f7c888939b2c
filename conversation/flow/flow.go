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
	"github.com/eventhub-go/eventhub/internal/base/retry"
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
	// Stream names the agents whose text the clients see as it is written. Each agent's
	// text replaces that of the one before. Default: none, since it may be private.
	Stream []string
	// OnInput, if set, answers a run's questions. Otherwise the turn waits, within
	// conversation.Config.Timeout, for [workflow.Runtime.Answer].
	OnInput workflow.InputHandler
}

// SessionOf returns the session of the run for an inbound event. It is separate from
// the conversation's session, and stays when that is deleted.
func SessionOf(event eventhub.ID) string { return "turn-" + event.String() }

// Processor returns a processor that runs w for each event. The runtime of w must be on
// the conversation's store.
func Processor[I, S any](w *workflow.Workflow[I, S], config Config[I, S]) (conversation.Processor[S], error) {
	if w == nil || config.Input == nil || config.Reply == nil {
		return nil, invalid.Errorf("flow: the workflow, Config.Input and Config.Reply are required")
	}
	return func(ctx context.Context, turn *conversation.Turn[S]) error {
		options := []workflow.Option{workflow.WithObserver(streamTo(turn, config.Stream))}
		if config.OnInput != nil {
			options = append(options, workflow.WithInputHandler(config.OnInput))
		}
		result, err := runOrResume(ctx, w, SessionOf(turn.Envelope.ID), config.Input(turn), options)
		if err != nil {
			return classifyError(err)
		}
		turn.State = result.State
		return turn.SetReply(config.Reply(result.State))
	}, nil
}

// These bound the wait before each look at a run that exists already.
const (
	firstPollDelay = time.Millisecond
	maxPollDelay   = time.Second
)

// mayResumeLater reports whether an error says only that the run exists and has not
// been run to its end by this call.
var mayResumeLater = retry.OneOf(workflow.ErrExists, workflow.ErrOwned, workflow.ErrPaused)

// runOrResume starts the session's run, or resumes the one that an earlier attempt
// started. It waits while the run is paused or has another owner, such as a process
// that has died and whose lease has yet to run out.
func runOrResume[I, S any](
	ctx context.Context, w *workflow.Workflow[I, S], session string, input I, options []workflow.Option,
) (workflow.Result[S], error) {
	startOptions := append(slices.Clip(options), workflow.WithSession(session))
	result, err := w.Run(ctx, input, startOptions...)
	for polls := 1; mayResumeLater(err); polls++ {
		delay := backoff.Delay(polls, firstPollDelay, maxPollDelay)
		if ended := backoff.Sleep(ctx, delay); ended != nil {
			return result, errors.Join(ended, err)
		}
		info, infoErr := w.Runtime().Info(ctx, session)
		switch {
		case errors.Is(infoErr, eventhub.ErrNotFound):
			// The run's owner died before it had stored the start.
			result, err = w.Run(ctx, input, startOptions...)
		case infoErr != nil:
			return result, infoErr
		case info.Status == workflow.Paused:
			// Resuming would overrule whoever paused the run.
		default:
			result, err = w.Resume(ctx, session, options...)
		}
	}
	return result, err
}

// streamTo returns an observer that shows the text of the named agents as the turn's
// reply. It ignores the turn's errors, since the processor's last SetReply returns them.
func streamTo[S any](turn *conversation.Turn[S], agents []string) eventhub.Observer {
	current := "" // the last of the named agents to have started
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

// isPermanent reports whether resuming the run would not cure a failure.
var isPermanent = retry.OneOf(
	provider.ErrAuthentication,
	provider.ErrQuota,
	provider.ErrContextExceeded,
	provider.ErrInvalidRequest,
	provider.ErrPlaybackMiss,
	workflow.ErrStepLimit,
	workflow.ErrStalled,
	eventhub.ErrInvalid,
)

// classifyError marks a run's error with whether and when the turn is to be retried.
func classifyError(err error) error {
	if isPermanent(err) {
		return consumer.Permanent(err)
	}
	if after, _ := provider.Retryable(err); after > 0 {
		return consumer.RetryAfter(after, err)
	}
	return err
}
