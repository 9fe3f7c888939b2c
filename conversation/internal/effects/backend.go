package effects

import (
	"context"
	"log/slog"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

const (
	minLeaseTTL = 10 * time.Millisecond
	// maxRetryDelay limits the wait between two calls to a store that is failing.
	maxRetryDelay = 2 * time.Second
)

// LeaseTTL returns the lease time to use, given the LeaseTTL field of a Config.
func LeaseTTL(configured time.Duration) time.Duration {
	if configured <= 0 {
		return lease.DefaultTTL
	}
	return max(configured, minLeaseTTL)
}

// Backend is a hub together with the parts of its store that effects need. It never
// changes, and is safe for concurrent use.
type Backend struct {
	store.Outbox
	Leases store.Leases
	Hub    *eventhub.Hub
	Log    *slog.Logger
}

// Open returns the Backend of hub. It fails if the hub's store has no outbox or no leases.
func Open(hub *eventhub.Hub) (Backend, error) {
	if hub == nil {
		return Backend{}, invalid.Errorf("the hub is nil")
	}
	outbox, err := storage.As[store.Outbox](hub.Store())
	if err != nil {
		return Backend{}, err
	}
	leases, err := storage.As[store.Leases](hub.Store())
	if err != nil {
		return Backend{}, err
	}
	return Backend{Outbox: outbox, Leases: leases, Hub: hub, Log: hub.Logger()}, nil
}

// Find returns one effect, or [eventhub.ErrNotFound].
func (b Backend) Find(ctx context.Context, id string) (store.Effect, error) {
	found, err := b.Effects(ctx, store.EffectQuery{ID: id, Limit: 1})
	if err != nil {
		return store.Effect{}, err
	}
	// A query with an empty ID matches every effect.
	if id == "" || len(found) == 0 {
		return store.Effect{}, storage.NotFound("effect", id)
	}
	return found[0], nil
}

// isRefusal reports whether an error is the store's answer, and no sign of an outage.
var isRefusal = retry.OneOf(eventhub.ErrClosed, eventhub.ErrNotFound, store.ErrLeaseLost, store.ErrLeaseHeld)

// RetryPolicy returns the policy for calls to the store. It waits out and logs every
// failure, except that the store is closed, lacks a record, or refuses over a lease.
func (b Backend) RetryPolicy() retry.Policy {
	return retry.Policy{
		Permanent: isRefusal,
		MaxDelay:  maxRetryDelay,
		Report: func(ctx context.Context, failure retry.Failure) {
			b.LogStoreError(ctx, failure.Err)
		},
	}
}

// LogStoreError logs an error of the store after which the caller carries on.
func (b Backend) LogStoreError(ctx context.Context, err error) {
	b.Log.ErrorContext(ctx, "outbox: the store failed", "error", err)
}
