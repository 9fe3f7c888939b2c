package fanout

import (
	"context"
	"maps"
	"slices"

	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// flush is one wait for readers to catch up. The bus's lock guards it.
//
// Each awaited reader holds one marker of the flush. While it does, the caller is
// recorded as waiting for that reader.
type flush[T any] struct {
	caller  *Reader[T]    // Nil if the caller is no reader.
	pending int           // The number of markers that have not been reached.
	done    chan struct{} // Closed when pending falls to 0.
	// aborted means that Drain gave up on an awaited reader. That reader's Release
	// may still complete the flush, but its items have not been handled.
	aborted bool
}

// flushMarker says that a flush waits until a reader has acknowledged every item
// before a position.
type flushMarker[T any] struct {
	flush    *flush[T]
	position int64
}

// Flush waits until the given readers, or all if none is given, have acknowledged
// the items sent so far. It passes over the caller's own reader, and any that is
// waiting for it, directly or through others.
//
// If ctx ends first, Flush returns the readers that were behind, with the cause.
// If the bus is closed, or closes before they catch up, the error is [ErrClosed].
func (b *Bus[T]) Flush(ctx context.Context, readers ...*Reader[T]) ([]Stats, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	caller := b.identifyCaller(ctx)
	if b.state == closed {
		return nil, ErrClosed
	}
	return b.flush(ctx, caller, readers)
}

// flush is Flush for a known caller. It releases the lock while it waits.
func (b *Bus[T]) flush(ctx context.Context, caller *Reader[T], readers []*Reader[T]) ([]Stats, error) {
	candidates := maps.Keys(b.readers.all)
	if len(readers) > 0 {
		candidates = slices.Values(readers)
	}
	f := &flush[T]{caller: caller, done: make(chan struct{})}
	var awaited []*Reader[T]
	for r := range candidates {
		if r.needsFlush() && !r.waitsFor(caller) {
			r.addMarker(f)
			awaited = append(awaited, r)
		}
	}
	if f.pending == 0 {
		return nil, nil
	}

	err := b.await(ctx, f.done)

	// The markers decide the result, and not err: the last reader may have caught
	// up after ctx ended.
	var behind []*Reader[T]
	for _, r := range awaited {
		removed := r.removeMarker(f)
		if removed {
			behind = append(behind, r)
		}
	}
	if f.aborted {
		return nil, ErrClosed
	}
	if len(behind) == 0 {
		return nil, nil
	}
	return b.statsOf(behind), err
}

// needsFlush reports whether r has anything left to do that a flush waits for.
func (r *Reader[T]) needsFlush() bool {
	if wake.IsClosed(r.done) {
		return false
	}
	return r.isBusy() || // This covers work after a Poke, which has no item.
		r.counts.acked < r.claimed() || // It has claimed items to acknowledge.
		r.position.load() < r.queue.count || // It has a backlog.
		r.counts.unreported > 0 || // It has a skip to report.
		r.ending.err != nil // It may have to report why it ended.
}

// addMarker makes f wait until r has acknowledged all that is in its queue now.
func (r *Reader[T]) addMarker(f *flush[T]) {
	f.pending++
	r.waiters.flushes = append(r.waiters.flushes, flushMarker[T]{flush: f, position: r.queue.count})
	f.caller.startWaiting(r)
	r.wake() // It may be parked in More, with items that it has yet to work on.
}

// removeMarker withdraws the marker of f, which has stopped waiting. It returns
// false if r has none because it has reached it.
func (r *Reader[T]) removeMarker(f *flush[T]) bool {
	i := slices.IndexFunc(r.waiters.flushes, func(m flushMarker[T]) bool { return m.flush == f })
	if i < 0 {
		return false
	}
	r.waiters.flushes = slices.Delete(r.waiters.flushes, i, i+1)
	f.caller.stopWaiting(r)
	return true
}

// completeFlushes removes the markers up to and including position, and ends each
// flush for which r was the last reader.
func (r *Reader[T]) completeFlushes(position int64) {
	if len(r.waiters.flushes) == 0 {
		return
	}
	kept := r.waiters.flushes[:0]
	for _, m := range r.waiters.flushes {
		if m.position > position {
			kept = append(kept, m)
			continue
		}
		m.flush.caller.stopWaiting(r)
		m.flush.pending--
		if m.flush.pending == 0 {
			close(m.flush.done)
		}
	}
	clear(r.waiters.flushes[len(kept):]) // Let the completed flushes be collected.
	r.waiters.flushes = kept
}

// await releases the lock until done is closed. It returns an error if the bus
// closes or ctx ends first.
func (b *Bus[T]) await(ctx context.Context, done <-chan struct{}) error {
	b.mu.Unlock()
	defer b.mu.Lock()
	select {
	case <-done:
		return nil
	case <-b.closed:
		return ErrClosed
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
