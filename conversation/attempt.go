package conversation

import (
	"cmp"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/store"
)

// attempt is what goes into a [Turn] and what comes out of it, without the type of the
// state, which a [Service] does not know.
type attempt struct {
	// The Service sets these before the processor runs.
	key          Key
	event        Event
	env          eventhub.Envelope
	number       int              // counts from 1
	checkpoint   store.Checkpoint // the session's last, or zero
	maxReplySize int
	show         showFunc

	// Processor.run sets these once the processor has returned.
	replyText  string
	replyShown bool // tokens of the reply were passed to show
	drafts     []outbox.Draft
}

// These are the payloads of the effects that go to clients. They are a stored format.
type (
	messagePayload struct {
		Content   string `json:"content"`
		RequestID string `json:"requestId"`
		IsFinal   bool   `json:"isFinal"`
	}
	errorPayload struct {
		RequestID string `json:"requestId"`
		Retryable bool   `json:"retryable"`
	}
	cancelledPayload struct {
		RequestID string `json:"requestId"`
	}
)

// replyOutcome returns what to store after a success: the new state, the processor's
// effects and its reply.
func (a *attempt) replyOutcome(state string) (store.OutboxUpdate, error) {
	payload := messagePayload{Content: a.replyText, RequestID: a.event.RequestID, IsFinal: true}
	return a.outcome(state, a.drafts, effects.SendMessage, eventhub.ValueOf(payload))
}

// cancelledOutcome returns what to store for a request that was cancelled. The state
// stays as it was, and the processor's effects are dropped.
func (a *attempt) cancelledOutcome() (store.OutboxUpdate, error) {
	payload := cancelledPayload{RequestID: a.event.RequestID}
	return a.outcome(a.checkpoint.State, nil, effects.SendCancelled, eventhub.ValueOf(payload))
}

// failedOutcome returns what to store when the last attempt has failed with cause. The
// state stays as it was, and the processor's effects are dropped.
func (a *attempt) failedOutcome(cause error) (store.OutboxUpdate, error) {
	// The default schedule retries a first attempt unless its error is permanent.
	_, retryable := consumer.Retry{}.Next(1, cause)
	payload := errorPayload{RequestID: a.event.RequestID, Retryable: retryable}
	return a.outcome(a.checkpoint.State, nil, effects.SendError, eventhub.ValueOf(payload))
}

// outcome returns the update that marks the event as processed. It has a checkpoint
// with state, the drafts and, if clients expect one, a last effect of the given type.
func (a *attempt) outcome(
	state string, drafts []outbox.Draft, effectType string, payload eventhub.Value,
) (store.OutboxUpdate, error) {
	eventID := a.env.ID.String()
	session := a.env.Session
	update := store.OutboxUpdate{
		Checkpoint: store.Checkpoint{
			Session:   session,
			ID:        eventID,
			State:     cmp.Or(state, "null"),
			Processed: a.env.Cursor.Seq(),
		},
		IfLogged: true, // a session that was deleted meanwhile stays deleted
	}

	for _, d := range drafts {
		effect, err := effects.New(cmp.Or(d.Session, session), cmp.Or(d.CheckpointID, eventID), d.Type, d.Payload)
		if err != nil {
			return store.OutboxUpdate{}, err
		}
		update.Effects = append(update.Effects, effect)
	}

	// Clients know of an application's own event only if they were shown a reply to it.
	clientsExpectOutcome := a.event.Kind == UserMessage || a.replyShown
	if clientsExpectOutcome {
		effect, err := effects.New(session, eventID, effectType, payload)
		if err != nil {
			return store.OutboxUpdate{}, err
		}
		update.Effects = append(update.Effects, effect)
	}
	return update, nil
}
