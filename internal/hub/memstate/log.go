package memstate

import (
	"context"
	"maps"
	"math"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Log is what a [State] needs of the memory store's log.
type Log struct {
	// Locked runs f under the store's lock and returns its error. If the store is
	// closed or ctx has ended, it returns an error instead.
	Locked func(ctx context.Context, f func() error) error
	// Has reports whether the session has that event. It is called under the lock.
	Has func(session string, seq int64) bool
}

// Floor returns the seq up to which no consumer needs any event, and so up to which
// the log may be pruned. The caller holds the lock.
func Floor(s *State) int64 {
	floor := int64(math.MaxInt64)
	for _, c := range s.consumers {
		floor = min(floor, c.Floor)
	}
	return floor
}

// SessionPruned removes the snapshots of a session whose last event retention has
// removed. The caller holds the lock.
func SessionPruned(s *State, session string) { delete(s.snapshots, session) }

// SessionDeleted removes a session's snapshots, checkpoint, run lease, effects and
// dead letters. The caller holds the lock.
func SessionDeleted(s *State, session string) {
	delete(s.snapshots, session)
	delete(s.checkpoints, session)
	delete(s.leases, storage.RunLease(session))
	s.effects.removeIf(func(e *store.Effect) bool { return e.Session == session })
	for _, letters := range s.letters {
		maps.DeleteFunc(letters, func(_ string, letter store.DeadLetter) bool { return letter.Session == session })
	}
}
