package fanout

// queue holds the items of one route until all its readers have passed them. The
// bus's lock guards it.
//
// A parked reader never misses an item: if one has a backlog, the queue has a
// leader, which will wake it.
type queue[T any] struct {
	bus        *Bus[T]
	route      Route[T]
	head, tail *segment[T] // Both are nil while the queue holds no segment.
	count      int64       // The number of items ever added, and so the position of the next.
	bytes      int64       // The size of all items ever added.

	// safeUpTo spares most sends a look at each reader: while bytes is at most
	// this, no reader is over its limit. Readers only move forward, so an old value
	// is merely too low.
	safeUpTo int64
	readers  []*Reader[T]

	parked list[T]    // The readers that sleep until there is an item.
	leader *Reader[T] // A reader that has been woken and has yet to wake the parked ones.
}

// add queues a copy of item for the readers. It never waits: it makes room with
// those that skip or disconnect, and takes the others past their limits.
func (q *queue[T]) add(item *T, size int64) {
	if q.bytes+size > q.safeUpTo {
		q.enforceLimits(size)
		if len(q.readers) == 0 {
			return // The last reader was disconnected.
		}
	}
	queued := q.append(item, size)
	if q.route.Adopt != nil {
		q.route.Adopt(queued)
	}
	q.wakeLeader()
}

// append copies item into a new slot, and returns the copy.
func (q *queue[T]) append(item *T, size int64) *T {
	s := q.tail
	if s == nil || len(s.slots) == cap(s.slots) || q.bytes-s.base >= segmentBytes {
		s = q.grow()
	}
	q.count++
	q.bytes += size
	s.slots = s.slots[:len(s.slots)+1]
	slot := &s.slots[len(s.slots)-1]
	slot.Item = *item
	slot.end = q.bytes
	return &slot.Item
}

// grow adds an empty segment at the tail, and returns it.
func (q *queue[T]) grow() *segment[T] {
	var s *segment[T]
	if q.tail == nil {
		s = q.bus.segments.get(smallSegment)
		q.head = s
	} else {
		s = q.bus.segments.get(largeSegment)
		q.tail.next = s
	}
	s.first = q.count
	s.base = q.bytes
	s.unread = len(q.readers)
	q.tail = s
	return s
}

// wakeLeader wakes one parked reader and makes it the leader, unless there is a
// leader already.
func (q *queue[T]) wakeLeader() {
	if q.leader == nil && q.parked.first != nil {
		q.leader = q.parked.first
		q.leader.unlink()
		q.leader.wake()
	}
}

// join makes r a reader of the queue, with its place at the end. The position of
// r must be q.count by the time that the lock is released.
func (q *queue[T]) join(r *Reader[T]) {
	q.readers = append(q.readers, r)
	q.safeUpTo = min(q.safeUpTo, q.bytes+r.options.Limit)
	r.queue = q
	r.segment = q.tail
	if q.tail != nil {
		q.tail.unread++
	}
}

// leave removes r from the queue. The caller must give r another one. A queue
// that loses its last reader gets no more items.
func (q *queue[T]) leave(r *Reader[T]) {
	for s := r.currentSegment(); s != nil; s = s.next {
		s.unread--
	}
	if r.link.list == &q.parked {
		r.unlink()
	}
	if q.leader == r {
		// The parked readers were relying on r to wake them.
		q.leader = nil
		q.wakeLeader()
	}
	q.readers = without(q.readers, r)
	if len(q.readers) == 0 {
		q.bus.routes.remove(q)
	}
	q.trim()
}

// trim recycles the segments that every reader has passed. An idle queue gives up
// even its last segment, so that it holds nothing.
func (q *queue[T]) trim() {
	// With no leader, every parked reader is at the end of the queue.
	idle := q.leader == nil && q.parked.length == len(q.readers)
	if idle && q.head != nil {
		for _, r := range q.readers {
			r.segment = nil
		}
	}
	for q.head != nil && (idle || q.head.unread == 0) {
		passed := q.head
		q.head = passed.next
		if q.head == nil {
			q.tail = nil
		}
		q.bus.segments.put(passed)
	}
}

// place is where in memory a reader's position lies. The bus's lock guards it.
//
// The position is in the current segment, or equal to that segment's end. Claim
// cannot break this, because a batch never reaches beyond one segment.
type place[T any] struct {
	// queue is never nil. A reader that ends may be moved to a queue of its own.
	queue *queue[T]
	// segment is the current segment. Nil stands for the queue's head, so that the
	// readers of an empty queue need no update when it gets a segment.
	segment *segment[T]
	// pinned is the segment that the reader's batch is a slice of, or nil. It may
	// have left the queue since.
	pinned *segment[T]
}

// currentSegment returns nil if the queue holds no segment.
func (p *place[T]) currentSegment() *segment[T] {
	if p.segment != nil {
		return p.segment
	}
	return p.queue.head
}

// seek moves on to the segment that holds position, or to the last one if position
// is the end of the queue.
func (p *place[T]) seek(position int64) {
	s := p.currentSegment()
	for s != nil && s.next != nil && position >= s.end() {
		p.segment = s.next
		s.unread--
		if s.unread == 0 {
			p.queue.trim()
		}
		s = p.segment
	}
}

// itemAt seeks to position, which must hold an item, and returns that item.
func (p *place[T]) itemAt(position int64) T {
	p.seek(position)
	s := p.currentSegment()
	return s.slots[position-s.first].Item
}

// pin keeps s from being recycled until unpin is called.
func (p *place[T]) pin(s *segment[T]) {
	p.pinned = s
	s.pins++
}

// unpin ends the pin, if there is one.
func (p *place[T]) unpin() {
	if p.pinned != nil {
		p.pinned.pins--
		p.pinned = nil
	}
}
