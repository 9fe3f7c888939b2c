package fanout

import (
	"math"

	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// ending says whether and why a reader ends. The bus's lock guards it.
//
// A reader begins to end when it is finished, aborted or disconnected, or when its
// bus closes. From then on no item is queued for it. Next returns err once the
// reader has no backlog, and its user then calls Release.
type ending[T any] struct {
	// err is nil until the reader begins to end. The first error stays.
	err error
	// dropped counts the items lost to an abort, and firstDropped is the oldest.
	dropped      int64
	firstDropped T
}

// begin records why the reader ends, unless it is ending already.
func (e *ending[T]) begin(err error) {
	if e.err == nil {
		e.err = err
	}
}

// atEnd reports whether r is ending and has no backlog left.
func (r *Reader[T]) atEnd() bool {
	return r.ending.err != nil && r.position.load() == r.queue.count
}

// Finish stops new items from reaching r. It still gets its backlog, and then
// [ErrClosed].
func (r *Reader[T]) Finish() {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	if r.ending.err != nil {
		return
	}
	r.ending.begin(ErrClosed)
	r.wake()
	r.waiters.room.broadcast()
	if len(r.queue.readers) == 1 {
		r.bus.routes.remove(r.queue)
		return
	}
	r.moveBacklogToOwnQueue()
}

// moveBacklogToOwnQueue copies the backlog of r to a queue that no sender reaches,
// and moves r there at the same position. The shared queue goes on growing for its
// other readers, and r must neither see those items nor keep them alive.
func (r *Reader[T]) moveBacklogToOwnQueue() {
	position := r.position.freeze()
	own := &queue[T]{
		bus:     r.bus,
		count:   position,
		readers: []*Reader[T]{r},
	}
	for s := r.currentSegment(); s != nil; s = s.next {
		for ; position < s.end(); position++ {
			slot := &s.slots[position-s.first]
			size := slot.end - s.offset(position)
			own.append(&slot.Item, size)
		}
	}
	r.queue.leave(r)
	r.queue = own
	r.segment = nil // It starts at the head.
}

// Abort drops the backlog of r. [Reader.Next] then returns err, or the earlier
// error if r was ending already.
func (r *Reader[T]) Abort(err error) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	r.abort(err)
}

// abort moves r to an empty queue that no sender reaches, at the same position.
func (r *Reader[T]) abort(err error) {
	position := r.position.freeze()
	if position < r.queue.count {
		r.ending.dropped = r.queue.count - position
		r.ending.firstDropped = r.itemAt(position)
	}
	r.queue.leave(r)
	empty := &queue[T]{bus: r.bus, count: position}
	empty.join(r)

	r.ending.begin(err)
	r.waiters.room.broadcast()
	r.wake()
}

// Dropped returns how many items r lost when it was aborted or disconnected.
func (r *Reader[T]) Dropped() int64 {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	return r.ending.dropped
}

// Release removes r from the bus for good. It drops any backlog, and no flush
// waits for r any longer. It may be called more than once.
func (r *Reader[T]) Release() {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	if wake.IsClosed(r.done) {
		return
	}
	r.abort(ErrClosed)
	r.unlink()
	r.completeFlushes(math.MaxInt64)
	r.bus.readers.remove(r)
	close(r.done)
}

// Done returns a channel that [Reader.Release] closes.
func (r *Reader[T]) Done() <-chan struct{} { return r.done }
