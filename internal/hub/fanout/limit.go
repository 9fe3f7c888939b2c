package fanout

import (
	"math"
	"slices"
)

// Policy is what happens when a reader's backlog is at its limit.
type Policy uint8

const (
	// Skip drops the reader's oldest unclaimed items. See [Batch.Skipped].
	Skip Policy = iota
	// Wait makes senders wait for room.
	Wait
	// Disconnect drops the reader's backlog, and ends the reader with [ErrFull].
	Disconnect
)

// Skipping frees a little more room than is needed, which spares most later sends
// that work. The extra is a fraction of the limit, up to a maximum in bytes.
const (
	skipSlackDivisor = 32
	maxSkipSlack     = 32 << 10
)

// enforceLimits makes room for size more bytes with the readers that skip or
// disconnect, and brings q.safeUpTo up to date.
func (q *queue[T]) enforceLimits(size int64) {
	q.safeUpTo = math.MaxInt64
	// The loop goes backward because a disconnect removes the reader from the slice.
	for _, r := range slices.Backward(q.readers) {
		if r.options.Policy != Wait && r.excess(size) > 0 {
			r.makeRoom(size)
		}
		disconnected := r.queue != q
		if !disconnected {
			q.safeUpTo = min(q.safeUpTo, r.offset()+r.options.Limit)
		}
	}
}

// offset returns the queue's byte count before the reader's position.
func (r *Reader[T]) offset() int64 {
	if s := r.currentSegment(); s != nil {
		return s.offset(r.position.load())
	}
	return r.queue.bytes
}

// excess returns by how many bytes an item of that size would take the backlog
// over its limit. The item fits unless the result is positive. An empty backlog
// takes an item of any size.
func (r *Reader[T]) excess(size int64) int64 {
	backlog := r.queue.bytes - r.offset()
	if backlog == 0 {
		return 0
	}
	return backlog + size - r.options.Limit
}

// makeRoom applies the policy Skip or Disconnect for an item of that size.
func (r *Reader[T]) makeRoom(size int64) {
	position := r.position.freeze()
	if r.excess(size) <= 0 {
		return // It claimed more before it was frozen.
	}
	if r.options.Policy == Disconnect {
		r.disconnect()
		return
	}
	slack := min(r.options.Limit/skipSlackDivisor, maxSkipSlack)
	for r.excess(size+slack) > 0 {
		r.seek(position)
		position++
		r.position.skipTo(position)
		r.counts.skipped++
		r.counts.unreported++
	}
	r.seek(position)
}

// disconnect ends r because an item did not fit its backlog.
func (r *Reader[T]) disconnect() {
	r.abort(ErrFull)
	r.ending.dropped++ // The item that did not fit is lost too.
	if r.options.OnDisconnect != nil {
		r.options.OnDisconnect()
	}
}
