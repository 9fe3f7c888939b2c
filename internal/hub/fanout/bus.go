package fanout

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

// The errors are worded for the users of package eventhub, which exports them.
var (
	ErrClosed = errors.New("eventhub: closed")
	ErrFull   = errors.New("eventhub: backlog full")
)

// state is how far a bus has come in closing.
type state uint8

const (
	open     state = iota
	draining       // Only calls made for a reader may still send or attach.
	closed         // Nothing more is accepted.
)

// Bus carries items from senders to readers. It is safe for concurrent use.
//
// Every item is added to all of its queues within one hold of the lock, so all
// readers see the items that they share in the same order. The bus never waits
// while it holds the lock.
type Bus[T any] struct {
	// New sets these, and they never change.
	stuckAfter time.Duration
	readerOf   func(context.Context) *Reader[T]
	epoch      time.Time // The watchdog's times count from here.
	draining   chan struct{}
	closed     chan struct{}

	segments segmentPool[T]

	// mu guards the fields below, every queue, and the fields of Reader that say so.
	mu           sync.Mutex
	state        state
	sent         int64 // The number of items queued by Send and FinishSend.
	pushed       int64 // The number of items queued by Reader.Push.
	routes       routeIndex[T]
	readers      readerSet[T]
	pendingSends pendingSends
	busy         list[T] // The readers that are working on a batch.
	watchdog     watchdog
}

// readerSet holds the readers of a bus, each from Attach until Release.
type readerSet[T any] struct {
	all         map[*Reader[T]]struct{}
	attached    int64                 // The number of readers ever attached.
	byGoroutine map[uint64]*Reader[T] // Those that have called Bind.
}

// New returns an open bus. A reader that spends stuckAfter on one item is stuck,
// and 0 turns that check off. readerOf, which may be nil, returns the reader whose
// handler was given a context, or nil if there is none.
func New[T any](stuckAfter time.Duration, readerOf func(context.Context) *Reader[T]) *Bus[T] {
	return &Bus[T]{
		stuckAfter: stuckAfter,
		readerOf:   readerOf,
		epoch:      time.Now(),
		draining:   make(chan struct{}),
		closed:     make(chan struct{}),
		routes:     newRouteIndex[T](),
		readers: readerSet[T]{
			all:         map[*Reader[T]]struct{}{},
			byGoroutine: map[uint64]*Reader[T]{},
		},
	}
}

// Draining returns a channel that is closed once [Bus.Drain] has begun.
func (b *Bus[T]) Draining() <-chan struct{} { return b.draining }

// Closed returns a channel that is closed once the bus accepts nothing more.
func (b *Bus[T]) Closed() <-chan struct{} { return b.closed }

// Locked runs f under the bus's lock. If the bus is closed it returns [ErrClosed]
// instead.
func (b *Bus[T]) Locked(f func()) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.state == closed {
		return ErrClosed
	}
	f()
	return nil
}

// add records r and gives it its number.
func (s *readerSet[T]) add(r *Reader[T]) {
	s.attached++
	r.number = s.attached
	s.all[r] = struct{}{}
}

func (s *readerSet[T]) remove(r *Reader[T]) {
	delete(s.all, r)
	delete(s.byGoroutine, r.caller.goroutine)
}

// slice returns the readers in a new slice, in no particular order.
func (s *readerSet[T]) slice() []*Reader[T] {
	return slices.Collect(maps.Keys(s.all))
}
