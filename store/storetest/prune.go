package storetest

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
)

var pruneChecks = []check{
	{"ByCountInSteps", func(t *testing.T, s subject) {
		stored := s.add(append(entries(2, "old"), entries(8, "s")...)...)
		for _, want := range []int{4, 2, 0} {
			require.Equal(t, want, s.prune(eventhub.PruneStep{Keep: 4, Limit: 4}))
		}
		require.Equal(t, stored[6:], s.all(eventhub.Query{}))
		require.Equal(t, stored[6:], s.all(eventhub.Query{Cursor: stored[5].Cursor}))
		require.ErrorIs(t, s.readError(eventhub.Query{Cursor: stored[4].Cursor}), eventhub.ErrCursorPruned)
		require.Len(t, s.all(eventhub.Query{Cursor: stored[7].Cursor, Backward: true}), 1)

		inSession := eventhub.Filter{Session: "s"}
		require.Equal(t, stored[6:], s.all(eventhub.Query{Filter: inSession, AfterPosition: 4}))
		require.ErrorIs(t, s.readError(eventhub.Query{Filter: inSession, AfterPosition: 3}), eventhub.ErrCursorPruned)
		sessions := s.sessions(eventhub.SessionQuery{})
		require.Len(t, sessions, 1)
		require.Equal(t, []int64{4, 8}, []int64{sessions[0].Events, sessions[0].Position})
	}},
	{"ByAgeLeavesNoHoles", func(t *testing.T, s subject) {
		batch := entries(4, "s")
		batch[2].Time = epoch.Add(time.Hour)
		stored := s.add(batch...)
		require.Zero(t, s.prune(eventhub.PruneStep{Before: epoch, Limit: 10}))
		require.Equal(t, 2, s.prune(eventhub.PruneStep{Before: epoch.Add(time.Minute), Limit: 10}))
		require.Equal(t, stored[2:], s.all(eventhub.Query{}))
	}},
	{"CursorsGoOnAfterEverythingIsPruned", func(t *testing.T, s subject) {
		last := s.add(entries(3, "s")...)[2].Cursor
		require.Equal(t, 3, s.prune(eventhub.PruneStep{Before: epoch.Add(time.Hour), Limit: 10}))
		require.Equal(t, last, s.head())
		next := s.add(entries(1, "s")...)
		require.Equal(t, next, s.all(eventhub.Query{Cursor: last}))
	}},
}

func (s subject) prune(step eventhub.PruneStep) int {
	s.t.Helper()
	removed, err := as[eventhub.Pruner](s).Prune(s.t.Context(), step)
	require.NoError(s.t, err)
	return removed
}
