package fanout

import "sync"

const (
	// A queue starts with a small segment, since most queues hold an item or two.
	// These are capacities, in slots.
	smallSegment = 8
	largeSegment = 256

	// segmentBytes ends a segment early. A stuck reader keeps the segment that it
	// is on alive, so this bounds what it holds beyond its limit.
	segmentBytes = 256 << 10
)

// Slot holds one queued item. All readers of the queue share it, so they must not
// change it.
type Slot[T any] struct {
	Item T
	end  int64 // The queue's byte count after this item.
}

// segment is a run of consecutive slots of a queue. The bus's lock guards it, but
// a filled slot does not change while the segment is pinned, so the readers that
// have pinned it read those slots without the lock.
type segment[T any] struct {
	slots  []Slot[T] // The filled slots. Its capacity never changes.
	first  int64     // The position of slots[0].
	base   int64     // The queue's byte count before slots[0].
	next   *segment[T]
	unread int // The number of readers whose place is this segment or an earlier one.
	pins   int // The number of readers whose batch is a slice of slots.
}

// end returns the position after the last filled slot.
func (s *segment[T]) end() int64 { return s.first + int64(len(s.slots)) }

// offset returns the queue's byte count before position, which must be in s or
// equal to s.end().
func (s *segment[T]) offset(position int64) int64 {
	if position == s.first {
		return s.base
	}
	return s.slots[position-s.first-1].end
}

// slice returns up to limit slots, starting at position.
func (s *segment[T]) slice(position, limit int64) []Slot[T] {
	rest := s.slots[position-s.first:]
	return rest[:min(limit, int64(len(rest)))]
}

// segmentPool recycles the segments of all the queues of a bus.
type segmentPool[T any] struct{ small, large sync.Pool }

func (p *segmentPool[T]) poolFor(capacity int) *sync.Pool {
	if capacity == smallSegment {
		return &p.small
	}
	return &p.large
}

// get returns an empty segment. The capacity is smallSegment or largeSegment.
func (p *segmentPool[T]) get(capacity int) *segment[T] {
	if s, ok := p.poolFor(capacity).Get().(*segment[T]); ok {
		return s
	}
	return &segment[T]{slots: make([]Slot[T], 0, capacity)}
}

// put recycles a segment that has left its queue. A pinned one is still being
// read, and is left to the garbage collector.
func (p *segmentPool[T]) put(s *segment[T]) {
	s.next = nil // A stuck reader's pin must not keep the rest of the queue alive.
	if s.pins > 0 {
		return
	}
	clear(s.slots)
	*s = segment[T]{slots: s.slots[:0]}
	p.poolFor(cap(s.slots)).Put(s)
}
