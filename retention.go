package eventhub

import (
	"context"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub/internal/backoff"
	"github.com/eventhub-go/eventhub/internal/guard"
)

// Retention says which events to prune. Pruning works from the start of the log
// and leaves no holes: it stops at the first event that both limits keep.
type Retention struct {
	// MaxAge prunes events older than this. Zero sets no limit.
	MaxAge time.Duration
	// MaxEvents prunes all but the newest so many. Zero sets no limit.
	MaxEvents int64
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
	pruner, ok := store.(Pruner)
	if !ok {
		return 0, invalid(fmt.Sprintf("retention needs a store with a Prune method, which %T lacks", store))
	}
	step := PruneStep{Keep: retention.MaxEvents, Limit: 1000}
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
