// Package fanout hands items to many readers, each at its own pace.
//
// Readers with the same route share one queue and keep only a position in it,
// so a send costs the same for one of them as for a hundred. One mutex orders
// all sends. A reader takes it once per batch and claims each further item of
// the batch with a single atomic operation.
package fanout

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// The errors are worded for the users of package eventhub, which exports them.
var (
	ErrClosed = errors.New("eventhub: closed")
	ErrFull   = errors.New("eventhub: backlog full")
)

// overdraft is how far, in bytes, a sender that cannot wait without deadlock
// may take a backlog past its limit.
const overdraft = 128 << 20

// Address is what an item is routed by.
type Address struct{ Session, Tenant string }

// Route selects items.
type Route[T any] struct {
	// Key names the route. Routes with the same key must select the same items.
	// The route with no key gets only what [Reader.Push] gives it.
	Key string
	// Address has one field set, or none for all items.
	Address
	// Match narrows the route further if it is set. It runs under the bus's lock.
	Match func(*T) bool
	// Adopt, if set, may change the route's copy of each item before any reader
	// sees it. It runs under the bus's lock.
	Adopt func(*T)
}

type state uint8

const (
	open     state = iota
	draining       // only readers' own goroutines may still send
	closed
)

// Bus carries items from senders to readers.
type Bus[T any] struct {
	stuckAfter time.Duration
	readerOf   func(context.Context) *Reader[T]
	epoch      time.Time
	draining   chan struct{}
	closed     chan struct{}
	segments   segmentPool[T]

	mu         sync.Mutex
	state      state
	sent       int64 // items accepted
	pushed     int64
	everything []*queue[T]
	bySession  map[string][]*queue[T]
	byTenant   map[string][]*queue[T]
	byKey      map[string]*queue[T]
	matched    []*queue[T] // the result of route
	candidate  T           // shown to Match, so that a sender's item can stay on its stack
	readers    map[*Reader[T]]struct{}
	attached   int64
	goroutines map[uint64]*Reader[T]
	reserved   int
	unreserved chan struct{} // closed when reserved falls to 0
	busy       list[T]
	watchdog   *time.Timer
	watching   bool
}

// New returns an open bus. A reader that spends stuckAfter on one item is
// stuck; 0 turns that check off. readerOf, which may be nil, tells which
// reader a context was handed out by.
func New[T any](stuckAfter time.Duration, readerOf func(context.Context) *Reader[T]) *Bus[T] {
	return &Bus[T]{
		stuckAfter: stuckAfter,
		readerOf:   readerOf,
		epoch:      time.Now(),
		draining:   make(chan struct{}),
		closed:     make(chan struct{}),
		bySession:  map[string][]*queue[T]{},
		byTenant:   map[string][]*queue[T]{},
		byKey:      map[string]*queue[T]{},
		readers:    map[*Reader[T]]struct{}{},
		goroutines: map[uint64]*Reader[T]{},
	}
}

// Draining is closed once Drain has begun.
func (b *Bus[T]) Draining() <-chan struct{} { return b.draining }

// Closed is closed once the bus accepts nothing more.
func (b *Bus[T]) Closed() <-chan struct{} { return b.closed }

// Locked runs f under the bus's lock, unless the bus is closed.
func (b *Bus[T]) Locked(f func()) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.state == closed {
		return ErrClosed
	}
	f()
	return nil
}

// Send queues item for every reader whose route it fits, first waiting for room
// where a reader's policy says so. Both functions run under the bus's lock and
// may be nil: prepare completes the item, and accept has the last word once
// nothing else can refuse it.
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
		b.deliver(item, int64(size))
	}
	return nil
}

// Reserve waits for room as Send does, but queues nothing. The bus then stays
// open until the caller has called Settle.
func (b *Bus[T]) Reserve(ctx context.Context, to Address, item *T, size int, prepare func()) error {
	return b.Send(ctx, to, item, size, prepare, func() bool {
		b.reserved++
		return false
	})
}

// Settle ends a reservation. It queues item, unless that is nil, and never waits.
func (b *Bus[T]) Settle(to Address, item *T, size int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if item != nil && b.state != closed {
		b.route(to, item)
		b.deliver(item, int64(size))
	}
	if b.reserved--; b.reserved == 0 {
		broadcast(&b.unreserved)
	}
}

