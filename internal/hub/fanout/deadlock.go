package fanout

import (
	"bytes"
	"context"
	"runtime"
	"strconv"
)

// callerState is what the bus knows about a reader whose handler calls back into
// the bus. The bus's lock guards it.
type callerState[T any] struct {
	// goroutine is the ID of the reading goroutine, or 0 before Bind.
	goroutine uint64
	// waitingFor holds the readers that this one cannot go on without, once for
	// each wait. These are the edges of the graph in which waitsFor looks for cycles.
	waitingFor []*Reader[T]
}

// Bind declares the calling goroutine to be the one that reads r, in place of any
// earlier one. The bus then knows the calls of that goroutine as made for r.
func (r *Reader[T]) Bind() {
	id := goroutineID()
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	delete(r.bus.readers.byGoroutine, r.caller.goroutine)
	r.caller.goroutine = id
	r.bus.readers.byGoroutine[id] = r
}

// Caller returns the reader on whose behalf the call is made, or nil.
func (b *Bus[T]) Caller(ctx context.Context) *Reader[T] {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.identifyCaller(ctx)
}

// identifyCaller returns the reader on whose behalf the call is made, or nil. It
// goes by the goroutine, since a callback need not have a context, and failing
// that by ctx, which a handler may have passed to another goroutine.
//
// It is slow, so it releases the lock for a moment, and is only for calls that may
// be about to wait or to be refused.
func (b *Bus[T]) identifyCaller(ctx context.Context) *Reader[T] {
	b.mu.Unlock()
	id := goroutineID()
	var fromContext *Reader[T]
	if b.readerOf != nil {
		fromContext = b.readerOf(ctx)
	}
	b.mu.Lock()

	if r := b.readers.byGoroutine[id]; r != nil {
		return r
	}
	// The context may name a reader of another bus, or one that has been released.
	if _, attached := b.readers.all[fromContext]; attached {
		return fromContext
	}
	return nil
}

// goroutineID returns the number in the first line of the caller's stack trace,
// "goroutine 18 [running]:". It needs no lock.
func goroutineID() uint64 {
	var buffer [40]byte // Enough for the first word and any number.
	length := runtime.Stack(buffer[:], false)
	_, rest, _ := bytes.Cut(buffer[:length], []byte(" "))
	number, _, _ := bytes.Cut(rest, []byte(" "))
	id, _ := strconv.ParseUint(string(number), 10, 64)
	return id
}

// waitsFor reports whether r is other, or waits for it directly or through more
// readers. If so, other would deadlock by waiting for r. No reader waits for nil.
func (r *Reader[T]) waitsFor(other *Reader[T]) bool {
	if r == other {
		return true
	}
	if other == nil || len(r.caller.waitingFor) == 0 {
		return false
	}
	reached := map[*Reader[T]]bool{r: true}
	toVisit := []*Reader[T]{r}
	for i := 0; i < len(toVisit); i++ {
		for _, awaited := range toVisit[i].caller.waitingFor {
			if !reached[awaited] {
				reached[awaited] = true
				toVisit = append(toVisit, awaited)
			}
		}
	}
	return reached[other]
}

// WaitFor declares that r cannot go on before other does, until stop is called.
// It is for a wait that happens outside the bus, and does not itself wait.
func (r *Reader[T]) WaitFor(other *Reader[T]) (stop func()) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	r.startWaiting(other)
	// A sender that is waiting for r may now be part of a cycle, and must check again.
	r.waiters.room.broadcast()
	return func() {
		r.bus.mu.Lock()
		defer r.bus.mu.Unlock()
		r.stopWaiting(other)
	}
}

// startWaiting records that r waits for other. It does nothing if r is nil: a
// caller that is no reader cannot be part of a cycle.
func (r *Reader[T]) startWaiting(other *Reader[T]) {
	if r != nil {
		r.caller.waitingFor = append(r.caller.waitingFor, other)
	}
}

// stopWaiting undoes one startWaiting.
func (r *Reader[T]) stopWaiting(other *Reader[T]) {
	if r != nil {
		r.caller.waitingFor = without(r.caller.waitingFor, other)
	}
}
