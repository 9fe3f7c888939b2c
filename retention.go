package eventhub

import (
	"context"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/hub/task"
)

// Retention says which events to prune. Pruning works from the start of the log
// and leaves no holes: it stops at the first event that both limits keep.
type Retention struct {
	// MaxAge prunes events older than this. Zero sets no limit.
	MaxAge time.Duration
	// MaxEvents prunes all but this many of the newest events. Zero sets no limit.
	MaxEvents int64
	// Unread also prunes events that a consumer has yet to read. Without it, a
	// consumer that is stopped, and not removed, keeps the log from shrinking.
	Unread bool
	// Interval is how often a hub applies [Config.Retention]. Default: 1 minute.
	Interval time.Duration
}

const (
	defaultRetentionInterval = time.Minute
	// pruneStepSize is the most events that one call to the store removes.
	pruneStepSize = 1000
)

func (r Retention) keepsEverything() bool { return r.MaxAge <= 0 && r.MaxEvents <= 0 }

// Prune applies a retention once, now, and returns how many events it removed.
// It works in small steps, and pauses after each for as long as the step took, so
// that others can use the store.
func (h *Hub) Prune(ctx context.Context, retention Retention) (removed int64, err error) {
	if err := h.checkStore(); err != nil {
		return 0, err
	}
	if retention.keepsEverything() {
		return 0, nil
	}
	pruner, err := storage.As[Pruner](h.config.Store)
	if err != nil {
		return 0, err
	}

	step := PruneStep{Keep: retention.MaxEvents, Unread: retention.Unread, Limit: pruneStepSize}
	if retention.MaxAge > 0 {
		step.Before = h.now().Add(-retention.MaxAge)
	}
	for {
		began := time.Now()
		count, err := pruner.Prune(ctx, step)
		removed += int64(count)
		if err != nil || count == 0 {
			return removed, err
		}
		if err := backoff.Sleep(ctx, time.Since(began)); err != nil {
			return removed, err
		}
	}
}

// now returns the time by the clock that events get theirs from.
func (h *Hub) now() time.Time {
	if h.config.Now != nil {
		return h.config.Now()
	}
	return time.Now()
}

// startRetention starts to apply [Config.Retention], at once and then at each
// interval. A failure is reported under the name "retention".
func (h *Hub) startRetention() {
	retention := h.config.Retention
	if retention.keepsEverything() {
		return
	}
	interval := defaults.PositiveOr(retention.Interval, defaultRetentionInterval)
	h.retention = task.Start(func(ctx context.Context) {
		for ctx.Err() == nil {
			err := guard.Call(func() error {
				_, err := h.Prune(ctx, retention)
				return err
			})
			if err != nil && ctx.Err() == nil {
				h.report("retention", Envelope{}, err)
			}
			_ = backoff.Sleep(ctx, interval) // the loop looks at ctx
		}
	})
}
