package fanout

import (
	"context"
	"sync/atomic"
	"time"
)

// Policy is what happens when a reader's backlog is at its limit.
type Policy uint8

// The policies.
const (
	Skip Policy = iota
	Wait
	Disconnect
)

// Options describe a reader.
type Options struct {
	Name   string
	Limit  int64 // on the bytes of the items that it has not yet claimed
	Policy Policy
	// Batched makes the reader claim all items of a batch at once.
	Batched bool
	// OnStuck is called on another goroutine, once for each item that takes too long.
	OnStuck func(time.Duration)
	// OnDisconnect is called under the bus's lock when that policy ends the reader.
	OnDisconnect func()
}

// frozen in Reader.next makes Claim fail, and so sends the reader to the lock.
// Until it gets there, whoever holds the lock may move its position.
const frozen = 1 << 62

// Reader is one position in a queue. Next, More and Claim are for one goroutine
// at a time; any may call the other methods.
type Reader[T any] struct {
	bus     *Bus[T]
	options Options
	number  int64
	wake    chan struct{}
	done    chan struct{}

	next     atomic.Int64 // the position of the first unclaimed item
	expected int64        // what the reading goroutine last put in next
	toWake   []*Reader[T] // for the reading goroutine, once it has unlocked
	// Failed and Ignored count claimed items that were not delivered after all.
	Failed, Ignored atomic.Int64
	// Bypassing counts the unfinished work that did not come through the queue,
	// and Bypassed what was delivered of it.
	Bypassing, Bypassed atomic.Int64

	// The bus's lock guards the rest.
	link[T]
	watch
	queue      *queue[T]
	segment    *segment[T] // holds the position; nil for the queue's head
	pinned     *segment[T]
	start      int64
	skipped    int64
	unreported int64 // skipped since the last batch
	dropped    int64 // lost at the end
	lost       T     // the first of them
	acked      int64 // claimed items that are finished
	delivered  int64 // the finished items known to have been delivered
	poked      bool
	ending     error
	goroutine  uint64
	room       chan struct{} // closed when the backlog may have shrunk
	flushes    []flushTarget[T]
	waitingFor []*Reader[T]
}

// Attach adds a reader, which gets the items sent from now on.
func (b *Bus[T]) Attach(route Route[T], options Options) (*Reader[T], error) {
	options.Limit = min(options.Limit, frozen)
	r := &Reader[T]{bus: b, options: options, wake: make(chan struct{}, 1), done: make(chan struct{})}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.state == draining && b.caller(context.Background()) == nil || b.state == closed {
		return nil, ErrClosed
	}
	b.attached++
	b.readers[r] = struct{}{}
	b.queueFor(route).join(r)
	r.number, r.start = b.attached, r.queue.count
	r.next.Store(r.start)
	return r, nil
}

// Batch is what a reader does next.
type Batch[T any] struct {
	// Slots is valid until the reader's next call of Next or More. The first is
	// claimed already; unless the reader is Batched, each other needs a Claim.
	Slots []Slot[T]
	// Skipped counts the items lost just before these.
	Skipped int64
	// Err ends the reading: ErrClosed, or ErrFull after a disconnect.
	Err error
}

// Next declares the items claimed so far finished and waits for up to limit
// more. The batch is empty after a Poke, and once cancel is closed.
func (r *Reader[T]) Next(cancel <-chan struct{}, limit int) Batch[T] {
	return r.read(cancel, limit, true)
}

// More is Next for a reader that gathers items before it works on them. It
// finishes nothing, and returns an empty batch rather than keep Flush waiting.
func (r *Reader[T]) More(cancel <-chan struct{}, limit int) Batch[T] {
	return r.read(cancel, limit, false)
}

// Claim takes the next slot of the batch. If it fails, the rest of the batch is
// void and the reader must call Next.
func (r *Reader[T]) Claim() bool {
	r.expected++
	return r.next.CompareAndSwap(r.expected-1, r.expected)
}

