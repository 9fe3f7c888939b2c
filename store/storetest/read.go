package storetest

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

var readChecks = []check{
	{"PagesGoOnAfterTheirCursor", func(t *testing.T, s subject) {
		stored := s.add(entries(1100, "s")...)
		require.Equal(t, stored, s.all(eventhub.Query{}))
		require.Equal(t, stored[1001:], s.all(eventhub.Query{Cursor: stored[1000].Cursor, Limit: 7}))
		page, err := s.Read(t.Context(), eventhub.Query{Cursor: s.head()})
		require.NoError(t, err)
		require.Empty(t, page.Events)
		require.False(t, page.More)
		require.Equal(t, s.head(), page.Next)
	}},
	{"TheLastPageOfAFilterEndsAtTheHead", func(t *testing.T, s subject) {
		s.add(slices.Concat(entries(1, "a"), entries(5, "b"))...)
		for _, session := range []string{"a", "none"} {
			page, err := s.Read(t.Context(), eventhub.Query{Filter: eventhub.Filter{Session: session}})
			require.NoError(t, err)
			require.Equal(t, s.head(), page.Next)
		}
	}},
	{"ASessionIsReadFromAPosition", func(t *testing.T, s subject) {
		var stored []eventhub.Envelope
		for i := range 9 {
			stored = append(stored, s.add(append(entries(1, "a"), entries(i, "b")...)...)[0])
		}
		for after := range 11 {
			got := s.all(eventhub.Query{Filter: eventhub.Filter{Session: "a"}, AfterPosition: int64(after), Limit: 4})
			require.Equal(t, ids(stored[min(after, 9):]), ids(got), "after position %d", after)
		}
	}},
	{"AWrongCursorIsRefused", func(t *testing.T, s subject) {
		head := s.add(entries(2, "s")...)[1].Cursor
		require.ErrorIs(t, s.readError(eventhub.Query{Cursor: eventhub.NewCursor(head.Log()^2, 1)}), eventhub.ErrCursorForeign)
		require.ErrorIs(t, s.readError(eventhub.Query{Cursor: eventhub.NewCursor(head.Log(), head.Seq()+1)}), eventhub.ErrCursorAhead)
	}},
	{"AFilterSelectsWhatMatchDoes", checkFilters},
}

func ids(events []eventhub.Envelope) []eventhub.ID {
	list := make([]eventhub.ID, len(events))
	for i := range events {
		list[i] = events[i].ID
	}
	return list
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// checkFilters uses enough events to reach whatever a store does to skip ahead.
func checkFilters(t *testing.T, s subject) {
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // the same in every run
	var stored []eventhub.Envelope
	for len(stored) < 3500 {
		batch := make([]eventhub.Entry, pick(random, 1, 30, 700))
		for i := range batch {
			batch[i] = randomEntry(random, len(stored)+i)
		}
		stored = append(stored, s.add(batch...)...)
	}
	for range 60 {
		query := eventhub.Query{Filter: randomFilter(random), Backward: random.IntN(3) == 0, Limit: pick(random, 0, 0, 150)}
		want := slices.Clone(stored)
		if query.Backward {
			slices.Reverse(want)
		}
		if from := random.IntN(2 * len(want)); from < len(want) {
			query.Cursor = want[from].Cursor
			want = want[from+1:]
		}
		want = slices.DeleteFunc(want, func(env eventhub.Envelope) bool { return !query.Filter.Match(env) })
		require.Equal(t, ids(want), ids(s.all(query)), "%+v", query)
	}
}

func randomEntry(random *rand.Rand, n int) eventhub.Entry {
	e := entry(pick(random, "", "a", "b", "A"), pick[eventhub.Event](random,
		sample.Delta("tea\n"), sample.Delta("Tea"),
		sample.Named("task.created"), sample.Named("Task.created"), sample.Named("task_x.done")))
	if n%1500 == 1400 {
		e.Event = sample.Named("rare.seen")
	}
	e.Time = epoch.Add(time.Duration(n+random.IntN(200)) * time.Second) // not quite in order
	e.Tenant = pick(random, "", "acme", "zeta")
	e.Actor = pick(random,
		eventhub.Actor{}, eventhub.Actor{Type: "staff", ID: "1"},
		eventhub.Actor{Type: "api_key", ID: "1"}, eventhub.Actor{Type: "staff"})
	e.Priority = pick(random, eventhub.PriorityInfo, eventhub.PriorityLow, eventhub.PriorityCritical)
	return e
}

func randomFilter(random *rand.Rand) (f eventhub.Filter) {
	someTime := func() time.Time { return epoch.Add(time.Duration(random.IntN(3500_000_000)) * time.Microsecond) }
	for range 1 + random.IntN(3) {
		pick(random,
			func() { f.Session = pick(random, "a", "b") },
			func() { f.Tenant = pick(random, "acme", "none") },
			func() { f.Actor.Type = "staff" },
			func() { f.Actor.ID = "1" },
			func() { f.Names = append(f.Names, pick(random, "rare.seen", "task.*", "task_*", "*:*", "%")) },
			func() { f.Names = append(f.Names, "rare.*") },
			func() { f.Exclude = append(f.Exclude, pick(random, "text:delta", "task*")) },
			func() { f.Contains = []string{pick(random, "tea\n", "Tea")} },
			func() { f.Omits = []string{"tea"} },
			func() { f.MinPriority = pick(random, eventhub.PriorityLow, eventhub.PriorityHigh) },
			func() { f.Since = someTime() },
			func() { f.Until = someTime() },
		)()
	}
	return f
}
