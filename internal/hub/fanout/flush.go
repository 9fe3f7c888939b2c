package fanout

import (
	"context"
	"maps"
	"slices"
)

// flush is one call of Flush.
type flush[T any] struct {
	caller  *Reader[T]
	pending int
	done    chan struct{}
	// dropped means that Drain gave up on an awaited reader, whose Release then
	// says nothing about its items.
	dropped bool
}

type flushTarget[T any] struct {
	*flush[T]
	position int64
}

// finishFlushes tells those who wait for r that it has finished all before position.
func (r *Reader[T]) finishFlushes(position int64) {
	if len(r.flushes) == 0 {
		return
	}
	r.flushes = slices.DeleteFunc(r.flushes, func(f flushTarget[T]) bool {
		if f.position > position {
			return false
		}
		f.caller.stopWaiting(r)
		if f.pending--; f.pending == 0 {
			close(f.done)
		}
		return true
	})
}

// Flush waits until the given readers, or all if none is given, have finished
// the items sent so far. It passes over a reader that is waiting for the
// caller, directly or through others. If ctx ends first, it returns the readers
// that were behind, with the cause.
func (b *Bus[T]) Flush(ctx context.Context, readers ...*Reader[T]) ([]Stats, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	caller := b.caller(ctx)
	if b.state == closed {
		return nil, ErrClosed
	}
	return b.flush(ctx, caller, readers)
}

func (b *Bus[T]) flush(ctx context.Context, caller *Reader[T], readers []*Reader[T]) ([]Stats, error) {
	f := &flush[T]{caller: caller, done: make(chan struct{})}
	var awaited []*Reader[T]
	all := maps.Keys(b.readers)
	if len(readers) > 0 {
		all = slices.Values(readers)
	}
	for r := range all {
		if r.hasWork() && !r.waitsFor(caller) {
			f.pending++
			r.flushes = append(r.flushes, flushTarget[T]{f, r.queue.count})
			awaited = append(awaited, r)
			caller.startWaiting(r)
			r.signal() // it may be gathering in More
		}
	}
	if f.pending == 0 {
		return nil, nil
	}
	err := b.await(ctx, f.done)
	var behind []*Reader[T]
	for _, r := range awaited {
		if i := slices.IndexFunc(r.flushes, func(t flushTarget[T]) bool { return t.flush == f }); i >= 0 {
			r.flushes = slices.Delete(r.flushes, i, i+1)
			caller.stopWaiting(r)
			behind = append(behind, r)
		}
	}
	switch {
	case f.dropped:
		return nil, ErrClosed
	case len(behind) == 0:
		return nil, nil
	}
	return b.statsOf(behind), err
}

func (r *Reader[T]) hasWork() bool {
	return !isClosed(r.done) &&
		(r.list == &r.bus.busy || r.acked < r.claimed() || r.position() < r.queue.count || r.unreported > 0 || r.ending != nil)
}

// await waits for done without the lock.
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

// Drain closes the bus once the readers have finished what it accepted, and
// waits for their Release. Until then they may still send, so that their
// reactions are not lost. If ctx ends first it aborts them all, and returns
// those that were behind, with the cause. It is called once.
func (b *Bus[T]) Drain(ctx context.Context) (behind []Stats, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	caller := b.caller(ctx)
	b.state = draining
	close(b.draining)
	for quiet := false; !quiet && err == nil; {
		before := b.sent + b.pushed
		if _, err = b.flush(ctx, caller, nil); err == nil && b.reserved > 0 {
			err = b.await(ctx, listen(&b.unreserved))
			continue
		}
		quiet = b.sent+b.pushed == before
	}
	b.seal()
	for r := range b.readers {
		if err == nil && r != caller {
			b.mu.Unlock()
			select {
			case <-r.done:
			case <-ctx.Done():
				err = context.Cause(ctx)
			}
			b.mu.Lock()
		}
	}
	if err == nil {
		return nil, nil
	}
	behind = slices.DeleteFunc(b.statsOf(slices.Collect(maps.Keys(b.readers))), func(s Stats) bool { return s.Backlog == 0 })
	for r := range b.readers {
		for _, f := range r.flushes {
			f.dropped = true
		}
		r.abort(ErrClosed)
	}
	if len(behind) == 0 && b.reserved == 0 {
		return nil, nil
	}
	return behind, err
}

// Seal closes the bus without waiting. Each reader still gets its backlog.
func (b *Bus[T]) Seal() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.seal()
}

func (b *Bus[T]) seal() {
	if b.state == closed {
		return
	}
	b.state = closed
	close(b.closed)
	if b.watchdog != nil {
		b.watchdog.Stop()
	}
	for r := range b.readers {
		if r.ending == nil {
			r.ending = ErrClosed
		}
		r.signal()
	}
}