func (r *Reader[T]) read(cancel <-chan struct{}, limit int, ack bool) Batch[T] {
	r.bus.mu.Lock()
	defer r.unlock()
	r.unlink()
	if r.pinned != nil {
		r.pinned.pins--
		r.pinned = nil
	}
	if ack {
		r.acked = r.claimed()
		r.countDelivered(r.acked)
		if !r.atEnd() { // there Release does it, once the reader has said why it ended
			r.finishFlushes(r.position() - r.unreported)
		}
	}
	for canceled := false; ; {
		batch, ok := r.take(int64(limit), ack)
		if canceled = canceled || !ok && isClosed(cancel); ok || canceled {
			if batch.Err == nil && (ok || !ack) {
				r.startWork()
			}
			broadcast(&r.room)
			return batch
		}
		broadcast(&r.room)
		canceled = r.park(cancel)
	}
}

// take returns false if there is nothing to do but wait.
func (r *Reader[T]) take(limit int64, ack bool) (batch Batch[T], ok bool) {
	position := r.position()
	r.seek(position)
	batch.Skipped, r.unreported = r.unreported, 0
	for _, f := range r.flushes {
		limit = min(limit, f.position-position) // so that a later item cannot hold up a flush
	}
	switch {
	case r.atEnd():
		if ok = true; ack && batch.Skipped == 0 {
			batch.Err = r.ending
		}
	case limit <= 0:
		ok = true
	case position < r.queue.count:
		s := r.current()
		from := position - s.first
		batch.Slots, ok = s.slots[from:from+min(limit, int64(len(s.slots))-from)], true
		r.pinned = s
		s.pins++
		if position++; r.options.Batched {
			position += int64(len(batch.Slots) - 1)
		}
	}
	r.expected = position
	r.next.Store(position)
	if ack && r.poked {
		ok, r.poked = true, false
	}
	return batch, ok || batch.Skipped > 0
}

// park waits, without the lock, and reports whether cancel ended the wait.
func (r *Reader[T]) park(cancel <-chan struct{}) (canceled bool) {
	r.queue.parked.add(r)
	r.queue.trim()
	r.unlock()
	if cancel == nil {
		<-r.wake
	} else {
		select {
		case <-r.wake:
		case <-cancel:
			canceled = true
		}
	}
	r.bus.mu.Lock()
	r.unlink()
	if q := r.queue; q.leader == r {
		for q.leader = nil; q.parked.first != nil; q.parked.first.unlink() {
			r.toWake = append(r.toWake, q.parked.first)
		}
	}
	return canceled
}

func (r *Reader[T]) unlock() {
	r.bus.mu.Unlock()
	for i, other := range r.toWake {
		other.signal()
		r.toWake[i] = nil
	}
	r.toWake = r.toWake[:0]
}

func (r *Reader[T]) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// Poke makes Next return, with or without items.
func (r *Reader[T]) Poke() {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	r.poked = true
	r.signal()
}

// Push queues item for a reader whose route has no key. It never waits, and
// does nothing once the reader is ending.
func (r *Reader[T]) Push(item *T, size int) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	if r.ending == nil {
		r.bus.pushed++
		r.queue.add(item, int64(size))
	}
}

// Span returns the reader's position and that of the end of its queue.
func (r *Reader[T]) Span() (position, end int64) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	return r.position(), r.queue.count
}

func (r *Reader[T]) position() int64 { return r.next.Load() &^ frozen }
func (r *Reader[T]) freeze() int64   { return r.next.Or(frozen) &^ frozen }
func (r *Reader[T]) atEnd() bool     { return r.ending != nil && r.position() == r.queue.count }
func (r *Reader[T]) claimed() int64  { return r.position() - r.start - r.skipped }

func (r *Reader[T]) current() *segment[T] {
	if r.segment != nil {
		return r.segment
	}
	return r.queue.head
}

// seek moves r.segment on to the one that holds position.
func (r *Reader[T]) seek(position int64) {
	for s := r.current(); s != nil && s.next != nil && position >= s.end(); s = r.segment {
		r.segment = s.next
		if s.unread--; s.unread == 0 {
			r.queue.trim()
		}
	}
}

// offset returns the queue's byte count before the reader's position.
func (r *Reader[T]) offset() int64 {
	if s := r.current(); s != nil {
		return s.offset(r.position())
	}
	return r.queue.bytes
}
