package eventhub

import (
	"context"
	"errors"
	"iter"
	"math"
	"runtime"
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
	"github.com/eventhub-go/eventhub/internal/hub/task"
)

// Follow yields every stored event after a cursor that passes filter, once and in
// order: first history, then each new one as any process commits it. Followers
// that keep up share one reader of the log; one that falls behind reads the log
// by itself until it has caught up.
//
// An error is the last thing yielded: the context's, the store's, [ErrClosed], or
// one of the cursor errors such as [ErrCursorPruned].
func (h *Hub) Follow(ctx context.Context, filter Filter, after Cursor) iter.Seq2[Envelope, error] {
	return func(yield func(Envelope, error) bool) {
		feed, err := h.OpenFollow(filter, after)
		if err != nil {
			yield(Envelope{}, err)
			return
		}
		feed.yieldAll(ctx, yield)
	}
}

// OpenFollow is [Hub.Follow] as a [Feed]. If the cursor cannot be resumed from,
// the first Next returns that error. Close the feed when done.
func (h *Hub) OpenFollow(filter Filter, after Cursor) (*Feed, error) {
	filter, err := filter.validatedCopy()
	if err != nil {
		return nil, err
	}
	if err := h.checkStore(); err != nil {
		return nil, err
	}
	return &Feed{source: &follower{hub: h, filter: filter, at: after}}, nil
}

// follower is the source of a feed that follows the log. It is in one of three states:
//
//   - Alone: reader is nil. It reads pages from the store, and joins the hub's tail
//     once a page has reached the end of the log.
//   - Joined, with a gap: at is before joinedAt, since the tail was further on when
//     it joined. It reads the gap from the store, while reader queues what follows.
//   - Joined: it takes its events from reader. It drops those up to at, which it has
//     already read from the store. If reader ends, as when the follower has fallen
//     too far behind, it is alone again.
//
// In every state it returns only events after at, and at never passes an event that
// it has yet to return. That is why no event is missed or repeated.
type follower struct {
	hub    *Hub
	filter Filter

	// Only the goroutine that reads the feed uses these.
	at       Cursor // every event up to here has been returned, or refused by the filter
	atEnd    bool   // the last page reached the end of the log
	joinedAt int64  // reader gets the events numbered above this

	// The tail's lock guards these. Only the goroutine that reads the feed writes
	// reader, so it may read that without the lock.
	reader *fanout.Reader[Envelope]
	leftAt int64 // how far the tail had read when it stopped serving reader
	closed bool
}

func (f *follower) next(ctx context.Context, buffer *feedBuffer) ([]Envelope, error) {
	err := f.hub.tail.joinIfAtEnd(f)
	if err != nil {
		return nil, err
	}
	if f.readsFromTail() {
		return f.nextFromTail(ctx, buffer)
	}
	return f.nextFromStore(ctx)
}

// readsFromTail reports whether f has joined the tail and has no gap left to read.
func (f *follower) readsFromTail() bool {
	return f.reader != nil && f.at.seq >= f.joinedAt
}

func (f *follower) nextFromStore(ctx context.Context) ([]Envelope, error) {
	page, err := f.hub.Read(ctx, Query{Filter: f.filter, Cursor: f.at})
	if err != nil {
		return nil, err
	}
	f.at = page.Next
	f.atEnd = !page.More
	return page.Events, nil
}

func (f *follower) nextFromTail(ctx context.Context, buffer *feedBuffer) ([]Envelope, error) {
	batch := f.reader.Next(ctx.Done(), math.MaxInt)
	if batch.Err != nil {
		f.skipRefusedEvents()
		f.hub.tail.leave(f)
		// Neither error need be the end for this follower. Its next read of the store
		// catches up, or finds that its own cursor has been pruned too.
		if errors.Is(batch.Err, ErrBacklogFull) || errors.Is(batch.Err, ErrCursorPruned) {
			return nil, nil
		}
		return nil, batch.Err
	}
	events := buffer.fill(batch.Slots, f.at.seq)
	if len(events) > 0 {
		f.at = events[len(events)-1].Cursor
	}
	return events, nil
}

func (f *follower) cursor() Cursor {
	if f.readsFromTail() {
		f.skipRefusedEvents()
	}
	return f.at
}

// skipRefusedEvents moves f past the events that the tail has read and f's filter
// refused, so that pruning those cannot invalidate its cursor. It may be called
// only while readsFromTail holds.
func (f *follower) skipRefusedEvents() {
	t := &f.hub.tail
	t.mu.Lock()
	defer t.mu.Unlock()

	firstUnread, hasUnread := f.reader.Unclaimed()
	_, isServed := t.served[f]
	var refusedUpTo int64
	switch {
	case hasUnread:
		refusedUpTo = firstUnread.Cursor.seq - 1
	case isServed:
		refusedUpTo = t.at.seq
	default:
		refusedUpTo = f.leftAt
	}
	f.at.seq = max(f.at.seq, refusedUpTo)
}

func (f *follower) close() {
	t := &f.hub.tail
	t.mu.Lock()
	defer t.mu.Unlock()
	f.closed = true
	t.releaseReader(f)
}

// followerBacklog is how far, in bytes, a follower may lag behind the tail before
// its backlog is freed and it goes back to reading the store.
const followerBacklog = 4 << 20

