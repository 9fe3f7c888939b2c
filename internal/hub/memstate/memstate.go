// Package memstate is what the memory store keeps besides the log.
package memstate

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// Log is the memory store's own part.
type Log struct {
	// Locked runs f under the store's lock, unless the store is closed or ctx has ended.
	Locked func(ctx context.Context, f func() error) error
	// Has reports whether the session has that event. It is called under the lock.
	Has func(session string, seq int64) bool
}

// State implements the interfaces of package storage. The memory store embeds
// it, so it has no other exported method.
type State struct {
	log    Log
	topics [storage.Topics]wake.Signal

	leases      map[string]holding
	consumers   map[string]store.Consumer
	letters     map[string]map[string]store.DeadLetter // by consumer and ID
	snapshots   map[string][]store.Snapshot            // by rising position
	recordings  map[store.RecordingKey]store.Recording
	checkpoints map[string]store.Checkpoint
	effects     effects
}

// New returns an empty State.
func New(log Log) *State {
	return &State{
		log:         log,
		leases:      map[string]holding{},
		consumers:   map[string]store.Consumer{},
		letters:     map[string]map[string]store.DeadLetter{},
		snapshots:   map[string][]store.Snapshot{},
		recordings:  map[store.RecordingKey]store.Recording{},
		checkpoints: map[string]store.Checkpoint{},
		effects:     newEffects(),
	}
}

// Changed implements [store.Notifier].
func (s *State) Changed(topic store.Topic) <-chan struct{} { return s.topics[topic].Next() }

// The functions below are for the log's part, which calls them under the lock.

// Floor returns the last seq that no consumer needs.
func Floor(s *State) int64 {
	floor := int64(math.MaxInt64)
	for _, c := range s.consumers {
		floor = min(floor, c.Floor)
	}
	return floor
}

// SessionPruned is told that retention has removed a session's last event.
func SessionPruned(s *State, session string) { delete(s.snapshots, session) }

// SessionDeleted removes all that belongs to a session.
func SessionDeleted(s *State, session string) {
	delete(s.snapshots, session)
	delete(s.checkpoints, session)
	delete(s.leases, storage.RunLease(session))
	s.effects.remove(func(e *store.Effect) bool { return e.Session == session })
	for _, letters := range s.letters {
		for id, letter := range letters {
			if letter.Session == session {
				delete(letters, id)
			}
		}
	}
}

// locked is Log.Locked for a function with a result.
func locked[T any](ctx context.Context, s *State, f func() (T, error)) (result T, err error) {
	err = s.log.Locked(ctx, func() (err error) {
		result, err = f()
		return err
	})
	return result, err
}

// first sorts values and cuts them to limit.
func first[T any](values []T, limit int, compare func(a, b T) int) []T {
	if slices.SortFunc(values, compare); limit > 0 && len(values) > limit {
		return values[:limit]
	}
	return values
}

// stored returns t as a database would give it back.
func stored(t time.Time) time.Time { return t.Truncate(time.Millisecond).UTC() }
