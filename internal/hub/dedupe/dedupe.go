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

// KeyOf hashes texts that hold no NUL, and a canonical payload.
func KeyOf(name, tenant, session string, payload []byte) Key {
	return sha256.Sum256(append([]byte(name+"\x00"+tenant+"\x00"+session+"\x00"), payload...))
}

// First is the earliest event with some content within the window.
type First struct {
	ID     uuid.UUID
	Millis int64
	// Accepted is false while a commit of the event may yet fail.
	Accepted bool
}

// Window is safe for concurrent use.
type Window struct {
	millis int64
	limit  int

	mu    sync.Mutex
	seen  map[Key]First
	order []entry // oldest first
}

type entry struct {
	key Key
	id  uuid.UUID
}

// New returns a Window that remembers at most limit events, each for length.
func New(length time.Duration, limit int) *Window {
	return &Window{millis: length.Milliseconds(), limit: limit, seen: map[Key]First{}}
}

// Offer returns the event that next repeats. If there is none it remembers next
// and returns that. An accepted event never counts as the repeat of one that
// may yet fail.
func (w *Window) Offer(key Key, next First) First {
	w.mu.Lock()
	defer w.mu.Unlock()
	if first, ok := w.seen[key]; ok && w.holds(first, next.Millis) && (first.Accepted || !next.Accepted) {
		return first
	}
	for ; len(w.order) > 0; w.order = w.order[1:] {
		oldest := w.order[0]
		if first := w.seen[oldest.key]; first.ID == oldest.id {
			if len(w.order) < w.limit && w.holds(first, next.Millis) {
				break
			}
			delete(w.seen, oldest.key)
		}
	}
	w.seen[key] = next
	w.order = append(w.order, entry{key, next.ID})
	return next
}

// holds looks both ways, so that a clock set back does not lengthen the window.
func (w *Window) holds(first First, now int64) bool {
	return now-first.Millis < w.millis && first.Millis-now < w.millis
}

// Accept notes that the commit of an offered event has succeeded. If it still
// remembers the event, it also tells whether that had been accepted before.
func (w *Window) Accept(key Key, id uuid.UUID) (before, remembered bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	first := w.seen[key]
	if first.ID != id {
		return false, false
	}
	before, first.Accepted = first.Accepted, true
	w.seen[key] = first
	return before, true
}
