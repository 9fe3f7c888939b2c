// Package outbox keeps what must be done in the outside world, such as sending a
// mail, and does it even if the process dies first.
//
// [Add] stores an effect, and [AddTx] stores it together with the application's own
// rows. [Run] hands each to the handler of its type, at least once, in the order of
// its session. Any number of processes may run on one store and share the work.
package outbox

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Status is how far an effect has come.
type Status string

// Completed and failed effects are finished, and never run again by themselves.
const (
	Pending   Status = "pending"
	Executing Status = "executing"
	Completed Status = "completed"
	Failed    Status = "failed"
)

// Draft is an effect to be added. Every field but Payload is required, and has up to
// 256 bytes.
type Draft struct {
	// Session is the queue that the effect joins. A session's effects run one at a time.
	Session string
	// CheckpointID names the step that called for the effect, such as "order-17/paid"
	// or an event's ID. Drafts with the same CheckpointID, Type and Payload are one
	// effect, even in different sessions.
	CheckpointID string
	// Type chooses the handler.
	Type string
	// Payload is up to 8 MiB of JSON.
	Payload eventhub.Value
}

// Effect is a stored effect.
type Effect struct {
	// ID is a UUID that is the same on every attempt. Pass it on as an idempotency key.
	ID           string         `json:"id"`
	Session      string         `json:"sessionKey"`
	CheckpointID string         `json:"checkpointId"`
	Type         string         `json:"type"`
	Payload      eventhub.Value `json:"payload"`
	// DedupeKey is a SHA-256, in hex, over CheckpointID, Type and the Payload with its
	// keys sorted. Each of the three follows its length, which takes 8 bytes.
	DedupeKey string `json:"dedupeKey"`

	Status Status `json:"status"`
	// Attempts counts the attempts so far. It includes the one under way, and none
	// that a crash or a shutdown cut short.
	Attempts int `json:"attempts"`
	// Error is the error of the last attempt that ended.
	Error       string    `json:"error,omitempty"`
	Created     time.Time `json:"createdAt"`
	Updated     time.Time `json:"updatedAt"`
	LastAttempt time.Time `json:"lastAttemptAt,omitzero"`
	// Due is the time of the next attempt. It is set while the effect waits for a retry.
	Due time.Time `json:"dueAt,omitzero"`
}

// effectOf returns the public form of a stored effect.
func effectOf(e *store.Effect) Effect {
	return Effect{
		ID:           e.ID,
		Session:      e.Session,
		CheckpointID: e.CheckpointID,
		Type:         e.Type,
		Payload:      eventhub.ValueOf(json.RawMessage(e.Payload)),
		DedupeKey:    e.DedupeKey,
		Status:       Status(e.Status),
		Attempts:     int(e.Attempts),
		Error:        e.Error,
		Created:      e.Created,
		Updated:      e.Updated,
		LastAttempt:  e.LastAttempt,
		Due:          e.Due,
	}
}

// Add stores drafts durably and in order, either all or none, and returns their IDs. A
// draft that the outbox has already is not stored again and has the same ID, so after
// an error the call can be repeated.
//
// If ctx is that of a consumer's or an effect's handler, the call is refused once that
// handler's lease has ended.
func Add(ctx context.Context, hub *eventhub.Hub, drafts ...Draft) ([]string, error) {
	backend, err := effects.Open(hub)
	if err != nil {
		return nil, err
	}
	return add(drafts, func(batch []store.Effect) error {
		return backend.AddEffects(ctx, storage.FenceOf(ctx), store.OutboxUpdate{Effects: batch})
	})
}

// AddTx is [Add] within a transaction of the application's, so that the effects commit
// or roll back with it. Make tx with the Tx method of the store. AddTx checks no lease.
func AddTx(ctx context.Context, tx eventhub.Tx, drafts ...Draft) ([]string, error) {
	if tx == nil {
		return nil, invalid.Errorf("the transaction is nil")
	}
	outboxTx, err := storage.As[store.OutboxTx](tx)
	if err != nil {
		return nil, err
	}
	return add(drafts, func(batch []store.Effect) error {
		return outboxTx.AddEffects(ctx, batch)
	})
}

// add makes effects of drafts and saves them in one batch. If a draft is invalid, it
// saves nothing.
func add(drafts []Draft, save func([]store.Effect) error) ([]string, error) {
	var ids []string
	batch := make([]store.Effect, len(drafts))
	for i, draft := range drafts {
		effect, err := effects.New(draft.Session, draft.CheckpointID, draft.Type, draft.Payload)
		if err != nil {
			return nil, err
		}
		batch[i] = effect
		ids = append(ids, effect.ID)
	}
	if err := save(batch); err != nil {
		return nil, fmt.Errorf("outbox: add effects: %w", err)
	}
	return ids, nil
}
