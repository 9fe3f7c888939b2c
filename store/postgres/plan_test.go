package postgres_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
)

// Without statistics the planner takes any range for short, and would sort the rest
// of the log for each page. A log that has just grown is in the same state.
func TestReadingALogWithNoStatisticsTouchesEachRowOnce(t *testing.T) {
	t.Parallel()
	const events = 10_000
	p := newPlace(t)
	admin, pool := p.pool(t), p.pool(t, named(p.schema))
	node := p.openOn(t, pool)
	p.exec(t, "ALTER TABLE "+p.table("eventhub_events")+" SET (autovacuum_enabled = false)")
	batch := entries(events, "x")
	for i := range batch {
		batch[i].Session = "long"
	}
	require.NoError(t, errorOf(node.Append(t.Context(), batch)))

	queries := []eventhub.Query{{}, {Backward: true}, {Filter: eventhub.Filter{Session: "long"}}}
	for _, query := range queries {
		seen := 0
		for page := (eventhub.Page{More: true}); page.More; query.Cursor = page.Next {
			page = must(node.Read(t.Context(), query))(t)
			seen += len(page.Events)
		}
		require.Equal(t, events, seen)
	}

	// A server process reports its counts before it ends.
	require.NoError(t, node.Close())
	pool.Close()
	await(t, admin, `SELECT count(*) = 0 FROM pg_stat_activity WHERE application_name = $1`, p.schema)
	touched := scalar[int](t, admin, `SELECT sum(idx_tup_read)::bigint FROM pg_stat_user_indexes WHERE schemaname = $1 AND relname = 'eventhub_events'`, p.schema)
	require.InEpsilon(t, len(queries)*events, touched, 0.1)
}
