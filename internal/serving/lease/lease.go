// Package lease holds a store's lease for as long as a piece of work goes on.
//
// [Acquire] takes the lease and renews it in the background. The holder then:
//   - runs its work under [Held.Bind], which ends the work once the lease is lost;
//   - passes the lease to the store with each write, through [Held.Write] or
//     [Held.Fence], so that the store refuses the writes of an old holder;
//   - calls [Held.Confirm] before anything that the store cannot refuse;
//   - calls [Held.Release] at the end.
//
// A lease has lapsed when its time is up. Fenced writes are then refused, but a
// renewal still succeeds. It is lost when its name has been taken or released, which
// is final. The holder learns of a loss only when the store refuses a renewal.
package lease

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// DefaultTTL is how long the work of a process that has died waits for another
// process to take it over.
const DefaultTTL = 15 * time.Second

const (
	// A lease is renewed renewalsPerTTL times in each TTL. After a renewal has failed,
	// the next comes sooner, at the rate of retriesPerTTL.
	renewalsPerTTL = 3
	retriesPerTTL  = 10
	// minRenewTimeout gives a slow store time to renew a lease whose TTL is very short.
	minRenewTimeout = time.Second
)

// Held is a lease that is renewed in the background until Release. A store that
// is down does not end it: fences keep the holder from doing harm meanwhile.
//
// Its methods are safe for concurrent use. No field but expires changes after Acquire.
type Held struct {
	store.Lease

	leases store.Leases
	ttl    time.Duration
	// expires is when the lease lapses by this process's clock. It counts from before
	// the store was asked, so it errs on the early side.
	expires atomic.Pointer[time.Time]

	// ctx ends when the lease is known to be lost, or is released. Its cause always
	// matches store.ErrLeaseLost.
	ctx context.Context
	end context.CancelCauseFunc
	// renewalsStopped is closed when the goroutine that renews has ended.
	renewalsStopped chan struct{}
}

// Acquire takes a name, or returns [store.ErrLeaseHeld]. The lease outlasts ctx, so
// the caller must call [Held.Release].
func Acquire(ctx context.Context, leases store.Leases, name string, ttl time.Duration) (*Held, error) {
	const force = false
	expires := time.Now().Add(ttl)
	lease, err := leases.AcquireLease(ctx, name, ttl, force)
	if err != nil {
		return nil, err
	}
	h := &Held{Lease: lease, leases: leases, ttl: ttl, renewalsStopped: make(chan struct{})}
	h.expires.Store(&expires)
	h.ctx, h.end = context.WithCancelCause(context.WithoutCancel(ctx))
	go h.keepRenewing()
	return h, nil
}

// keepRenewing runs until the lease is lost or released.
func (h *Held) keepRenewing() {
	defer close(h.renewalsStopped)
	wait := h.ttl / renewalsPerTTL
	for {
		if ended := backoff.Sleep(h.ctx, backoff.Jitter(wait)); ended != nil {
			return
		}
		ctx, cancel := context.WithTimeout(h.ctx, max(h.ttl, minRenewTimeout))
		err := h.Renew(ctx)
		cancel()
		if err == nil {
			wait = h.ttl / renewalsPerTTL
		} else {
			wait = h.ttl / retriesPerTTL
		}
	}
}

// Renew extends the lease now. If the lease is lost, it returns [store.ErrLeaseLost]
// and ends the contexts of [Held.Bind].
func (h *Held) Renew(ctx context.Context) error {
	expires := time.Now().Add(h.ttl)
	err := h.leases.RenewLease(ctx, h.Lease, h.ttl)
	switch {
	case err == nil:
		h.expires.Store(&expires)
	case errors.Is(err, store.ErrLeaseLost):
		h.end(err)
	}
	return err
}

// Lapsed reports whether the lease's time is up by this process's clock, or the lease
// is known to be lost. It does not ask the store.
func (h *Held) Lapsed() bool {
	return time.Until(*h.expires.Load()) <= 0 || h.ctx.Err() != nil
}

// Confirm returns nil if the lease has time left, or can be renewed. Call it
// before work that no fence can refuse.
func (h *Held) Confirm(ctx context.Context) error {
	if !h.Lapsed() {
		return nil
	}
	return h.Renew(ctx)
}

// Write runs write, which must pass the lease to the store as its fence. If the store
// refuses it only because the lease had lapsed, and nobody has taken the name, Write
// renews the lease and runs write again.
func (h *Held) Write(ctx context.Context, write func() error) error {
	for {
		err := write()
		if !errors.Is(err, store.ErrLeaseLost) || ctx.Err() != nil {
			return err
		}
		if err := h.Renew(ctx); err != nil {
			return err
		}
	}
}

// heldKey finds the *Held in a context.
type heldKey struct{}

// Fence returns a context whose commits to the log are fenced by the lease, and in
// which [From] finds it.
func (h *Held) Fence(ctx context.Context) context.Context {
	return context.WithValue(storage.WithFence(ctx, h.Lease), heldKey{}, h)
}

// From returns the lease of a context that [Held.Fence] made, or nil.
func From(ctx context.Context) *Held {
	held, _ := ctx.Value(heldKey{}).(*Held)
	return held
}

// Bind returns a context that ends with ctx, and also once the lease is known to be
// lost or is released. Its cause then matches [store.ErrLeaseLost]. The caller must
// call the returned function, which ends the context but leaves the lease held.
func (h *Held) Bind(ctx context.Context) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(h.ctx, func() { cancel(context.Cause(h.ctx)) })
	return ctx, func(cause error) {
		stop()
		cancel(cause)
	}
}

// Release stops the renewals and frees the name, unless somebody else has taken it. If
// the store does not answer, the lease runs out by itself.
func (h *Held) Release() {
	h.end(h.Lost())
	<-h.renewalsStopped
	ctx, cancel := grace.Detach(h.ctx)
	defer cancel()
	_ = h.leases.ReleaseLease(ctx, h.Lease)
}
