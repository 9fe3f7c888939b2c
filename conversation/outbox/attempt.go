package outbox

import (
	"context"
	"errors"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// attempt tries an effect once, unless another runner claims it first. It reports
// whether it has stored the effect as completed or failed.
func (r *runner) attempt(ctx context.Context, candidate *store.Effect) (finished bool) {
	// The writes outlast ctx, so that a shutdown neither loses the result of a handler
	// nor leaves the effect claimed.
	writeCtx, cancel := grace.Extend(ctx)
	defer cancel()

	effect, claimed := r.claim(writeCtx, candidate)
	if !claimed {
		return false
	}
	result := r.execute(ctx, &effect)
	if err := r.saveProgress(writeCtx, &effect, result); err != nil {
		return false
	}
	if !result.Due.IsZero() {
		wake.PokeAfter(r.sweepAgain, time.Until(result.Due))
	}
	return !result.Status.Open()
}

// claim tries to make this runner the owner of an effect, and reports whether it is.
// It returns the effect as stored, with the payload that a sweep does not read.
func (r *runner) claim(ctx context.Context, candidate *store.Effect) (store.Effect, bool) {
	err := r.saveProgress(ctx, candidate, effects.BeginAttempt(candidate.EffectProgress, r.held.Lease))
	// ErrNotFound says that the effect has changed. That may be another runner's claim,
	// or this very write, repeated after its answer was lost. Only the owner tells which.
	if err != nil && !errors.Is(err, eventhub.ErrNotFound) {
		return store.Effect{}, false
	}
	stored, err := retry.Fetch(ctx, r.backend.RetryPolicy(), func() (store.Effect, error) {
		return r.backend.Find(ctx, candidate.ID)
	})
	return stored, err == nil && stored.Owner == r.held.Lease
}

// execute calls the handler of a claimed effect, and returns the progress to store. An
// attempt that a shutdown or the loss of the lease prevents or cuts short is not counted.
func (r *runner) execute(ctx context.Context, effect *store.Effect) store.EffectProgress {
	// No fence can refuse what a handler does in the outside world, so the lease is
	// checked beforehand.
	err := r.backend.RetryPolicy().Do(ctx, func() error { return r.held.Confirm(ctx) })
	if err != nil || ctx.Err() != nil {
		return effects.WithdrawAttempt(effect.EffectProgress)
	}

	err = r.callHandler(ctx, effect)
	if err == nil {
		return effects.EndAttempt(effect.EffectProgress, r.config.Retry, nil)
	}
	interrupted := ctx.Err() != nil || errors.Is(err, r.held.Lost())
	if interrupted {
		return effects.WithdrawAttempt(effect.EffectProgress)
	}
	result := effects.EndAttempt(effect.EffectProgress, r.config.Retry, err)
	r.logFailure(effect, result, err)
	return result
}

func (r *runner) callHandler(ctx context.Context, effect *store.Effect) error {
	ctx, cancel := context.WithTimeout(ctx, r.config.Timeout)
	defer cancel()
	handler := r.config.Handlers[effect.Type]
	return guard.CallApart(func() error { return handler(ctx, effectOf(effect)) })
}

// saveProgress stores an effect's next progress under the runner's lease, and waits out
// an outage. It returns [eventhub.ErrNotFound] if the stored effect has changed or gone.
func (r *runner) saveProgress(ctx context.Context, effect *store.Effect, next store.EffectProgress) error {
	write := func() error {
		return r.backend.UpdateEffect(ctx, r.held.Lease, effect.ID, effect.EffectProgress, next)
	}
	return r.backend.RetryPolicy().Do(ctx, func() error { return r.held.Write(ctx, write) })
}

func (r *runner) logFailure(effect *store.Effect, result store.EffectProgress, err error) {
	log := guard.WithError(r.backend.Log, err).
		With("type", effect.Type, "id", effect.ID, "session", effect.Session, "attempt", effect.Attempts)
	if result.Status == store.EffectFailed {
		log.Error("outbox: gave up on an effect")
	} else {
		log.Warn("outbox: the handler failed", "retry_in", result.Due.Sub(result.Updated))
	}
}
