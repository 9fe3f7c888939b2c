package memstate

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

func (s *State) findSnapshot(session string, position int64) (int, bool) {
	return slices.BinarySearchFunc(s.snapshots[session], position, func(s store.Snapshot, position int64) int {
		return cmp.Compare(s.Position, position)
	})
}

// SaveSnapshot implements [store.Snapshots].
func (s *State) SaveSnapshot(ctx context.Context, snapshot store.Snapshot) error {
	return s.log.Locked(ctx, func() error {
		if i, found := s.findSnapshot(snapshot.Session, snapshot.Position); !found && s.log.Has(snapshot.Session, snapshot.Seq) {
			s.snapshots[snapshot.Session] = slices.Insert(s.snapshots[snapshot.Session], i, snapshot)
		}
		return nil
	})
}

// Snapshot implements [store.Snapshots].
func (s *State) Snapshot(ctx context.Context, session string, position int64) (store.Snapshot, error) {
	return locked(ctx, s, func() (store.Snapshot, error) {
		i, found := s.findSnapshot(session, position)
		if !found {
			i--
		}
		if i < 0 {
			return store.Snapshot{}, storage.NotFound("snapshot of session", session)
		}
		return s.snapshots[session][i], nil
	})
}

// SaveRecordings implements [store.Recordings].
func (s *State) SaveRecordings(ctx context.Context, recordings []store.Recording) error {
	return s.log.Locked(ctx, func() error {
		for _, r := range recordings {
			r.Created = stored(r.Created)
			s.recordings[r.RecordingKey] = r
		}
		return nil
	})
}

func compareKeys(a, b store.RecordingKey) int {
	return cmp.Or(cmp.Compare(a.Hash, b.Hash), cmp.Compare(a.Occurrence, b.Occurrence))
}

// Recordings implements [store.Recordings].
func (s *State) Recordings(ctx context.Context, query store.RecordingQuery) ([]store.Recording, error) {
	return locked(ctx, s, func() (found []store.Recording, _ error) {
		for key, r := range s.recordings {
			if query.Brief {
				r.Request, r.Response = "", ""
			}
			if (query.Hash == "" || query.Hash == key.Hash) && compareKeys(key, query.After) > 0 {
				found = append(found, r)
			}
		}
		return first(found, query.Limit, func(a, b store.Recording) int { return compareKeys(a.RecordingKey, b.RecordingKey) }), nil
	})
}

// DeleteRecordings implements [store.Recordings].
func (s *State) DeleteRecordings(ctx context.Context, hash string) error {
	return s.log.Locked(ctx, func() error {
		before := len(s.recordings)
		maps.DeleteFunc(s.recordings, func(key store.RecordingKey, _ store.Recording) bool { return key.Hash == hash })
		if len(s.recordings) == before {
			return storage.NotFound("recording", hash)
		}
		return nil
	})
}
