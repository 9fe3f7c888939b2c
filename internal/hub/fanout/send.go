package fanout

import (
	"context"
	"fmt"
)

// maxExcess is how far, in bytes, a sender that cannot wait without deadlock may
// take a backlog past its limit.
const maxExcess = 128 << 20

// pendingSends tracks the calls of BeginSend that have not been finished. Drain
// waits for them. The bus's lock guards it.
type pendingSends struct {
	count       int
	allFinished condition // Broadcast when count falls to 0.
}

// Send queues a copy of item for every reader whose route selects it. If one of
// those has a full backlog and the policy [Wait], Send first waits for room, as
// long as ctx allows. After an error no reader gets the item.
//
// Both functions run under the bus's lock and may be nil. prepare runs first, and
// completes the item. accept runs once nothing else can refuse the item. If it
// returns false, the item is not queued and Send returns nil.
func (b *Bus[T]) Send(ctx context.Context, to Address, item *T, size int, prepare func(), accept func() bool) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if prepare != nil {
		prepare()
	}
	if err := b.admit(ctx, to, item, int64(size)); err != nil {
		return err
	}
	if accept == nil || accept() {
		b.enqueue(item, int64(size))
	}
	return nil
}

// BeginSend is the first half of a [Bus.Send]: it waits for room, and queues nothing
// yet. If it returns nil the caller must call [Bus.FinishSend], and [Bus.Drain]
// keeps the bus open for that.
func (b *Bus[T]) BeginSend(ctx context.Context, to Address, item *T, size int, prepare func()) error {
	return b.Send(ctx, to, item, size, prepare, func() bool {
		b.pendingSends.count++
		return false
	})
}

// FinishSend is the second half of a send. It queues item, unless that is nil or the
// bus has closed. It never waits, so it may take a backlog past its limit.
func (b *Bus[T]) FinishSend(to Address, item *T, size int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if item != nil && b.state != closed {
		b.routes.match(to, item)
		b.enqueue(item, int64(size))
	}
	b.pendingSends.count--
	if b.pendingSends.count == 0 {
		b.pendingSends.allFinished.broadcast()
	}
}

// Push queues a copy of item for a reader whose route has no key. It never waits,
// and does nothing once the reader is ending.
func (r *Reader[T]) Push(item *T, size int) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	if r.ending.err == nil {
		r.bus.pushed++
		r.queue.add(item, int64(size))
	}
}

// enqueue adds item to the queues that it has just been matched to.
func (b *Bus[T]) enqueue(item *T, size int64) {
	b.sent++
	for _, q := range b.routes.matched {
		q.add(item, size)
	}
}

// admit returns nil once item may be added to all of its queues, which are then in
// b.routes.matched. It may release the lock in between.
func (b *Bus[T]) admit(ctx context.Context, to Address, item *T, size int64) error {
	// Identifying the caller is slow, and the usual send has no need of it.
	b.routes.match(to, item)
	full, _ := b.findFullReader(nil, size) // It cannot fail without a caller.
	if full == nil && b.state == open {
		return nil
	}

	caller := b.identifyCaller(ctx)
	for {
		if !b.isOpenTo(caller) {
			return ErrClosed
		}
		// The lock has been released, so the last match is out of date.
		b.routes.match(to, item)
		full, err := b.findFullReader(caller, size)
		if err != nil {
			return err
		}
		if full == nil {
			return nil
		}
		if err := b.awaitRoom(ctx, caller, full); err != nil {
			return err
		}
	}
}

// isOpenTo reports whether the bus still accepts items from caller, which is nil
// for a caller that is no reader.
func (b *Bus[T]) isOpenTo(caller *Reader[T]) bool {
	if b.state == draining {
		return caller != nil
	}
	return b.state == open
}

// findFullReader returns a reader that caller has to wait for before it adds size
// bytes to the matched queues, or nil. It passes over a reader that is itself
// waiting for caller, and fails if that one is too far over its limit.
//
// The reader that it returns is frozen. That reader therefore comes back for the
// lock after its present item, and then announces that it may have room.
func (b *Bus[T]) findFullReader(caller *Reader[T], size int64) (*Reader[T], error) {
	for _, q := range b.routes.matched {
		if q.bytes+size <= q.safeUpTo {
			continue
		}
		for _, r := range q.readers {
			if r.options.Policy != Wait || r.excess(size) <= 0 {
				continue
			}
			r.position.freeze()
			excess := r.excess(size)
			if excess <= 0 {
				continue // It claimed more before it was frozen.
			}
			if !r.waitsFor(caller) {
				return r, nil
			}
			if excess > maxExcess {
				return nil, fmt.Errorf("%w: %q is far over its limit, and waiting for it would deadlock",
					ErrFull, r.options.Name)
			}
		}
	}
	return nil, nil
}

// awaitRoom releases the lock until full may have room, or the bus has closed to
// caller. It returns an error only if ctx ends first.
func (b *Bus[T]) awaitRoom(ctx context.Context, caller, full *Reader[T]) error {
	closedToCaller := b.closed
	if caller == nil {
		closedToCaller = b.draining
	}
	room := full.waiters.room.next()
	caller.startWaiting(full)
	b.mu.Unlock()

	var err error
	select {
	case <-room:
	case <-closedToCaller:
	case <-ctx.Done():
		err = fmt.Errorf("eventhub: the backlog of %q is full: %w", full.options.Name, context.Cause(ctx))
	}

	b.mu.Lock()
	caller.stopWaiting(full)
	return err
}
