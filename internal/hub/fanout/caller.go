package fanout

import (
	"bytes"
	"context"
	"runtime"
	"strconv"
)

// A handler may send, flush and close, so a reader can come to wait for itself,
// directly or through others. The bus keeps track of who waits for whom, and
// does not start a wait that would close a circle. It knows the caller by its
// context or, since callbacks need not have one, by its goroutine. That lookup
// is slow, and is made only by a call that may be about to wait.

// Bind declares the calling goroutine to be the one that reads r.
func (r *Reader[T]) Bind() {
	id := goroutineID()
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	delete(r.bus.goroutines, r.goroutine)
	r.goroutine, r.bus.goroutines[id] = id, r
}

// Caller returns the reader on whose behalf the call is made, or nil.
func (b *Bus[T]) Caller(ctx context.Context) *Reader[T] {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.caller(ctx)
}

// caller releases the lock for a moment.
func (b *Bus[T]) caller(ctx context.Context) *Reader[T] {
	b.mu.Unlock()
	id := goroutineID()
	var fromContext *Reader[T]
	if b.readerOf != nil {
		fromContext = b.readerOf(ctx)
	}
	b.mu.Lock()
	if r := b.goroutines[id]; r != nil {
		return r
	}
	if _, ours := b.readers[fromContext]; ours {
		return fromContext
	}
	return nil
}

// goroutineID reads the number in the first line of a stack trace,
// "goroutine 18 [running]:".
func goroutineID() uint64 {
	var trace [40]byte
	_, rest, _ := bytes.Cut(trace[:runtime.Stack(trace[:], false)], []byte(" "))
	number, _, _ := bytes.Cut(rest, []byte(" "))
	id, _ := strconv.ParseUint(string(number), 10, 64)
	return id
}

// waitsFor reports whether r cannot go on before other does.
func (r *Reader[T]) waitsFor(other *Reader[T]) bool {
	if other == nil || r == other {
		return r == other
	}
	if len(r.waitingFor) == 0 {
		return false
	}
	seen := map[*Reader[T]]bool{r: true}
	for next := []*Reader[T]{r}; len(next) > 0; next = next[1:] {
		for _, awaited := range next[0].waitingFor {
			if !seen[awaited] {
				seen[awaited] = true
				next = append(next, awaited)
			}
		}
	}
	return seen[other]
}

// WaitFor declares that r cannot go on before other does, until stop is called.
func (r *Reader[T]) WaitFor(other *Reader[T]) (stop func()) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	r.startWaiting(other)
	broadcast(&r.room) // a sender that is waiting for r may now be part of a circle
	return func() {
		r.bus.mu.Lock()
		defer r.bus.mu.Unlock()
		r.stopWaiting(other)
	}
}

// startWaiting and stopWaiting do nothing for nil, a caller that is no reader.
func (r *Reader[T]) startWaiting(other *Reader[T]) {
	if r != nil {
		r.waitingFor = append(r.waitingFor, other)
	}
}

func (r *Reader[T]) stopWaiting(other *Reader[T]) {
	if r != nil {
		r.waitingFor = without(r.waitingFor, other)
	}
}
