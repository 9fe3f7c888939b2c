// Package lease holds a store's lease for as long as a piece of work goes on.
package lease

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// DefaultTTL is how long the work of a process that has died waits for another.
const DefaultTTL = 15 * time.Second

// Held is a lease that is renewed in the background until Release. A store that
// is down does not end it: fences keep the holder from doing harm meanwhile.
type Held struct {
	storage.Lease

	leases  storage.Leases
	ttl     time.Duration
	until   atomic.Pointer[time.Time] // by this process's clock
	ctx     context.Context
	end     context.CancelCauseFunc
	stopped chan struct{}
}

// Acquire takes a name, or returns [storage.ErrLeaseHeld].
func Acquire(ctx context.Context, leases storage.Leases, name string, ttl time.Duration) (*Held, error) {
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
	} else if errors.Is(err, storage.ErrLeaseLost) {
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
		if !errors.Is(err, storage.ErrLeaseLost) || ctx.Err() != nil {
			return err
		}
		if err = h.Renew(ctx); err != nil {
			return err
		}
	}
}

// Bind returns a context that also ends, with [storage.ErrLeaseLost] as its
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
	ctx, cancel := Grace(h.ctx)
	defer cancel()
	_ = h.leases.ReleaseLease(ctx, h.Lease)
}

const grace = 5 * time.Second

// Grace returns a context for the last writes of work whose own context has ended.
func Grace(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), grace)
}

// Linger returns a context that outlives ctx for a moment, for a write that a shutdown
// must not cut short, such as the one that keeps finished work from being repeated.
func Linger(ctx context.Context) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		_ = backoff.Sleep(longer, grace)
		cancel()
	})
	return longer, func() {
		stop()
		cancel()
	}
}
