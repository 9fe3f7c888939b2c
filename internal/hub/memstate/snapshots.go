package memstate

import (
	"cmp"
	"context"
	"slices"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// SaveSnapshot implements [store.Snapshots].
func (s *State) SaveSnapshot(ctx context.Context, snapshot store.Snapshot) error {
	return s.log.Locked(ctx, func() error {
		snapshots := s.snapshots[snapshot.Session]
		i, exists := searchSnapshots(snapshots, snapshot.Position)
		if !exists && s.log.Has(snapshot.Session, snapshot.Seq) {
			s.snapshots[snapshot.Session] = slices.Insert(snapshots, i, snapshot)
		}
		return nil
	})
}

// Snapshot implements [store.Snapshots].
func (s *State) Snapshot(ctx context.Context, session string, position int64) (store.Snapshot, error) {
	return locked(ctx, s, func() (store.Snapshot, error) {
		snapshots := s.snapshots[session]
		i, exact := searchSnapshots(snapshots, position)
		if !exact {
			i-- // The one before position will do.
		}
		if i < 0 {
			return store.Snapshot{}, storage.NotFound("snapshot of session", session)
		}
		return snapshots[i], nil
	})
}

// searchSnapshots returns the index that a snapshot at position has or would have,
// and whether there is one.
func searchSnapshots(snapshots []store.Snapshot, position int64) (int, bool) {
	return slices.BinarySearchFunc(snapshots, position, func(s store.Snapshot, position int64) int {
		return cmp.Compare(s.Position, position)
	})
}
