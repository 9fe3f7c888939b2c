package effects

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// DefaultPoll is how often to look for effects without a hint.
const DefaultPoll = 500 * time.Millisecond

// LeaseTTL returns the time that a Config's field stands for.
func LeaseTTL(set time.Duration) time.Duration {
	if set <= 0 {
		return lease.DefaultTTL
	}
	return max(set, 10*time.Millisecond)
}

// Store is a hub's outbox.
type Store struct {
	store.Outbox
	Leases store.Leases
	Hub    *eventhub.Hub
	Log    *slog.Logger
}

// Open returns the outbox of hub's store.
func Open(hub *eventhub.Hub) (s Store, err error) {
	if hub == nil {
		return s, invalid.Errorf("the hub is nil")
	}
	s.Hub, s.Log = hub, hub.Logger()
	if s.Outbox, err = storage.As[store.Outbox](hub.Store()); err == nil {
		s.Leases, err = storage.As[store.Leases](hub.Store())
	}
	return s, err
}

// Find returns one effect, or [eventhub.ErrNotFound].
func (s Store) Find(ctx context.Context, id string) (store.Effect, error) {
	found, err := s.Effects(ctx, store.EffectQuery{ID: id, Limit: 1})
	if err == nil && (id == "" || len(found) == 0) {
		err = storage.NotFound("effect", id)
	}
	if err != nil {
		return store.Effect{}, err
	}
	return found[0], nil
}

// Insist repeats a call while the store fails, and logs the failures. It returns
// the store's refusals, and its last error once ctx has ended.
func (s Store) Insist(ctx context.Context, call func() error) error {
	for failures := 1; ; failures++ {
		err := call()
		if err == nil || ctx.Err() != nil || errors.Is(err, eventhub.ErrClosed) || errors.Is(err, eventhub.ErrNotFound) ||
			errors.Is(err, store.ErrLeaseLost) || errors.Is(err, store.ErrLeaseHeld) {
			return err
		}
		s.Log.ErrorContext(ctx, "outbox: the store failed", "error", err)
		if backoff.Sleep(ctx, backoff.Delay(failures, 10*time.Millisecond, 2*time.Second)) != nil {
			return err
		}
	}
}

// Fetch is [Store.Insist] for a call with a result.
func Fetch[T any](ctx context.Context, s Store, call func() (T, error)) (result T, err error) {
	err = s.Insist(ctx, func() (err error) {
		result, err = call()
		return err
	})
	return result, err
}

// Watch calls look at once, after each hint of the store's or value on poked, and
// every poll, until ctx ends or look fails. look returns the time that it spent in
// the store, which a flood of hints raises to no more than a fifth of all time.
func (s Store) Watch(ctx context.Context, poll time.Duration, poked <-chan struct{}, look func(polled bool) (time.Duration, error)) error {
	var alarm wake.Alarm
	alarm.Set(poll)
	defer alarm.Stop()
	for polled := true; ; {
		changed := storage.Changed(s.Hub.Store(), store.TopicEffects)
		spent, err := look(polled)
		if err == nil {
			err = backoff.Sleep(ctx, min(4*spent, poll))
		}
		if err != nil {
			return err
		}
		polled = false
		select {
		case <-changed:
		case <-poked:
		case <-alarm.Rung():
			alarm.Set(poll)
			polled = true
			if _, err = s.Hub.Head(ctx); errors.Is(err, eventhub.ErrClosed) {
				return err
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Call runs users' code, and returns its error, or one for its panic or runtime.Goexit.
func Call(f func() error) error {
	err, done := guard.ErrGoexit, make(chan struct{})
	go func() {
		defer close(done)
		err = guard.Call(f)
	}()
	<-done
	return err
}

// Failure returns log with the error of a [Call], and the stack if that is a panic.
func Failure(log *slog.Logger, err error) *slog.Logger {
	if stack := guard.Stack(err); stack != "" {
		return log.With("error", err, "stack", stack)
	}
	return log.With("error", err)
}
