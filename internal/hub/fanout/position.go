package fanout

import "sync/atomic"

// frozen is the flag in position.word that makes Claim fail. No queue counts that high.
const frozen = 1 << 62

// position is how far a reader has claimed the items of its queue. It never moves back.
//
// While it is not frozen, only the reading goroutine moves it, with or without the
// bus's lock. While it is frozen, only the holder of the lock does.
type position struct {
	// word holds the position of the first unclaimed item, and the flag frozen.
	word atomic.Int64
	// expected is what the reading goroutine last put in word. It belongs to that
	// goroutine, and is meaningless between a failed Claim and the next resume.
	expected int64
}

// Claim claims the next slot of the batch, without the lock. If it returns false
// the reader must not use the rest of the batch, and must call [Reader.Next].
func (r *Reader[T]) Claim() bool {
	r.position.expected++
	return r.position.word.CompareAndSwap(r.position.expected-1, r.position.expected)
}

// load returns the position. Unless that is frozen, the reading goroutine may have
// moved on by the time that another uses the result.
func (p *position) load() int64 { return p.word.Load() &^ frozen }

// freeze makes Claim fail until the reader has come back for the lock. It returns
// the position, which from now on cannot change while the lock is held.
func (p *position) freeze() int64 { return p.word.Or(frozen) &^ frozen }

// skipTo moves a frozen position, and leaves it frozen.
func (p *position) skipTo(to int64) { p.word.Store(to | frozen) }

// resume sets the position and lets Claim succeed again. It is for the reading
// goroutine, and for Attach before there is one.
func (p *position) resume(at int64) {
	p.expected = at
	p.word.Store(at)
}
