package fanout

import (
	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// Batch is what a reader does next. It may be empty.
type Batch[T any] struct {
	// Slots is valid until the reader's next call of Next or More. The first is
	// claimed already. Unless the reader is Batched, each other needs a Claim.
	Slots []Slot[T]
	// Skipped counts the items lost just before these.
	Skipped int64
	// Err ends the reading. It is ErrClosed, ErrFull after a disconnect, or the error
	// given to Abort. Only Next sets it, and only in a batch that holds nothing else.
	Err error
}

// Next acknowledges the items claimed so far, and waits for up to limit more. It
// returns without items after a [Reader.Poke], to report a skip, and once cancel,
// which may be nil, is closed.
func (r *Reader[T]) Next(cancel <-chan struct{}, limit int) Batch[T] {
	return r.read(cancel, limit, true)
}

// More is [Reader.Next] for a reader that gathers items before it works on them.
// It acknowledges nothing. It returns an empty batch rather than keep a flush
// waiting, and also when the reader is at its end.
func (r *Reader[T]) More(cancel <-chan struct{}, limit int) Batch[T] {
	return r.read(cancel, limit, false)
}

// Poke makes the present or the next call of [Reader.Next] return, with or without items.
func (r *Reader[T]) Poke() {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	r.poked = true
	r.wake()
}

// read is Next if ack is set, and More otherwise. It takes the lock.
func (r *Reader[T]) read(cancel <-chan struct{}, limit int, ack bool) Batch[T] {
	r.bus.mu.Lock()
	defer r.unlockAndWake()
	r.unlink() // It is no longer busy with the last batch.
	r.unpin()

	if ack {
		r.counts.acked = r.claimed()
		r.countDelivered(r.counts.acked)
		// A flush also waits until the reader has reported its losses. So skipped
		// items count only once a batch has told of them, and a reader at its end
		// leaves its flushes to Release.
		if !r.atEnd() {
			r.completeFlushes(r.position.load() - r.counts.unreported)
		}
	}

	for {
		batch, ready := r.claimBatch(int64(limit), ack)
		r.waiters.room.broadcast()
		if !ready && !wake.IsClosed(cancel) {
			r.park(cancel)
			continue
		}
		// A caller of More has the items that it gathered earlier to work on.
		hasWork := ready || !ack
		if hasWork && batch.Err == nil {
			r.markBusy()
		}
		return batch
	}
}

// claimBatch returns what r does next, and ends any freeze of its position. It
// returns false, and an empty batch, if there is nothing to do but wait.
func (r *Reader[T]) claimBatch(limit int64, ack bool) (batch Batch[T], ready bool) {
	position := r.position.load()
	r.seek(position)
	batch.Skipped = r.counts.unreported
	r.counts.unreported = 0

	// A batch stops at a flush's marker, so that a later item cannot hold up the flush.
	for _, marker := range r.waiters.flushes {
		limit = min(limit, marker.position-position)
	}

	switch {
	case r.atEnd():
		// The error waits until the reader has dealt with all that came before it.
		if ack && batch.Skipped == 0 {
			batch.Err = r.ending.err
		}
		ready = true
	case limit <= 0:
		// The reader is at a marker, and must come back to acknowledge.
		ready = true
	case position < r.queue.count:
		s := r.currentSegment()
		r.pin(s)
		batch.Slots = s.slice(position, limit)
		if r.options.Batched {
			position += int64(len(batch.Slots))
		} else {
			position++
		}
		ready = true
	default:
		ready = batch.Skipped > 0
	}
	r.position.resume(position)

	if ack && r.poked {
		r.poked = false
		ready = true
	}
	return batch, ready
}

// park releases the lock and sleeps until r is woken or cancel is closed. There
// may still be nothing to do after it.
func (r *Reader[T]) park(cancel <-chan struct{}) {
	r.queue.parked.add(r)
	r.queue.trim()
	r.unlockAndWake()

	if cancel == nil {
		<-r.wakeup // A plain receive costs less than a select.
	} else {
		select {
		case <-r.wakeup:
		case <-cancel:
		}
	}

	r.bus.mu.Lock()
	r.unlink()
	q := r.queue
	if q.leader != r {
		return
	}
	// The leader wakes the rest of its queue, but only when it releases the lock,
	// so that it keeps no sender waiting meanwhile.
	q.leader = nil
	for q.parked.first != nil {
		other := q.parked.first
		other.unlink()
		r.toWake = append(r.toWake, other)
	}
}

// unlockAndWake releases the lock, and then wakes the readers that r took off the
// parked list as their leader. It is for the reading goroutine.
func (r *Reader[T]) unlockAndWake() {
	r.bus.mu.Unlock()
	for i, other := range r.toWake {
		other.wake()
		r.toWake[i] = nil // Let it be collected.
	}
	r.toWake = r.toWake[:0]
}