func (b *Bus[T]) deliver(item *T, size int64) {
	b.sent++
	for _, q := range b.matched {
		q.add(item, size)
	}
}

// route sets b.matched to the queues that item belongs in.
func (b *Bus[T]) route(to Address, item *T) {
	b.matched = b.matched[:0]
	b.collect(b.everything, item)
	if len(b.bySession) > 0 {
		b.collect(b.bySession[to.Session], item)
	}
	if len(b.byTenant) > 0 {
		b.collect(b.byTenant[to.Tenant], item)
	}
}

func (b *Bus[T]) collect(queues []*queue[T], item *T) {
	copied := false
	for _, q := range queues {
		if q.route.Match != nil {
			if !copied {
				b.candidate, copied = *item, true
			}
			if !q.route.Match(&b.candidate) {
				continue
			}
		}
		b.matched = append(b.matched, q)
	}
}

// admit returns, with b.matched set, once every queue can take item. It may
// release the lock in between.
func (b *Bus[T]) admit(ctx context.Context, to Address, item *T, size int64) error {
	b.route(to, item)
	if full, _ := b.blocker(nil, size); full == nil && b.state == open {
		return nil
	}
	caller := b.caller(ctx)
	for {
		if b.state == closed || b.state == draining && caller == nil {
			return ErrClosed
		}
		b.route(to, item)
		full, err := b.blocker(caller, size)
		if full == nil {
			return err
		}
		stop := b.closed
		if caller == nil {
			stop = b.draining
		}
		room := listen(&full.room)
		caller.startWaiting(full)
		b.mu.Unlock()
		select {
		case <-room:
		case <-stop:
		case <-ctx.Done():
			err = fmt.Errorf("eventhub: the backlog of %q is full: %w", full.options.Name, context.Cause(ctx))
		}
		b.mu.Lock()
		caller.stopWaiting(full)
		if err != nil {
			return err
		}
	}
}

// blocker returns a reader that caller has to wait for before it adds size
// bytes. That reader will signal its room after the item that it is on.
func (b *Bus[T]) blocker(caller *Reader[T], size int64) (*Reader[T], error) {
	for _, q := range b.matched {
		if q.bytes+size <= q.safeUpTo {
			continue
		}
		for _, r := range q.readers {
			if r.options.Policy != Wait || r.excess(size) <= 0 {
				continue
			}
			switch r.freeze(); {
			case r.excess(size) <= 0:
			case !r.waitsFor(caller):
				return r, nil
			case r.excess(size) > overdraft:
				return nil, fmt.Errorf("%w: %q is far over its limit, and waiting for it would deadlock", ErrFull, r.options.Name)
			}
		}
	}
	return nil, nil
}

// queueFor returns the queue of a route, making it if need be.
func (b *Bus[T]) queueFor(route Route[T]) *queue[T] {
	if q := b.byKey[route.Key]; q != nil {
		return q
	}
	q := &queue[T]{bus: b, route: route}
	if route.Key != "" {
		b.byKey[route.Key] = q
		b.editIndex(route.Address, func(queues []*queue[T]) []*queue[T] { return append(queues, q) })
	}
	return q
}

// unroute stops items from reaching q.
func (b *Bus[T]) unroute(q *queue[T]) {
	if b.byKey[q.route.Key] == q {
		delete(b.byKey, q.route.Key)
		b.editIndex(q.route.Address, func(queues []*queue[T]) []*queue[T] { return without(queues, q) })
	}
}

func (b *Bus[T]) editIndex(at Address, edit func([]*queue[T]) []*queue[T]) {
	index, key := b.bySession, at.Session
	if key == "" {
		index, key = b.byTenant, at.Tenant
	}
	if key == "" {
		b.everything = edit(b.everything)
	} else if index[key] = edit(index[key]); len(index[key]) == 0 {
		delete(index, key)
	}
}

// without removes the first occurrence of v.
func without[V comparable](values []V, v V) []V {
	if i := slices.Index(values, v); i >= 0 {
		return slices.Delete(values, i, i+1)
	}
	return values
}

// listen returns a channel that the next broadcast on signal closes.
func listen(signal *chan struct{}) <-chan struct{} {
	if *signal == nil {
		*signal = make(chan struct{})
	}
	return *signal
}

func broadcast(signal *chan struct{}) {
	if *signal != nil {
		close(*signal)
		*signal = nil
	}
}
