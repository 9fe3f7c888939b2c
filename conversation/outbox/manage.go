package outbox

import (
	"context"
	"iter"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/store"
)

const (
	// listPageSize is small because each effect comes with its payload, which may be large.
	listPageSize = 32
	// pruneBatchSize is how many effects one write removes.
	pruneBatchSize = 1000
)

// Query selects effects by every field that is set.
type Query struct {
	Session string
	Status  Status
}

func (q Query) check() error {
	switch q.Status {
	case "", Pending, Executing, Completed, Failed:
		return eventhub.Filter{Session: q.Session}.Validate()
	default:
		return invalid.Errorf("the status %.32q is none of pending, executing, completed and failed", q.Status)
	}
}

// List yields effects in the order they were added. An error is the last thing yielded.
func List(ctx context.Context, hub *eventhub.Hub, query Query) iter.Seq2[Effect, error] {
	return func(yield func(Effect, error) bool) {
		if err := list(ctx, hub, query, yield); err != nil {
			yield(Effect{}, err)
		}
	}
}

// list yields the effects for [List], and returns the error that is to follow them.
func list(ctx context.Context, hub *eventhub.Hub, query Query, yield func(Effect, error) bool) error {
	backend, err := effects.Open(hub)
	if err != nil {
		return err
	}
	if err := query.check(); err != nil {
		return err
	}
	next := store.EffectQuery{Session: query.Session, Status: store.EffectStatus(query.Status), Limit: listPageSize}
	for {
		// A read that fails midway may still return the effects before the failure.
		page, err := backend.Effects(ctx, next)
		for i := range page {
			if !yield(effectOf(&page[i]), nil) {
				return nil
			}
			next.After = page[i].Number
		}
		if err != nil {
			return err
		}
		if len(page) != listPageSize {
			return nil
		}
	}
}

// Get returns one effect, or [eventhub.ErrNotFound].
func Get(ctx context.Context, hub *eventhub.Hub, id string) (Effect, error) {
	if err := checkID(id); err != nil {
		return Effect{}, err
	}
	backend, err := effects.Open(hub)
	if err != nil {
		return Effect{}, err
	}
	effect, err := backend.Find(ctx, id)
	if err != nil {
		return Effect{}, err
	}
	return effectOf(&effect), nil
}

func checkID(id string) error {
	if err := label.Required("the effect's ID", id); err != nil {
		return invalid.Errorf("%w", err)
	}
	return nil
}

// Retry makes a failed effect pending again, with no attempts counted. The effect goes
// ahead of those that wait in its session, and may overlap one that is executing.
func Retry(ctx context.Context, hub *eventhub.Hub, id string) error {
	if err := checkID(id); err != nil {
		return err
	}
	backend, err := effects.Open(hub)
	if err != nil {
		return err
	}
	effect, err := backend.Find(ctx, id)
	if err != nil {
		return err
	}
	if effect.Status != store.EffectFailed {
		return invalid.Errorf("the effect %s is %s, and only a failed one can be retried", id, effect.Status)
	}
	reopened := effect.EffectProgress
	reopened.Status = store.EffectPending
	reopened.Attempts = 0
	reopened.Updated = time.Now()
	return backend.UpdateEffect(ctx, store.Lease{}, id, effect.EffectProgress, reopened)
}

// Prune removes the effects that finished before a time, in small steps, and returns
// how many. Their dedupe keys go with them, so a draft that is added again runs again.
func Prune(ctx context.Context, hub *eventhub.Hub, before time.Time) (removed int64, err error) {
	backend, err := effects.Open(hub)
	if err != nil {
		return 0, err
	}
	for {
		n, err := backend.PruneEffects(ctx, before, pruneBatchSize)
		removed += int64(n)
		if err != nil || n != pruneBatchSize {
			return removed, err
		}
	}
}
