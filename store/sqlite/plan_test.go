package sqlite

import (
	"context"
	"database/sql/driver"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// explainer notes how SQLite runs each query on the events and their summaries.
type explainer struct {
	*database
	sqlstore.Tx
	plans []string
	swept int64 // rows that no index or summary ruled out
}

func (e *explainer) View(ctx context.Context, f func(sqlstore.Tx) error) error {
	return e.database.View(ctx, func(tx sqlstore.Tx) error {
		e.Tx = tx
		return f(e)
	})
}

func (e *explainer) Query(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	if err := e.Tx.Query(func(row sqlstore.Row) error {
		plan := row.Text(3)
		if strings.Contains(plan, "eventhub_events USING INTEGER PRIMARY KEY") {
			e.swept += sqlstore.Row(args).Int(1) - sqlstore.Row(args).Int(0) + 1
		}
		if plan != "SCAN eventhub_log" { // it has one row
			e.plans = append(e.plans, plan)
		}
		return nil
	}, "EXPLAIN QUERY PLAN "+query, args...); err != nil {
		return err
	}
	return e.Tx.Query(each, query, args...)
}

func TestAuditQueriesDoNoFullScan(t *testing.T) {
	const block, events, needle = 1024, 10 * 1024, 4500
	store, began := openEmpty(t), time.Date(2026, time.May, 1, 0, 0, 0, 0, time.UTC)
	at := func(i int) time.Time { return began.Add(time.Duration(i) * time.Second) }
	batch := batchOf(events, "x")
	for i := range batch {
		batch[i].Time = at(i)
	}
	actor := eventhub.Actor{Type: eventhub.ActorStaff, ID: "user-7"}
	batch[needle].Event, batch[needle].Tenant, batch[needle].Actor = sample.Named("auth.login"), "acme", actor
	_, err := store.Append(t.Context(), batch)
	require.NoError(t, err)

	for name, c := range map[string]struct {
		filter eventhub.Filter
		using  string
		swept  int64
	}{
		"actor":           {eventhub.Filter{Actor: actor}, "INDEX eventhub_events_actor_id", 0},
		"actor type":      {eventhub.Filter{Actor: eventhub.Actor{Type: actor.Type}}, "INDEX eventhub_events_actor_type", 0},
		"tenant":          {eventhub.Filter{Tenant: "acme"}, "INDEX eventhub_events_tenant", 0},
		"name":            {eventhub.Filter{Names: []string{"auth.login"}}, "eventhub_blocks", block},
		"name pattern":    {eventhub.Filter{Names: []string{"auth.*"}}, "eventhub_blocks", block},
		"time":            {eventhub.Filter{Since: at(needle), Until: at(needle + 1)}, "eventhub_blocks", block},
		"tenant and time": {eventhub.Filter{Tenant: "acme", Since: at(needle)}, "INDEX eventhub_events_tenant", 0},
		"all":             {eventhub.Filter{Actor: actor, Tenant: "acme", Names: []string{"auth.*"}, Since: began}, "INDEX eventhub_events_actor_id", 0},
	} {
		for _, backward := range []bool{false, true} {
			seen := &explainer{database: store.db}
			page, err := sqlstore.New(seen, dialect, time.Second).Read(t.Context(), eventhub.Query{Filter: c.filter, Backward: backward})
			require.NoError(t, err)
			require.False(t, page.More, name)
			require.Len(t, page.Events, 1, name)
			plans := strings.Join(seen.plans, "\n")
			assert.Contains(t, plans, c.using, name)
			assert.NotRegexp(t, "SCAN|TEMP B-TREE", plans, name)
			assert.Equal(t, c.swept, seen.swept, name)
		}
	}
}

func TestAnEventWithoutActorOrTenantIsInNoAuditIndex(t *testing.T) {
	store := openEmpty(t)
	batch := batchOf(100, "x")
	batch[0].Tenant, batch[0].Actor = "acme", eventhub.Actor{Type: eventhub.ActorStaff, ID: "user-7"}
	_, err := store.Append(t.Context(), batch)
	require.NoError(t, err)
	for _, column := range []string{"tenant", "actor_type", "actor_id"} {
		var entries int
		require.NoError(t, store.DB().QueryRowContext(t.Context(),
			`SELECT sum(ncell) FROM dbstat WHERE name = ?`, "eventhub_events_"+column).Scan(&entries))
		assert.Equal(t, 1, entries, column)
	}
}
