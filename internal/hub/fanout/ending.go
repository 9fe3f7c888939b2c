package fanout

// excess returns by how many bytes size more would take the backlog over its
// limit. An empty backlog takes an item of any size.
func (r *Reader[T]) excess(size int64) int64 {
	backlog := r.queue.bytes - r.offset()
	if backlog == 0 {
		return 0
	}
	return backlog + size - r.options.Limit
}

// overflow applies the Skip or Disconnect policy.
func (r *Reader[T]) overflow(size int64) {
	position := r.freeze()
	if r.excess(size) <= 0 {
		return
	}
	if r.options.Policy == Disconnect {
		r.abort(ErrFull)
		r.dropped++ // the item that did not fit
		if r.options.OnDisconnect != nil {
			r.options.OnDisconnect()
		}
		return
	}
	// A little more room than needed spares most later sends this work.
	for slack := min(r.options.Limit/32, 32<<10); r.excess(size+slack) > 0; {
		r.seek(position)
		position++
		r.next.Store(position | frozen)
		r.skipped++
		r.unreported++
	}
	r.seek(position)
}

// Finish stops new items from reaching r. It still gets its backlog.
func (r *Reader[T]) Finish() {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	if r.ending != nil {
		return
	}
	r.ending = ErrClosed
	r.signal()
	broadcast(&r.room)
	shared := r.queue
	if len(shared.readers) == 1 {
		r.bus.unroute(shared)
		return
	}
	// The others' queue goes on growing, and r must not keep it alive.
	position := r.freeze()
	own := &queue[T]{bus: r.bus, count: position}
	for s := r.current(); s != nil; s = s.next {
		for ; position < s.end(); position++ {
			slot := &s.slots[position-s.first]
			own.append(&slot.Item, slot.end-s.offset(position))
		}
	}
	shared.leave(r)
	own.readers, r.queue, r.segment = []*Reader[T]{r}, own, nil
	for s := own.head; s != nil; s = s.next {
		s.unread = 1
	}
}

// Abort drops the backlog of r, and makes Next return err.
func (r *Reader[T]) Abort(err error) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	r.abort(err)
}

func (r *Reader[T]) abort(err error) {
	position := r.freeze()
	if position < r.queue.count {
		r.dropped, r.lost = r.queue.count-position, r.itemAt(position)
	}
	r.queue.leave(r)
	(&queue[T]{bus: r.bus, count: position}).join(r)
	if r.ending == nil {
		r.ending = err
	}
	broadcast(&r.room)
	r.signal()
}

// Dropped returns how many items r lost when it was aborted.
func (r *Reader[T]) Dropped() int64 {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	return r.dropped
}

// Release removes r from the bus for good. It may be called more than once.
func (r *Reader[T]) Release() {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	if isClosed(r.done) {
		return
	}
	r.abort(ErrClosed)
	r.unlink()
	r.finishFlushes(frozen)
	delete(r.bus.readers, r)
	delete(r.bus.goroutines, r.goroutine)
	close(r.done)
}

// Done is closed by Release.
func (r *Reader[T]) Done() <-chan struct{} { return r.done }

// Unclaimed returns the first item sent its way that r has not claimed, be it
// queued or dropped. It is for the goroutine that reads r.
func (r *Reader[T]) Unclaimed() (first T, ok bool) {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	if position := r.position(); position < r.queue.count {
		return r.itemAt(position), true
	}
	return r.lost, r.dropped > 0
}

func (r *Reader[T]) itemAt(position int64) T {
	r.seek(position)
	s := r.current()
	return s.slots[position-s.first].Item
}
