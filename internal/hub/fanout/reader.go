package fanout

import (
	"context"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// maxLimit caps Options.Limit, so that adding it to a byte count cannot overflow.
const maxLimit = 1 << 62

// Options describe a reader.
type Options struct {
	// Name identifies the reader in errors and in [Stats].
	Name string
	// Limit is the most bytes that the reader's unclaimed items may take.
	Limit int64
	// Policy says what happens at the limit.
	Policy Policy
	// Batched makes the reader claim all items of a batch at once, so it does not
	// call [Reader.Claim].
	Batched bool
	// OnStuck, if set, is called once for each item that takes too long, with the
	// time so far. It runs on the watchdog's goroutine, without the lock.
	OnStuck func(time.Duration)
	// OnDisconnect, if set, is called under the bus's lock when the policy
	// [Disconnect] ends the reader.
	OnDisconnect func()
}

// Reader is one position in a queue. [Reader.Next], [Reader.More] and
// [Reader.Claim] are for one goroutine at a time, the reading goroutine. Any
// goroutine may call the other methods, unless they say otherwise.
//
// Between Attach and Release a reader is in one of three states:
//
//   - It is busy, and on the bus's busy list, from when Next or More gives it
//     something to do until it calls either again.
//   - It is parked, and on its queue's parked list, while it sleeps in Next or More.
//   - Otherwise it is on no list: it has not begun to read, has just been woken,
//     was given nothing because its wait was canceled, or has reached its end.
type Reader[T any] struct {
	// Attach sets these, and they never change.
	bus     *Bus[T]
	options Options
	number  int64         // Its rank in the order of attaching, by which Stats sorts.
	wakeup  chan struct{} // Holds at most one wake-up, which may be a stale one.
	done    chan struct{} // Closed by Release.

	// These are used without the lock. The position stays away from the guarded
	// fields, which senders write, so that they do not slow Claim down.
	position position
	toWake   []*Reader[T] // The readers that the reading goroutine, as leader, has yet to wake.
	Outcomes

	// The bus's lock guards the rest.
	link  link[T]
	watch stuckWatch
	place[T]
	counts  counts
	ending  ending[T]
	poked   bool // Poke has been called, and Next has not yet returned for it.
	waiters waiters[T]
	caller  callerState[T]
}

// waiters is how a reader reaches those that wait for it. The bus's lock guards it.
type waiters[T any] struct {
	// room wakes the senders that wait for the reader. It is broadcast whenever
	// their reason to wait may have gone, and they then check again.
	room condition
	// flushes has a marker for each flush that is waiting for the reader.
	flushes []flushMarker[T]
}

// Attach adds a reader, which gets the items sent from now on. Its user must call
// [Reader.Release] in the end. While the bus drains, only a reader's own goroutine
// may attach another.
func (b *Bus[T]) Attach(route Route[T], options Options) (*Reader[T], error) {
	options.Limit = min(options.Limit, maxLimit)
	r := &Reader[T]{
		bus:     b,
		options: options,
		wakeup:  make(chan struct{}, 1),
		done:    make(chan struct{}),
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	var caller *Reader[T]
	if b.state == draining {
		caller = b.identifyCaller(context.Background())
	}
	if !b.isOpenTo(caller) {
		return nil, ErrClosed
	}
	b.readers.add(r)
	q := b.queueFor(route)
	q.join(r)
	r.counts.start = q.count
	r.position.resume(q.count)
	return r, nil
}

// Span returns the reader's position and that of the end of its queue.
func (r *Reader[T]) Span() (position, end int64) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	return r.position.load(), r.queue.count
}

// Unclaimed returns the first item that was queued for r and that r has not
// claimed, whether it is still queued or was dropped when r was aborted. It is
// for the reading goroutine.
func (r *Reader[T]) Unclaimed() (first T, ok bool) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	if position := r.position.load(); position < r.queue.count {
		return r.itemAt(position), true
	}
	return r.ending.firstDropped, r.ending.dropped > 0
}

// wake ends the sleep of r in park or, if r is awake, its next one. It needs no lock.
func (r *Reader[T]) wake() { wake.Poke(r.wakeup) }

// isBusy reports whether r is working on what Next or More gave it.
func (r *Reader[T]) isBusy() bool { return r.link.list == &r.bus.busy }
