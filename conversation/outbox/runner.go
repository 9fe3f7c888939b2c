package outbox

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// runner is one holding of a lease. It owns the effects that it has marked with that
// lease, and any runner may take them over once the lease's time is up.
type runner struct {
	store  effects.Store
	config Config
	types  []string
	held   *lease.Held

	workers sync.WaitGroup
	slots   chan struct{} // holds a value for each worker
	crowded atomic.Bool   // a session waits for a worker
	poked   chan struct{}

	mu      sync.Mutex
	serving map[string]bool // by session; true if a sweep has passed over it meanwhile
}

// run returns why it has stopped.
func (r *runner) run(ctx context.Context) error {
	ctx, end := r.held.Bind(storage.WithFence(ctx, r.held.Lease))
	end(r.store.Watch(ctx, r.config.PollInterval, r.poked, func(bool) (time.Duration, error) { return r.sweep(ctx) }))
	r.workers.Wait()
	return context.Cause(ctx)
}

// sweep gives each session that is ready one turn, and returns the time spent in the store.
func (r *runner) sweep(ctx context.Context) (spent time.Duration, _ error) {
	for query := (store.ReadyQuery{Types: r.types, Limit: 256}); ; {
		page, err := effects.Fetch(ctx, r.store, func() ([]store.Effect, error) {
			query.Now = time.Now()
			return r.store.ReadyEffects(ctx, query)
		})
		spent += time.Since(query.Now)
		for i := 0; i < len(page) && err == nil; i++ {
			query.After, err = page[i].Number, r.start(ctx, page[i])
		}
		if err != nil || len(page) < query.Limit {
			return spent, err
		}
	}
}

// start waits for a free worker and gives it e's session, unless one has that already.
func (r *runner) start(ctx context.Context, e store.Effect) error {
	r.mu.Lock()
	_, served := r.serving[e.Session]
	r.serving[e.Session] = served
	r.mu.Unlock()
	if served {
		return nil
	}
	r.crowded.Store(len(r.slots) == cap(r.slots))
	defer r.crowded.Store(false)
	select {
	case r.slots <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	r.workers.Go(func() {
		for next, more := e, true; more && r.attempt(ctx, next); {
			next, more = r.successor(ctx, &next)
		}
		r.mu.Lock()
		if r.serving[e.Session] {
			wake.Poke(r.poked)
		}
		delete(r.serving, e.Session)
		r.mu.Unlock()
		<-r.slots
	})
	return nil
}

// successor returns the effect after a finished one, if its worker may go on with
// that. It spares a long queue one sweep for each of its effects.
func (r *runner) successor(ctx context.Context, done *store.Effect) (next store.Effect, ok bool) {
	if r.crowded.Load() {
		return next, false
	}
	page, err := r.store.Effects(ctx, store.EffectQuery{Session: done.Session, After: done.Number, Limit: 1})
	if err != nil || len(page) == 0 {
		return next, false
	}
	next = page[0]
	if next.Status != store.EffectPending || !next.Due.IsZero() || r.config.Handlers[next.Type] == nil {
		return next, false
	}
	heads, err := r.store.OutboxHeads(ctx, []string{next.Session}) // [Retry] may have put another first
	return next, err == nil && heads[next.Session].Open == next.Number
}

// attempt tries an effect once, unless another runner is first, and reports whether it finished it.
func (r *runner) attempt(ctx context.Context, e store.Effect) (finished bool) {
	writes, cancel := grace.Extend(ctx)
	defer cancel()

	e, ok := r.claim(writes, &e)
	if !ok {
		return false
	}
	err := r.store.Insist(ctx, func() error { return r.held.Confirm(ctx) })
	attempted := err == nil && ctx.Err() == nil
	if attempted {
		err = r.call(ctx, &e)
		attempted = err == nil || ctx.Err() == nil && !errors.Is(err, r.held.Lost())
	}
	to := effects.Withdrawn(e.EffectProgress)
	if attempted {
		to = effects.Ended(e.EffectProgress, r.config.Retry, err)
		r.report(&e, to, err)
	}
	if r.update(writes, &e, to) != nil {
		return false
	}
	if !to.Due.IsZero() {
		wake.PokeAfter(r.poked, time.Until(to.Due))
	}
	return !to.Status.Open() && ctx.Err() == nil
}

// claim returns the whole effect if it has become this runner's. Only reading it tells,
// since a write whose answer was lost is refused when it is repeated.
func (r *runner) claim(ctx context.Context, e *store.Effect) (store.Effect, bool) {
	if err := r.update(ctx, e, effects.Begun(e.EffectProgress, r.held.Lease)); err != nil && !errors.Is(err, eventhub.ErrNotFound) {
		return *e, false
	}
	stored, err := effects.Fetch(ctx, r.store, func() (store.Effect, error) { return r.store.Find(ctx, e.ID) })
	return stored, err == nil && stored.Owner == r.held.Lease
}

func (r *runner) update(ctx context.Context, e *store.Effect, to store.EffectProgress) error {
	return r.store.Insist(ctx, func() error {
		return r.held.Write(ctx, func() error { return r.store.UpdateEffect(ctx, r.held.Lease, e.ID, e.EffectProgress, to) })
	})
}

func (r *runner) call(ctx context.Context, e *store.Effect) error {
	ctx, cancel := context.WithTimeout(ctx, r.config.Timeout)
	defer cancel()
	return effects.Call(func() error { return r.config.Handlers[e.Type](ctx, effectOf(e)) })
}

func (r *runner) report(e *store.Effect, to store.EffectProgress, err error) {
	if err == nil {
		return
	}
	log := effects.Failure(r.store.Log, err).With("type", e.Type, "id", e.ID, "session", e.Session, "attempt", e.Attempts)
	if to.Status == store.EffectFailed {
		log.Error("outbox: gave up on an effect")
	} else {
		log.Warn("outbox: the handler failed", "retry_in", to.Due.Sub(to.Updated))
	}
}
