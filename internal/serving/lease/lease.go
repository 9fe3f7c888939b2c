// Package lease holds a store's lease for as long as a piece of work goes on.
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

// DefaultTTL is how long the work of a process that has died waits for another.
const DefaultTTL = 15 * time.Second

// Held is a lease that is renewed in the background until Release. A store that
// is down does not end it: fences keep the holder from doing harm meanwhile.
type Held struct {
	store.Lease

	leases  store.Leases
	ttl     time.Duration
	until   atomic.Pointer[time.Time] // by this process's clock
	ctx     context.Context
	end     context.CancelCauseFunc
	stopped chan struct{}
}

// Acquire takes a name, or returns [store.ErrLeaseHeld].
func Acquire(ctx context.Context, leases store.Leases, name string, ttl time.Duration) (*Held, error) {
	until := time.Now().Add(ttl)
	lease, err := leases.AcquireLease(ctx, name, ttl, false)
	if err != nil {
		return nil, err
	}
	h := &Held{Lease: lease, leases: leases, ttl: ttl, stopped: make(chan struct{})}
	h.until.Store(&until)
	h.ctx, h.end = context.WithCancelCause(context.WithoutCancel(ctx))
	go h.keep()
	return h, nil
}

func (h *Held) keep() {
	defer close(h.stopped)
	for pause := h.ttl / 3; backoff.Sleep(h.ctx, backoff.Jitter(pause)) == nil; {
		ctx, cancel := context.WithTimeout(h.ctx, max(h.ttl, time.Second))
		if pause = h.ttl / 3; h.Renew(ctx) != nil {
			pause = h.ttl / 10
		}
		cancel()
	}
}

// Renew extends the lease now, and so finds out whether somebody has taken it.
func (h *Held) Renew(ctx context.Context) error {
	until := time.Now().Add(h.ttl)
	err := h.leases.RenewLease(ctx, h.Lease, h.ttl)
	if err == nil {
		h.until.Store(&until)
	} else if errors.Is(err, store.ErrLeaseLost) {
		h.end(err)
	}
	return err
}

// Lapsed reports whether the lease may have ended.
func (h *Held) Lapsed() bool { return time.Until(*h.until.Load()) <= 0 || h.ctx.Err() != nil }

// Confirm returns nil if the lease has time left, or can be renewed. Call it
// before work that no fence can refuse.
func (h *Held) Confirm(ctx context.Context) error {
	if !h.Lapsed() {
		return nil
	}
	return h.Renew(ctx)
}

// Write runs a fenced write. If that is refused only because the lease's time was
// up, and nobody has taken the name, it renews the lease and writes again.
func (h *Held) Write(ctx context.Context, write func() error) error {
	for {
		err := write()
		if !errors.Is(err, store.ErrLeaseLost) || ctx.Err() != nil {
			return err
		}
		if err = h.Renew(ctx); err != nil {
			return err
		}
	}
}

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

// Bind returns a context that also ends, with [store.ErrLeaseLost] as its
// cause, once the lease is known to be lost.
func (h *Held) Bind(ctx context.Context) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(h.ctx, func() { cancel(context.Cause(h.ctx)) })
	return ctx, func(cause error) {
		stop()
		cancel(cause)
	}
}

// Release frees the name. If the store does not answer, the lease runs out by itself.
func (h *Held) Release() {
	h.end(h.Lost())
	<-h.stopped
	ctx, cancel := grace.Detach(h.ctx)
	defer cancel()
	_ = h.leases.ReleaseLease(ctx, h.Lease)
}
