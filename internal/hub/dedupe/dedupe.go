// Package dedupe remembers recent events by their content, in bounded memory.
package dedupe

import (
	"crypto/sha256"
	"sync"
	"time"

	"github.com/google/uuid"
)

// Key stands for an event's content.
type Key [sha256.Size]byte

// KeyOf returns the key of an event. The texts must hold no NUL, which separates
// them, and the payload must be in canonical form.
func KeyOf(name, tenant, session string, payload []byte) Key {
	header := name + "\x00" + tenant + "\x00" + session + "\x00"
	return sha256.Sum256(append([]byte(header), payload...))
}

// First is the earliest event with some content within the window.
type First struct {
	ID uuid.UUID
	// Millis is the event's time, in Unix milliseconds.
	Millis int64
	// Accepted is false while a commit of the event may yet fail.
	Accepted bool
}

// Window remembers the first event with each content, for a time. It has no clock
// of its own, and goes by the times of the events. It is safe for concurrent use.
type Window struct {
	lengthMillis int64
	limit        int

	// mu guards the fields below.
	mu   sync.Mutex
	seen map[Key]First
	// order has an entry for each event in seen, oldest first. It may also have stale
	// entries, whose key has gone to a later event or been forgotten.
	order []entry
}

// entry names a remembered event. It is stale unless seen has that ID for that key.
type entry struct {
	key Key
	id  uuid.UUID
}

// New returns a Window that remembers at most limit events, each for length.
func New(length time.Duration, limit int) *Window {
	return &Window{lengthMillis: length.Milliseconds(), limit: limit, seen: map[Key]First{}}
}

// Offer returns the event that next repeats. If there is none, it remembers next
// and returns that.
func (w *Window) Offer(key Key, next First) First {
	w.mu.Lock()
	defer w.mu.Unlock()
	if first, ok := w.seen[key]; ok && w.isRecent(first, next.Millis) {
		// An accepted event is never dropped in favor of one that may yet fail,
		// since then both could be lost.
		if first.Accepted || !next.Accepted {
			return first
		}
	}
	w.evict(next.Millis)
	w.seen[key] = next
	w.order = append(w.order, entry{key: key, id: next.ID})
	return next
}

// evict forgets the oldest events, until the oldest is recent and there is room for
// one more. The caller holds the lock.
func (w *Window) evict(now int64) {
	for len(w.order) > 0 {
		oldest := w.order[0]
		first := w.seen[oldest.key]
		stale := first.ID != oldest.id
		if !stale {
			if len(w.order) < w.limit && w.isRecent(first, now) {
				return
			}
			delete(w.seen, oldest.key)
		}
		w.order = w.order[1:]
	}
}

// isRecent reports whether first is within the window's length of now. It checks
// both directions, so that a clock set back does not lengthen the window.
func (w *Window) isRecent(first First, now int64) bool {
	return now-first.Millis < w.lengthMillis && first.Millis-now < w.lengthMillis
}

// Accept records that the commit of an offered event has succeeded. It reports
// whether the event had been accepted before, which it knows only if it still
// remembers the event.
func (w *Window) Accept(key Key, id uuid.UUID) (acceptedBefore, remembered bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	first := w.seen[key]
	if first.ID != id {
		return false, false
	}
	acceptedBefore = first.Accepted
	first.Accepted = true
	w.seen[key] = first
	return acceptedBefore, true
}
