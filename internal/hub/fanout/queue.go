package fanout

import (
	"math"
	"slices"
	"sync"
)

// Slot holds one queued item.
type Slot[T any] struct {
	Item T
	end  int64 // the queue's byte count after this item
}

const (
	// A queue starts with a small segment, since most hold an item or two.
	smallSegment = 8
	largeSegment = 256
	// segmentBytes ends a segment early. A stuck reader keeps the segment that
	// it is on alive, so this bounds what it holds beyond its limit.
	segmentBytes = 256 << 10
)

type segment[T any] struct {
	slots  []Slot[T]
	first  int64 // the position of slots[0]
	base   int64 // the queue's byte count before slots[0]
	next   *segment[T]
	unread int // readers whose position is in or before it
	pins   int // readers that may be looking at its slots without the lock
}

func (s *segment[T]) end() int64 { return s.first + int64(len(s.slots)) }

// offset returns the queue's byte count before a position in, or just past, s.
func (s *segment[T]) offset(position int64) int64 {
	if position == s.first {
		return s.base
	}
	return s.slots[position-s.first-1].end
}

type segmentPool[T any] struct{ small, large sync.Pool }

func (p *segmentPool[T]) of(capacity int) *sync.Pool {
	if capacity == smallSegment {
		return &p.small
	}
	return &p.large
}

func (p *segmentPool[T]) get(capacity int) *segment[T] {
	if s, ok := p.of(capacity).Get().(*segment[T]); ok {
		return s
	}
	return &segment[T]{slots: make([]Slot[T], 0, capacity)}
}

// put reuses s, or leaves it to the garbage collector if a reader is still on it.
func (p *segmentPool[T]) put(s *segment[T]) {
	if s.next = nil; s.pins == 0 {
		clear(s.slots)
		*s = segment[T]{slots: s.slots[:0]}
		p.of(cap(s.slots)).Put(s)
	}
}

// queue holds the items of one route until all its readers have passed them.
// The bus's lock guards it.
type queue[T any] struct {
	bus        *Bus[T]
	route      Route[T]
	head, tail *segment[T]
	count      int64 // items ever added: the position of the next
	bytes      int64 // bytes ever added
	safeUpTo   int64 // no reader is at its limit while bytes is at most this
	readers    []*Reader[T]

	// A sender wakes one parked reader, the leader, and that wakes the rest.
	// Otherwise fast readers would have the sender wake each for every item.
	parked list[T]
	leader *Reader[T]
}

func (q *queue[T]) add(item *T, size int64) {
	if q.bytes+size > q.safeUpTo {
		if q.enforceLimits(size); len(q.readers) == 0 {
			return
		}
	}
	if queued := q.append(item, size); q.route.Adopt != nil {
		q.route.Adopt(queued)
	}
	q.wakeLeader()
}

func (q *queue[T]) append(item *T, size int64) (queued *T) {
	s := q.tail
	if s == nil || len(s.slots) == cap(s.slots) || q.bytes-s.base >= segmentBytes {
		s = q.grow()
	}
	q.count++
	q.bytes += size
	s.slots = s.slots[:len(s.slots)+1]
	slot := &s.slots[len(s.slots)-1]
	slot.Item, slot.end = *item, q.bytes
	return &slot.Item
}

func (q *queue[T]) grow() *segment[T] {
	var s *segment[T]
	if q.tail == nil {
		s = q.bus.segments.get(smallSegment)
		q.head = s
	} else {
		s = q.bus.segments.get(largeSegment)
		q.tail.next = s
	}
	s.first, s.base, s.unread = q.count, q.bytes, len(q.readers)
	q.tail = s
	return s
}

func (q *queue[T]) wakeLeader() {
	if q.leader == nil && q.parked.first != nil {
		q.leader = q.parked.first
		q.leader.unlink()
		q.leader.signal()
	}
}

// enforceLimits makes room for size more bytes with the readers that skip or
// disconnect.
func (q *queue[T]) enforceLimits(size int64) {
	q.safeUpTo = math.MaxInt64
	for _, r := range slices.Backward(q.readers) { // a reader may remove itself
		if r.options.Policy != Wait && r.excess(size) > 0 {
			r.overflow(size)
		}
		if r.queue == q {
			q.safeUpTo = min(q.safeUpTo, r.offset()+r.options.Limit)
		}
	}
}

// join adds r at the end of the queue.
func (q *queue[T]) join(r *Reader[T]) {
	q.readers = append(q.readers, r)
	q.safeUpTo = min(q.safeUpTo, q.bytes+r.options.Limit)
	if r.queue, r.segment = q, q.tail; q.tail != nil {
		q.tail.unread++
	}
}

func (q *queue[T]) leave(r *Reader[T]) {
	for s := r.current(); s != nil; s = s.next {
		s.unread--
	}
	if r.list == &q.parked {
		r.unlink()
	}
	if q.leader == r {
		q.leader = nil
		q.wakeLeader()
	}
	if q.readers = without(q.readers, r); len(q.readers) == 0 {
		q.bus.unroute(q)
	}
	q.trim()
}

// trim lets go of the segments that every reader has passed, so that an idle
// queue holds nothing.
func (q *queue[T]) trim() {
	idle := q.leader == nil && q.parked.length == len(q.readers)
	if idle && q.head != nil {
		for _, r := range q.readers {
			r.segment = nil
		}
	}
	for q.head != nil && (idle || q.head.unread == 0) {
		passed := q.head
		if q.head = passed.next; q.head == nil {
			q.tail = nil
		}
		q.bus.segments.put(passed)
	}
}
