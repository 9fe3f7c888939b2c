package fanout

import (
	"context"
	"slices"
)

// Drain closes the bus once the readers have acknowledged all that it accepted,
// and waits until each but the caller's own is released. Until the bus closes the
// readers may still send, so that their reactions are not lost. Drain must be
// called at most once, and not after [Bus.Seal].
//
// If ctx ends first, Drain aborts all readers and returns those that were behind,
// with the cause. If none was behind and no send is pending, nothing has been
// lost and the error is nil.
func (b *Bus[T]) Drain(ctx context.Context) ([]Stats, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	caller := b.identifyCaller(ctx)
	b.state = draining
	close(b.draining)

	if err := b.flushUntilQuiet(ctx, caller); err != nil {
		b.seal()
		return b.abortDrain(err)
	}
	b.seal()
	if err := b.awaitReleases(ctx, caller); err != nil {
		return b.abortDrain(err)
	}
	return nil, nil
}

// flushUntilQuiet flushes all readers until nothing was queued during a flush and
// no send is pending. It releases the lock while it waits.
func (b *Bus[T]) flushUntilQuiet(ctx context.Context, caller *Reader[T]) error {
	for {
		queuedBefore := b.sent + b.pushed
		if _, err := b.flush(ctx, caller, nil); err != nil {
			return err
		}
		if b.pendingSends.count > 0 {
			if err := b.await(ctx, b.pendingSends.allFinished.next()); err != nil {
				return err
			}
			continue // FinishSend may have queued items.
		}
		if b.sent+b.pushed == queuedBefore {
			return nil
		}
	}
}

// awaitReleases waits until every reader of a closed bus, other than caller, has
// been released. It releases the lock while it waits.
func (b *Bus[T]) awaitReleases(ctx context.Context, caller *Reader[T]) error {
	// The loop advances only under the lock. In between, readers can leave the map
	// but none can enter it.
	for r := range b.readers.all {
		if r == caller {
			continue
		}
		b.mu.Unlock()
		select {
		case <-r.done:
			b.mu.Lock()
		case <-ctx.Done():
			b.mu.Lock()
			return context.Cause(ctx)
		}
	}
	return nil
}

// abortDrain aborts every reader, and returns the result of a Drain that had to
// stop waiting for the given cause.
func (b *Bus[T]) abortDrain(cause error) ([]Stats, error) {
	// The counts come first, since aborting empties the backlogs.
	all := b.statsOf(b.readers.slice())
	behind := slices.DeleteFunc(all, func(s Stats) bool { return s.Backlog == 0 })

	for r := range b.readers.all {
		for _, marker := range r.waiters.flushes {
			marker.flush.aborted = true
		}
		r.abort(ErrClosed)
	}
	if len(behind) == 0 && b.pendingSends.count == 0 {
		return nil, nil
	}
	return behind, cause
}

// Seal closes the bus without waiting. Each reader still gets its backlog, and
// then [ErrClosed].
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
	b.watchdog.stop()
	for r := range b.readers.all {
		r.ending.begin(ErrClosed)
		r.wake()
	}
}
