package memstate

import (
	"cmp"
	"context"
	"maps"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// SaveRecordings implements [store.Recordings].
func (s *State) SaveRecordings(ctx context.Context, recordings []store.Recording) error {
	return s.log.Locked(ctx, func() error {
		for _, r := range recordings {
			r.Created = storedTime(r.Created)
			s.recordings[r.RecordingKey] = r
		}
		return nil
	})
}

// Recordings implements [store.Recordings].
func (s *State) Recordings(ctx context.Context, query store.RecordingQuery) ([]store.Recording, error) {
	return locked(ctx, s, func() ([]store.Recording, error) {
		var found []store.Recording
		for key, r := range s.recordings {
			hashMatches := query.Hash == "" || query.Hash == key.Hash
			if !hashMatches || compareKeys(key, query.After) <= 0 {
				continue
			}
			if query.Brief {
				r.Request = ""
				r.Response = ""
			}
			found = append(found, r)
		}
		byKey := func(a, b store.Recording) int { return compareKeys(a.RecordingKey, b.RecordingKey) }
		return sortAndLimit(found, query.Limit, byKey), nil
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

// compareKeys orders keys by hash, and then by occurrence.
func compareKeys(a, b store.RecordingKey) int {
	return cmp.Or(cmp.Compare(a.Hash, b.Hash), cmp.Compare(a.Occurrence, b.Occurrence))
}
