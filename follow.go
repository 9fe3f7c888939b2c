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
)

// History yields, in order, the stored events after a cursor that pass filter, up
// to where the log ended when the loop began. It holds one page in memory and
// nothing open in the store. An error is the last thing yielded.
func (h *Hub) History(ctx context.Context, filter Filter, after Cursor) iter.Seq2[Envelope, error] {
	return func(yield func(Envelope, error) bool) {
		end, err := h.Head(ctx)
		page := Page{Next: after, More: true}
		for err == nil && page.More {
			page, err = h.Read(ctx, Query{Filter: filter, Cursor: page.Next})
			for i := range page.Events {
				if page.Events[i].Cursor.seq > end.seq || !yield(page.Events[i], nil) {
					return
				}
			}
			page.More = page.More && page.Next.seq < end.seq
		}
		if err != nil {
			yield(Envelope{}, err)
		}
	}
}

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
		feed.each(ctx, yield)
	}
}

// OpenFollow is [Hub.Follow] as a [Feed]. An error in the cursor comes from the
// first Next. Close it when done.
func (h *Hub) OpenFollow(filter Filter, after Cursor) (*Feed, error) {
	filter, err := filter.own()
	if err == nil {
		_, err = h.store()
	}
	if err != nil {
		return nil, err
	}
	return &Feed{source: &follower{hub: h, filter: filter, at: after}}, nil
}

// follower reads the log until it is at the end, and then the hub's tail.
type follower struct {
	hub    *Hub
	filter Filter
	at     Cursor // everything up to here has been returned
	atEnd  bool   // the last page ended the log
	joined int64  // the tail gives it the events after this one

	// The tail's lock guards writes to these.
	reader *fanout.Reader[Envelope] // nil while it reads the log alone
	left   int64                    // where the tail was when it stopped serving that reader
	closed bool
}

func (f *follower) next(ctx context.Context, buffer *loan) ([]Envelope, error) {
	if err := f.hub.tail.join(f); err != nil {
		return nil, err
	}
	if f.reader == nil || f.at.seq < f.joined {
		page, err := f.hub.Read(ctx, Query{Filter: f.filter, Cursor: f.at})
		if err != nil {
			return nil, err
		}
		f.at, f.atEnd = page.Next, !page.More
		return page.Events, nil
	}

	batch := f.reader.Next(ctx.Done(), math.MaxInt)
	if batch.Err != nil {
		f.passRefused()
		f.hub.tail.leave(f)
		if errors.Is(batch.Err, ErrBacklogFull) || errors.Is(batch.Err, ErrCursorPruned) {
			return nil, nil // the log has the answer for this follower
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
	if f.reader != nil && f.at.seq >= f.joined {
		f.passRefused()
	}
	return f.at
}

// passRefused moves f past the events that the tail has read and its filter
// refused, so that pruning those cannot invalidate its cursor.
func (f *follower) passRefused() {
	t := &f.hub.tail
	t.mu.Lock()
	defer t.mu.Unlock()
	passed := f.left
	if first, ok := f.reader.Unclaimed(); ok {
		passed = first.Cursor.seq - 1
	} else if _, served := t.served[f]; served {
		passed = t.at.seq
	}
	f.at.seq = max(f.at.seq, passed)
}

func (f *follower) close() {
	t := &f.hub.tail
	t.mu.Lock()
	defer t.mu.Unlock()
	f.closed = true
	t.release(f)
}

// followerBacklog is how far, in bytes, a follower may lag before it goes back
// to the log and its backlog is freed.
const followerBacklog = 4 << 20

// tail reads the end of the log once for all followers, while there are any.
type tail struct {
	store     Store
	followers *fanout.Bus[Envelope]

	mu      sync.Mutex
	at      Cursor // the followers have been sent everything up to here
	served  map[*follower]struct{}
	reading *task // the latest, which ends after all earlier ones
	closed  bool
}

// join hands f over to the tail once it has reached the end of the log.
func (t *tail) join(f *follower) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f.closed || t.closed && f.reader == nil {
		return ErrClosed
	}
	if f.reader != nil || !f.atEnd {
		return nil
	}
	reader, err := t.followers.Attach(routeFor(&f.filter, f.filter.match),
		fanout.Options{Limit: followerBacklog, Policy: fanout.Disconnect, Batched: true})
	if err != nil {
		return err
	}
	if len(t.served) == 0 {
		from, earlier := f.at, t.reading
		t.at, t.served = from, map[*follower]struct{}{}
		t.reading = startTask(func(ctx context.Context) {
			earlier.stop(context.WithoutCancel(ctx))
			t.run(ctx, from)
		})
	}
	t.served[f] = struct{}{}
	f.reader, f.joined = reader, t.at.seq
	return nil
}

func (t *tail) leave(f *follower) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.release(f)
	f.reader, f.atEnd = nil, false
}

func (t *tail) release(f *follower) {
	if f.reader == nil {
		return
	}
	f.reader.Release()
	if t.stopServing(f); len(t.served) == 0 {
		t.reading.cancel()
	}
}

func (t *tail) stopServing(f *follower) {
	if _, served := t.served[f]; served {
		f.left = t.at.seq
		delete(t.served, f)
	}
}

func (t *tail) run(ctx context.Context, at Cursor) {
	err := ErrPanic // stays after a Goexit in the store
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if ctx.Err() != nil {
			return
		}
		for f := range t.served {
			f.reader.Abort(err)
			t.stopServing(f)
		}
	}()
	err = guard.Call(func() (err error) {
		for err == nil {
			if err = t.store.Wait(ctx, at); err == nil {
				at, err = t.pump(ctx, at)
			}
		}
		return err
	})
}

// pump sends the followers what the log has after a cursor.
func (t *tail) pump(ctx context.Context, at Cursor) (Cursor, error) {
	for {
		page, err := t.store.Read(ctx, Query{Cursor: at})
		if err != nil {
			return at, err
		}
		t.mu.Lock()
		if err = ctx.Err(); err == nil {
			for i := range page.Events {
				send(t.followers, &page.Events[i])
			}
			at, t.at = page.Next, page.Next
		}
		t.mu.Unlock()
		if err != nil || !page.More {
			return at, err
		}
		runtime.Gosched() // lets followers keep up in a burst
	}
}

// close gives the followers the hub's last events, and then ErrClosed.
func (t *tail) close(ctx context.Context) {
	t.mu.Lock()
	t.closed = true
	reading := t.reading
	t.mu.Unlock()
	reading.stop(ctx)

	t.mu.Lock()
	at, served := t.at, len(t.served)
	t.mu.Unlock()
	if served > 0 {
		_, _ = t.pump(ctx, at) // whoever misses events resumes from their cursor
	}
	t.followers.Seal()
}
