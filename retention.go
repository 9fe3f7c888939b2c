package eventhub

import (
	"context"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// Retention says which events to prune. Pruning works from the start of the log
// and leaves no holes: it stops at the first event that both limits keep.
type Retention struct {
	// MaxAge prunes events older than this. Zero sets no limit.
	MaxAge time.Duration
	// MaxEvents prunes all but the newest so many. Zero sets no limit.
	MaxEvents int64
	// Unread also prunes events that a consumer has yet to read. Without it, a
	// consumer that is stopped, and not removed, keeps the log from shrinking.
	Unread bool
	// Interval is how often a hub applies [Config.Retention]. Default: 1 minute.
	Interval time.Duration
}

func (r Retention) off() bool { return r.MaxAge <= 0 && r.MaxEvents <= 0 }

// Pruner is a [Store] that supports retention.
type Pruner interface {
	// Prune removes events from the start of the log for as long as the step
	// selects them, and returns how many. A session goes with its last event.
	Prune(ctx context.Context, step PruneStep) (int, error)
}

// PruneStep selects an event if either of Before and Keep does.
type PruneStep struct {
	// Before, if set, selects events from before that time.
	Before time.Time
	// Keep, if positive, selects events while the log has more than so many.
	Keep int64
	// Unread lifts the rule that a store with consumers keeps what they have yet to read.
	Unread bool
	// Limit is the most events to remove.
	Limit int
}

// Prune applies a retention once, now, and returns how many events it removed.
// It works in small steps, and leaves the store to others half of the time.
func (h *Hub) Prune(ctx context.Context, retention Retention) (removed int64, err error) {
	store, err := h.store()
	if err != nil || retention.off() {
		return 0, err
	}
	pruner, err := storage.As[Pruner](store)
	if err != nil {
		return 0, err
	}
	step := PruneStep{Keep: retention.MaxEvents, Unread: retention.Unread, Limit: 1000}
	if retention.MaxAge > 0 {
		step.Before = h.now().Add(-retention.MaxAge)
	}
	for err == nil {
		var n int
		began := time.Now()
		n, err = pruner.Prune(ctx, step)
		if removed += int64(n); err != nil || n == 0 {
			break
		}
		err = backoff.Sleep(ctx, time.Since(began))
	}
	return removed, err
}

func (h *Hub) now() time.Time {
	if h.config.Now != nil {
		return h.config.Now()
	}
	return time.Now()
}

func (h *Hub) startRetention() {
	retention := h.config.Retention
	if retention.off() {
		return
	}
	h.retention = startTask(func(ctx context.Context) {
		for ctx.Err() == nil {
			err := guard.Call(func() error {
				_, err := h.Prune(ctx, retention)
				return err
			})
			if err != nil && ctx.Err() == nil {
				h.report("retention", Envelope{}, err)
			}
			_ = backoff.Sleep(ctx, positiveOr(retention.Interval, time.Minute))
		}
	})
}