// tail reads the end of the log once for all followers that have caught up, and
// sends the events on a bus of its own. Its goroutine starts when the first follower
// joins, and is canceled when the last one leaves.
//
// A page is sent, and at is moved, in one hold of the lock. So a follower that joins
// gets exactly the events after at. A goroutine that has been canceled sends nothing
// more, so it cannot disturb the one that replaces it. The lock is never held during
// a call to the store, and is taken before the lock of the followers' bus.
type tail struct {
	store     Store
	followers *fanout.Bus[Envelope]

	mu      sync.Mutex
	at      Cursor                 // the followers have been sent everything up to here
	served  map[*follower]struct{} // the followers that have joined and not yet left
	reading *task.Task             // the latest goroutine, which ends after all earlier ones
	closed  bool                   // the hub has closed, and no follower may join
}

// joinIfAtEnd makes f join the tail if f is alone and has reached the end of the
// log. It returns ErrClosed if f can get no more events.
func (t *tail) joinIfAtEnd(f *follower) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f.closed {
		return ErrClosed
	}
	if f.reader != nil {
		return nil // it has joined, and gets its backlog even if the hub has closed
	}
	if t.closed {
		return ErrClosed
	}
	if !f.atEnd {
		return nil
	}

	options := fanout.Options{Limit: followerBacklog, Policy: fanout.Disconnect, Batched: true}
	reader, err := t.followers.Attach(routeFor(&f.filter, f.filter.match), options)
	if err != nil {
		return err
	}
	if len(t.served) == 0 {
		t.startReading(f.at)
	}
	t.served[f] = struct{}{}
	f.reader = reader
	f.joinedAt = t.at.seq
	return nil
}

// startReading starts the goroutine that reads the log after a cursor. The caller
// holds the lock.
func (t *tail) startReading(after Cursor) {
	t.at = after
	t.served = map[*follower]struct{}{}
	earlier := t.reading
	t.reading = task.Start(func(ctx context.Context) {
		// Each goroutine outlasts the one before, so close has only one to wait for.
		earlier.Stop(context.WithoutCancel(ctx))
		t.run(ctx, after)
	})
}

// leave sends f back to reading the store alone.
func (t *tail) leave(f *follower) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.releaseReader(f)
	f.reader = nil
	f.atEnd = false
}

// releaseReader frees the backlog of f, if it has one, and stops reading the log if
// no follower is left. The caller holds the lock.
func (t *tail) releaseReader(f *follower) {
	if f.reader == nil {
		return
	}
	f.reader.Release()
	t.stopServing(f)
	if len(t.served) == 0 {
		t.reading.Cancel()
	}
}

// stopServing records how far the tail had got for f, and forgets f. The caller
// holds the lock.
func (t *tail) stopServing(f *follower) {
	if _, isServed := t.served[f]; isServed {
		f.leftAt = t.at.seq
		delete(t.served, f)
	}
}

// run is the tail's goroutine. It does not retry: if the store fails, each follower
// gets the error, and its caller decides whether to go on.
func (t *tail) run(ctx context.Context, after Cursor) {
	err := ErrPanic // what the followers get if the store calls Goexit
	defer func() { t.failFollowers(ctx, err) }()
	err = guard.Call(func() error { return t.forwardUntilError(ctx, after) })
}

// failFollowers ends the reader of every follower with err. It does nothing if ctx,
// that of the goroutine which failed, was canceled: the followers then belong to a
// later goroutine, or to close.
func (t *tail) failFollowers(ctx context.Context, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if ctx.Err() != nil {
		return
	}
	for f := range t.served {
		f.reader.Abort(err)
		t.stopServing(f)
	}
}

// forwardUntilError sends the followers each event after a cursor as the log gets
// it, until the store fails or ctx ends.
func (t *tail) forwardUntilError(ctx context.Context, after Cursor) error {
	for {
		err := t.store.Wait(ctx, after)
		if err != nil {
			return err
		}
		after, err = t.forwardToEnd(ctx, after)
		if err != nil {
			return err
		}
	}
}

// forwardToEnd sends the followers what the log now has after a cursor, and returns
// how far it got.
func (t *tail) forwardToEnd(ctx context.Context, after Cursor) (Cursor, error) {
	for {
		page, err := t.store.Read(ctx, Query{Cursor: after})
		if err != nil {
			return after, err
		}
		err = t.sendPage(ctx, page)
		if err != nil {
			return after, err
		}
		after = page.Next
		if !page.More {
			return after, nil
		}
		runtime.Gosched() // lets followers keep up in a burst
	}
}

// sendPage queues a page for the followers, unless ctx has ended. It looks at ctx
// under the lock, because the goroutine is replaced under the lock.
func (t *tail) sendPage(ctx context.Context, page Page) error {
	t.mu.Lock()
	if err := ctx.Err(); err != nil {
		t.mu.Unlock()
		return err
	}
	for i := range page.Events {
		sendToFeeds(t.followers, &page.Events[i])
	}
	t.at = page.Next
	t.mu.Unlock()
	return nil
}

// close gives the followers that have joined the hub's last events, and then ErrClosed.
func (t *tail) close(ctx context.Context) {
	t.mu.Lock()
	t.closed = true
	reading := t.reading
	t.mu.Unlock()
	reading.Stop(ctx)

	t.mu.Lock()
	after := t.at
	hasFollowers := len(t.served) > 0
	t.mu.Unlock()
	if hasFollowers {
		// After an error, a follower can get what it missed by resuming from its cursor.
		_, _ = t.forwardToEnd(ctx, after)
	}
	t.followers.Seal()
}
