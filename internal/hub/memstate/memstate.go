// Package memstate is what the memory store keeps besides the log. It implements
// the optional interfaces of package store, one to a file. The log itself is in the
// root package, and log.go has what the two halves need of each other.
package memstate

import (
	"context"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// State implements the interfaces of package store. The memory store embeds it, so
// any other exported method would become public: that is why [CheckFence] and the
// like are functions.
//
// State has no lock of its own. It shares the log's, so that a write and the check
// of its fence, or the deletion of a session, are atomic across both halves. Each
// exported method that touches the data takes that lock through [Log.Locked].
// Unexported methods need it held, unless they say otherwise.
type State struct {
	log    Log
	topics [storage.Topics]wake.Signal

	// The log's lock guards these.
	leases      map[string]heldLease                   // By name.
	consumers   map[string]store.Consumer              // By name.
	letters     map[string]map[string]store.DeadLetter // By consumer, then by ID.
	snapshots   map[string][]store.Snapshot            // By session, in order of position.
	recordings  map[store.RecordingKey]store.Recording
	checkpoints map[string]store.Checkpoint // By session.
	effects     effectTable
}

// New returns an empty State.
func New(log Log) *State {
	return &State{
		log:         log,
		leases:      map[string]heldLease{},
		consumers:   map[string]store.Consumer{},
		letters:     map[string]map[string]store.DeadLetter{},
		snapshots:   map[string][]store.Snapshot{},
		recordings:  map[store.RecordingKey]store.Recording{},
		checkpoints: map[string]store.Checkpoint{},
		effects:     newEffectTable(),
	}
}

// Changed implements [store.Notifier].
func (s *State) Changed(topic store.Topic) <-chan struct{} { return s.topics[topic].Next() }

// locked is [Log.Locked] for a function with a result.
func locked[T any](ctx context.Context, s *State, f func() (T, error)) (T, error) {
	var result T
	err := s.log.Locked(ctx, func() error {
		var err error
		result, err = f()
		return err
	})
	return result, err
}

// sortAndLimit sorts values in place and returns the first limit of them, or all if
// limit is not positive.
func sortAndLimit[T any](values []T, limit int, compare func(a, b T) int) []T {
	slices.SortFunc(values, compare)
	if limit > 0 && len(values) > limit {
		return values[:limit]
	}
	return values
}

// storedTime returns t as a database would give it back: in whole milliseconds and UTC.
func storedTime(t time.Time) time.Time { return t.Truncate(time.Millisecond).UTC() }
