package outbox

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// sweepPageSize is how many ready effects a sweep reads at a time.
const sweepPageSize = 256

// runner does effects for as long as it holds one lease. [Run] makes a new runner
// for each lease that it acquires.
//
// The goroutine that calls run is the sweeper. It asks the store for the effects that
// are ready, and starts a worker goroutine for the session of each. A worker claims
// its effect, calls the handler and stores the result (attempt.go). It then goes on
// with the session's next effect, or exits.
//
// A session has at most one worker in a runner. Between runners the store decides: a
// claim writes the runner's lease into the effect as its owner, and another runner can
// claim that effect only once the lease has run out. Every write is fenced by the
// lease, so a runner that has been replaced stores nothing.
type runner struct {
	// These fields never change.
	backend effects.Backend
	config  Config
	types   []string // the keys of config.Handlers, sorted
	held    *lease.Held

	workers sync.WaitGroup
	// slots holds a value for each worker. Only the sweeper adds one.
	slots chan struct{}
	// slotWanted is set while the sweeper waits for a slot. Workers then exit after
	// their current effect, so that long queues do not starve the other sessions.
	slotWanted atomic.Bool
	// sweepAgain asks the sweeper for a sweep before the next poll.
	sweepAgain chan struct{}

	mu sync.Mutex
	// serving has the sessions that have a worker or are about to get one.
	serving map[string]servedSession
}

// servedSession is what a runner knows of a session that has a worker.
type servedSession struct {
	// skipped says that a sweep has passed the session over because it has a worker.
	skipped bool
}

func newRunner(backend effects.Backend, config Config, held *lease.Held) *runner {
	return &runner{
		backend:    backend,
		config:     config,
		types:      slices.Sorted(maps.Keys(config.Handlers)),
		held:       held,
		slots:      make(chan struct{}, config.Concurrency),
		sweepAgain: make(chan struct{}, 1),
		serving:    map[string]servedSession{},
	}
}

// run sweeps until ctx ends, the lease is lost or the store closes. It waits for the
// workers, and returns why it has stopped.
func (r *runner) run(ctx context.Context) error {
	ctx, stop := r.held.Bind(r.held.Fence(ctx))
	err := r.backend.Watch(ctx, r.config.PollInterval, r.sweepAgain, func(bool) (time.Duration, error) {
		return r.sweep(ctx)
	})
	stop(err)
	r.workers.Wait()
	return context.Cause(ctx)
}

// sweep dispatches every effect that is ready, which is at most one of each session.
// It returns the time spent in the store, without the waits for a slot or a retry.
func (r *runner) sweep(ctx context.Context) (time.Duration, error) {
	var spent time.Duration
	query := store.ReadyQuery{Types: r.types, Limit: sweepPageSize}
	for {
		var attemptBegan time.Time
		page, err := retry.Fetch(ctx, r.backend.RetryPolicy(), func() ([]store.Effect, error) {
			attemptBegan = time.Now()
			query.Now = attemptBegan
			return r.backend.ReadyEffects(ctx, query)
		})
		spent += time.Since(attemptBegan)
		if err != nil {
			return spent, err
		}
		for _, effect := range page {
			if err := r.dispatch(ctx, effect); err != nil {
				return spent, err
			}
			query.After = effect.Number
		}
		if len(page) < sweepPageSize {
			return spent, nil
		}
	}
}

// dispatch waits for a free slot and starts a worker for an effect, unless its session
// has a worker already. It fails only when ctx ends.
func (r *runner) dispatch(ctx context.Context, effect store.Effect) error {
	if !r.reserveSession(effect.Session) {
		return nil
	}
	r.slotWanted.Store(len(r.slots) == cap(r.slots))
	defer r.slotWanted.Store(false)
	select {
	case r.slots <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	r.workers.Go(func() {
		r.serveSession(ctx, effect)
		r.releaseSession(effect.Session)
		<-r.slots
	})
	return nil
}

// reserveSession reports whether the caller may start a worker for a session. If the
// session has one, it records that a sweep has skipped the session.
func (r *runner) reserveSession(session string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, hasWorker := r.serving[session]; hasWorker {
		r.serving[session] = servedSession{skipped: true}
		return false
	}
	r.serving[session] = servedSession{}
	return true
}

// releaseSession records that a session's worker is done. If a sweep has skipped the
// session, the effect that it saw may still be waiting, so another sweep is asked for.
func (r *runner) releaseSession(session string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.serving[session].skipped {
		wake.Poke(r.sweepAgain)
	}
	delete(r.serving, session)
}

// serveSession is the body of a worker. It attempts an effect, and then as many of the
// session's following effects as it can, which spares a long queue one sweep for each.
func (r *runner) serveSession(ctx context.Context, effect store.Effect) {
	for {
		finished := r.attempt(ctx, &effect)
		if !finished || ctx.Err() != nil || r.slotWanted.Load() {
			return
		}
		next, ok := r.nextReady(ctx, &effect)
		if !ok {
			return
		}
		effect = next
	}
}

// nextReady returns the effect that follows a finished one in its session, if this
// runner can attempt it at once. In every other case, a failure of the store included,
// the session is left to a later sweep.
func (r *runner) nextReady(ctx context.Context, finished *store.Effect) (store.Effect, bool) {
	page, err := r.backend.Effects(ctx, store.EffectQuery{Session: finished.Session, After: finished.Number, Limit: 1})
	if err != nil || len(page) == 0 {
		return store.Effect{}, false
	}
	next := page[0]
	ready := next.Status == store.EffectPending && next.Due.IsZero()
	if !ready || r.config.Handlers[next.Type] == nil {
		return store.Effect{}, false
	}
	// Retry may have reopened an earlier effect, which then goes first.
	heads, err := r.backend.OutboxHeads(ctx, []string{next.Session})
	if err != nil || heads[next.Session].Open != next.Number {
		return store.Effect{}, false
	}
	return next, true
}
