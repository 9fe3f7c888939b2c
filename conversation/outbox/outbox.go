// Package outbox keeps what must be done in the outside world, such as sending a
// mail, and does it even if the process dies first.
//
// [Add] stores an effect, and [AddTx] stores it together with the application's own
// rows. [Run] hands each to the handler of its type, at least once, in the order of
// its session. Any number of processes may run on one store and share the work.
package outbox

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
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

// Draft is an effect to be added. All but Payload are required, at up to 256 bytes each.
type Draft struct {
	// Session is the queue that it joins. A session's effects run one at a time.
	Session string
	// CheckpointID names the step that called for it, such as "order-17/paid" or an
	// event's ID. Drafts with the same CheckpointID, Type and Payload are one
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
	// keys sorted, each after its length in 8 bytes.
	DedupeKey string `json:"dedupeKey"`

	Status Status `json:"status"`
	// Attempts includes the one under way, and none that a crash or a shutdown cut short.
	Attempts int `json:"attempts"`
	// Error is that of the last attempt that ended.
	Error       string    `json:"error,omitempty"`
	Created     time.Time `json:"createdAt"`
	Updated     time.Time `json:"updatedAt"`
	LastAttempt time.Time `json:"lastAttemptAt,omitzero"`
	// Due is set while it waits for another attempt.
	Due time.Time `json:"dueAt,omitzero"`
}

func effectOf(e *store.Effect) Effect {
	return Effect{
		ID: e.ID, Session: e.Session, CheckpointID: e.CheckpointID, Type: e.Type, Payload: eventhub.ValueOf(json.RawMessage(e.Payload)),
		DedupeKey: e.DedupeKey, Status: Status(e.Status), Attempts: int(e.Attempts), Error: e.Error,
		Created: e.Created, Updated: e.Updated, LastAttempt: e.LastAttempt, Due: e.Due,
	}
}

// Add stores all of drafts durably, in order, or none, and returns their IDs. A draft
// that the outbox has already is not stored again and has the same ID, so after an
// error the call can be repeated.
//
// With the context of a consumer's or an effect's handler, it is refused once that
// handler's lease has ended.
func Add(ctx context.Context, hub *eventhub.Hub, drafts ...Draft) ([]string, error) {
	box, err := effects.Open(hub)
	if err != nil {
		return nil, err
	}
	return add(drafts, func(batch []store.Effect) error {
		return box.AddEffects(ctx, storage.FenceOf(ctx), store.OutboxUpdate{Effects: batch})
	})
}

// AddTx is [Add] within a transaction of the application's, as the Tx method of a
// store adapts it, so that the two commit or roll back together. It checks no lease.
func AddTx(ctx context.Context, tx eventhub.Tx, drafts ...Draft) ([]string, error) {
	if tx == nil {
		return nil, invalid.Errorf("the transaction is nil")
	}
	joined, err := storage.As[store.OutboxTx](tx)
	if err != nil {
		return nil, err
	}
	return add(drafts, func(batch []store.Effect) error { return joined.AddEffects(ctx, batch) })
}

func add(drafts []Draft, save func([]store.Effect) error) (ids []string, err error) {
	batch := make([]store.Effect, len(drafts))
	for i, d := range drafts {
		if batch[i], err = effects.New(d.Session, d.CheckpointID, d.Type, d.Payload); err != nil {
			return nil, err
		}
		ids = append(ids, batch[i].ID)
	}
	if err = save(batch); err != nil {
		return nil, fmt.Errorf("outbox: add effects: %w", err)
	}
	return ids, nil
}

// Query selects effects by every field that is set.
type Query struct {
	Session string
	Status  Status
}

func (q Query) check() error {
	if !slices.Contains([]Status{"", Pending, Executing, Completed, Failed}, q.Status) {
		return invalid.Errorf("the status %.32q is none of pending, executing, completed and failed", q.Status)
	}
	return eventhub.Filter{Session: q.Session}.Validate()
}

// List yields effects in the order they were added. An error is the last thing yielded.
func List(ctx context.Context, hub *eventhub.Hub, query Query) iter.Seq2[Effect, error] {
	return func(yield func(Effect, error) bool) {
		box, err := effects.Open(hub)
		err = cmp.Or(err, query.check())
		next := store.EffectQuery{Session: query.Session, Status: store.EffectStatus(query.Status), Limit: 32}
		for more := true; more && err == nil; {
			var page []store.Effect
			page, err = box.Effects(ctx, next)
			for i := range page {
				if next.After = page[i].Number; !yield(effectOf(&page[i]), nil) {
					return
				}
			}
			more = len(page) == next.Limit
		}
		if err != nil {
			yield(Effect{}, err)
		}
	}
}

// Get returns one effect, or [eventhub.ErrNotFound].
func Get(ctx context.Context, hub *eventhub.Hub, id string) (Effect, error) {
	_, e, err := find(ctx, hub, id)
	if err != nil {
		return Effect{}, err
	}
	return effectOf(&e), nil
}

func find(ctx context.Context, hub *eventhub.Hub, id string) (box effects.Store, e store.Effect, err error) {
	if err = label.Required("the effect's ID", id); err != nil {
		return box, e, invalid.Errorf("%w", err)
	}
	if box, err = effects.Open(hub); err == nil {
		e, err = box.Find(ctx, id)
	}
	return box, e, err
}

// Retry makes a failed effect pending again, with no attempts counted. It goes ahead
// of the session's effects that wait, and may overlap one that is executing.
func Retry(ctx context.Context, hub *eventhub.Hub, id string) error {
	box, e, err := find(ctx, hub, id)
	if err != nil {
		return err
	}
	if e.Status != store.EffectFailed {
		return invalid.Errorf("the effect %s is %s, and only a failed one can be retried", id, e.Status)
	}
	to := e.EffectProgress
	to.Status, to.Attempts, to.Updated = store.EffectPending, 0, time.Now()
	return box.UpdateEffect(ctx, store.Lease{}, id, e.EffectProgress, to)
}

// Prune removes the effects that finished before a time, in small steps, and returns
// how many. Their dedupe keys go with them: the same draft would be run again.
func Prune(ctx context.Context, hub *eventhub.Hub, before time.Time) (removed int64, err error) {
	const step = 1000
	box, err := effects.Open(hub)
	for n := step; n == step && err == nil; removed += int64(n) {
		n, err = box.PruneEffects(ctx, before, step)
	}
	return removed, err
}
