package storetest

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

var sessionChecks = []check{
	{"ASessionSumsUpItsRun", func(t *testing.T, s subject) {
		started := entry("run", eventhub.WorkflowStarted{SessionID: "run", Workflow: "plan"})
		started.Tenant = "acme"
		want := eventhub.Session{ID: "run", Tenant: "acme", Workflow: "plan", Created: epoch, Events: 2, Position: 2}
		want.Start = s.add(started, entry("run", sample.Delta("x")), entry("", sample.Delta("x")))[0].Cursor
		require.Equal(t, []eventhub.Session{want}, s.sessions(eventhub.SessionQuery{}))

		later := epoch.Add(time.Minute)
		for _, step := range []struct {
			event     eventhub.Event
			completed time.Time
			failed    bool
		}{
			{eventhub.WorkflowFailed{}, later, true},
			{event: eventhub.WorkflowResumed{}},
			{eventhub.WorkflowCompleted{}, later, false},
		} {
			e := entry("run", step.event)
			e.Time = later
			s.add(e)
			want.Events++
			want.Position++
			want.Completed = step.completed
			want.Failed = step.failed
			require.Equal(t, []eventhub.Session{want}, s.sessions(eventhub.SessionQuery{ID: "run"}))
		}
	}},
	{"SessionsComeNewestFirstInPages", func(t *testing.T, s subject) {
		var batch []eventhub.Entry
		for i := range 300 {
			batch = append(batch, entry(strconv.Itoa(i), sample.Delta("x")))
		}
		s.add(batch...)
		s.add(entry("0", sample.Delta("a later event does not move a session")))
		query, next := eventhub.SessionQuery{Limit: 120}, 299
		for page := s.sessions(query); len(page) > 0; page = s.sessions(query) {
			require.LessOrEqual(t, len(page), 120)
			for _, session := range page {
				require.Equal(t, strconv.Itoa(next), session.ID)
				query.Before = session.Start
				next--
			}
		}
		require.Equal(t, -1, next)
	}},
	{"ASessionThatTwoTenantsWriteToBelongsToNeither", func(t *testing.T, s subject) {
		batch := entries(2, "s")
		batch[0].Tenant, batch[1].Tenant = "acme", "zeta"
		s.add(batch[0])
		require.Len(t, s.sessions(eventhub.SessionQuery{Tenant: "acme"}), 1)
		require.Empty(t, s.sessions(eventhub.SessionQuery{ID: "s", Tenant: "zeta"}))
		s.add(batch[1])
		require.Empty(t, s.sessions(eventhub.SessionQuery{Tenant: "acme"}))
		require.Empty(t, s.sessions(eventhub.SessionQuery{Tenant: "zeta"}))
	}},
	{"DeletingASessionLeavesTheRestAndAllCursors", func(t *testing.T, s subject) {
		before := s.add(entries(2, "gone")...)
		kept := s.add(entries(1, "kept")...)
		keyed := entry("gone", sample.Delta("x"))
		keyed.Key = "key"
		last := s.add(keyed)[0]
		require.NoError(t, s.DeleteSession(t.Context(), "gone"))
		require.ErrorIs(t, s.DeleteSession(t.Context(), "gone"), eventhub.ErrNotFound)
		require.ErrorIs(t, s.DeleteSession(t.Context(), ""), eventhub.ErrNotFound)
		require.Equal(t, kept, s.all(eventhub.Query{Cursor: before[0].Cursor}))
		require.Len(t, s.sessions(eventhub.SessionQuery{}), 1)
		require.Equal(t, last.Cursor, s.head())

		anew := s.add(keyed)[0]
		require.EqualValues(t, 1, anew.Position)
		require.Greater(t, anew.Cursor.Seq(), last.Cursor.Seq())
	}},
}
