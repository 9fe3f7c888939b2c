package storetest

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// snapshot saves a state after env.
func (s subject) snapshot(env eventhub.Envelope, state string) store.Snapshot {
	s.t.Helper()
	snapshot := store.Snapshot{Session: env.Session, Seq: env.Cursor.Seq(), Position: env.Position, State: state}
	require.NoError(s.t, as[store.Snapshots](s).SaveSnapshot(s.t.Context(), snapshot))
	return snapshot
}

var snapshotChecks = []check{
	{"TheLastAtOrBeforeAPosition", func(t *testing.T, s subject) {
		ctx, snapshots := t.Context(), as[store.Snapshots](s)
		s.snapshot(s.add(entries(1, "other")...)[0], "0")
		stored := s.add(entries(9, "s")...)
		late, early := s.snapshot(stored[6], `{"n":9007199254740993}`), s.snapshot(stored[2], "[]")
		s.snapshot(stored[2], `"too late"`)
		require.ErrorIs(t, errorOf(snapshots.Snapshot(ctx, "s", 2)), eventhub.ErrNotFound)
		for position, want := range map[int64]store.Snapshot{3: early, 6: early, 7: late, 1 << 62: late} {
			require.Equal(t, want, must(snapshots.Snapshot(ctx, "s", position))(t))
		}
	}},
	{"GoWithADeletedSession", func(t *testing.T, s subject) {
		old := s.add(entries(1, "s")...)[0]
		s.snapshot(old, "1")
		require.NoError(t, s.DeleteSession(t.Context(), "s"))
		s.add(entries(1, "s")...)
		s.snapshot(old, "1") // by a run that has not noticed
		require.ErrorIs(t, errorOf(as[store.Snapshots](s).Snapshot(t.Context(), "s", 1)), eventhub.ErrNotFound)
	}},
	{"GoWithTheLastPrunedEvent", func(t *testing.T, s subject) {
		ctx, snapshots := t.Context(), as[store.Snapshots](s)
		pruner := as[eventhub.Pruner](s)
		kept := s.snapshot(s.add(entries(2, "s")...)[0], "1")
		step := eventhub.PruneStep{Before: epoch.Add(time.Hour), Limit: 1}
		must(pruner.Prune(ctx, step))(t)
		require.Equal(t, kept, must(snapshots.Snapshot(ctx, "s", 2))(t))
		must(pruner.Prune(ctx, step))(t)
		require.ErrorIs(t, errorOf(snapshots.Snapshot(ctx, "s", 2)), eventhub.ErrNotFound)
	}},
}
