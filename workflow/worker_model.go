package workflow

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/runes"
	"github.com/eventhub-go/eventhub/provider"
)

// pausedTurn is the raw stop reason of a model that has broken off a long turn, and
// goes on when it is sent its own message back.
const pausedTurn = "pause_turn"

// runTurn calls the model once and adds the event for its answer. Done is true if that
// answer is the job's output, and an error beside it is not to be retried.
func (w *worker) runTurn(ctx context.Context) (done bool, err error) {
	result, err := w.callModel(eventhub.WithCause(ctx, w.attempt))
	if err != nil {
		return false, err
	}
	t := turn{Agent: w.started.Agent, Message: result.Message, Usage: eventhub.Usage(result.Usage)}
	text := result.Message.Text()

	switch {
	case result.Stop.Reason == provider.StopRefusal:
		return false, fmt.Errorf("the model refused to answer: %.200q", text)
	case len(result.Message.ToolCalls()) > 0, result.Stop.Raw == pausedTurn:
		return false, w.addTurnEvent(t)
	case result.Stop.Reason == provider.StopMaxTokens:
		// The start of a plain text is of some use, but the start of a JSON text is not.
		plainText := w.conversation.request.OutputSchema.IsZero()
		if !plainText || text == "" {
			return false, fmt.Errorf("the model ran out of tokens before it had answered (Options.MaxTokens); it used %d",
				t.Usage.OutputTokens)
		}
		w.run.rt.hub.Logger().WarnContext(ctx, "workflow: an answer is cut short by the token limit",
			"session", w.run.session, "agent", t.Agent)
	}

	output, err := w.agent.parseOutput(text)
	if err != nil {
		t.Rejected = errorText(err)
		rejection := fmt.Errorf("%w: %w", ErrOutput, err)
		addErr := w.addTurnEvent(t)
		return false, errors.Join(rejection, addErr)
	}
	w.conversation.addUsage(t.Usage)
	return true, w.addCompletedEvent(output)
}

// addTurnEvent adds the agent:turn for an answer that does not finish the job.
func (w *worker) addTurnEvent(t turn) error {
	return w.addEvent(eventhub.Custom{Name: turnName, Data: eventhub.ValueOf(t)}, w.attempt)
}

// addCompletedEvent adds the job's agent:completed.
func (w *worker) addCompletedEvent(output eventhub.Value) error {
	completed := eventhub.AgentCompleted{Agent: w.started.Agent, Output: output, Usage: w.conversation.usage}
	if err := w.addEvent(completed, w.attempt); err != nil {
		return err
	}
	// The duration is by the hub's clock, so it is known only once the event has its time.
	env := &w.unsent[len(w.unsent)-1]
	completed.DurationMs = max(env.Time.Sub(w.began).Milliseconds(), 0)
	env.Event = completed
	return nil
}

// callModel is [worker.streamAnswer], counted for [Runtime.Providers] unless the run
// has interrupted it.
func (w *worker) callModel(ctx context.Context) (result provider.Result, err error) {
	defer func() {
		if ctx.Err() == nil {
			w.run.rt.countCall(w.agent.provider.Info(), err)
		}
	}()
	return w.streamAnswer(ctx)
}

// streamAnswer sends the conversation to the model, or to its recording, and publishes
// the deltas of the answer as they come.
func (w *worker) streamAnswer(ctx context.Context) (provider.Result, error) {
	rt := w.run.rt
	request := w.conversation.request
	request.Messages = slices.Clip(request.Messages) // A provider that appends gets its own copy.
	deltas := deltaJoiner{agent: w.started.Agent}

	for event, err := range rt.recorder.Stream(ctx, w.agent.provider, request, w.occurrence) {
		if result, ok := event.(provider.Result); ok {
			return result, nil
		}
		if err != nil {
			return provider.Result{}, err
		}
		if err := context.Cause(ctx); err != nil {
			return provider.Result{}, err
		}
		delta := deltas.next(event)
		if delta == nil {
			continue
		}
		if _, err := rt.hub.Publish(ctx, w.run.session, delta); err != nil {
			return provider.Result{}, err
		}
	}
	return provider.Result{}, errors.New("the stream ended without a result")
}

// deltaJoiner turns the deltas of one answer into events that have whole characters.
type deltaJoiner struct {
	agent    string
	text     runes.Joiner
	thinking runes.Joiner
}

// next returns the event to publish for a provider's event, or nil if there is none.
func (d *deltaJoiner) next(event provider.Event) eventhub.Event {
	switch event := event.(type) {
	case provider.TextDelta:
		if whole := d.text.Add(event.Delta); whole != "" {
			return eventhub.TextDelta{Agent: d.agent, Delta: whole}
		}
	case provider.ThinkingDelta:
		if whole := d.thinking.Add(event.Delta); whole != "" {
			return eventhub.ThinkingDelta{Agent: d.agent, Delta: whole}
		}
	default:
	}
	return nil
}
