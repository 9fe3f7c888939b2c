package postgres_test

import (
	"context"
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// filledSQLite returns a store with a row in every table, whose log has been pruned.
func filledSQLite(t *testing.T) *sqlite.Store {
	t.Helper()
	ctx, now := t.Context(), time.Now()
	src := must(sqlite.Open(ctx, filepath.Join(t.TempDir(), "events.db")))(t)
	t.Cleanup(func() { require.NoError(t, src.Close()) })
	hub := hubOn(t, src)
	fill(t, hub, 2500)
	for _, event := range append(sample.EachType(), sample.Awkward()...) {
		require.NoError(t, errorOf(hub.Commit(ctx, "run", event)))
	}
	full := entries(1, strings.Repeat("more than is sent at once ", 200_000))
	full[0].Tenant, full[0].Actor, full[0].Trace = "acme", eventhub.Actor{Type: "staff", ID: "7"}, eventhub.Trace{Parent: "00-ab-cd-01", State: "k=v"}
	full[0].Priority, full[0].CausedBy = eventhub.PriorityHigh, full[0].ID
	require.NoError(t, errorOf(src.Append(ctx, full)))
	keyed := commit(t, hub, eventhub.IdempotencyKey("key"))
	require.Equal(t, 1100, must(src.Prune(ctx, eventhub.PruneStep{Keep: 1, Limit: 1100}))(t))

	lease := must(src.AcquireLease(ctx, "mail", time.Hour, false))(t)
	require.NoError(t, src.SaveConsumer(ctx, lease, store.ConsumerUpdate{
		Consumer: store.Consumer{Name: "mail", Floor: 2000, State: `{"z":1}`, Updated: now},
		Dead:     []store.DeadLetter{{ID: "id", Seq: 7, Session: "s0", Event: "{}", Attempts: 3, Error: "no", Failed: now, Retry: true}},
	}))
	require.NoError(t, src.SaveSnapshot(ctx, store.Snapshot{Session: "s", Seq: keyed.Cursor.Seq(), Position: 1, State: "{}"}))
	require.NoError(t, src.SaveRecordings(ctx, []store.Recording{
		{RecordingKey: store.RecordingKey{Hash: "ab", Occurrence: 1}, Provider: "p", Model: "m", Created: now, Request: "1", Response: "2"},
	}))
	tried := effect("c", "s")
	tried.Created, tried.EffectProgress = now, store.EffectProgress{Status: "failed", Attempts: 1, Error: "no", Updated: now, LastAttempt: now, Due: now}
	require.NoError(t, src.AddEffects(ctx, lease, store.OutboxUpdate{
		Checkpoint: store.Checkpoint{Session: "s", ID: "one", State: "{}", Processed: 3}, Effects: []store.Effect{tried, effect("b", "s"), effect("a", "s")},
	}))
	return src
}

// rowsOf returns a query's rows as text, in order.
func rowsOf(t *testing.T, db *sql.DB, query string) (all []string) {
	t.Helper()
	rows, err := db.QueryContext(t.Context(), query)
	require.NoError(t, err)
	defer rows.Close()
	values := make([]any, len(must(rows.Columns())(t)))
	targets := make([]any, len(values))
	for i := range values {
		targets[i] = &values[i]
	}
	for rows.Next() {
		require.NoError(t, rows.Scan(targets...))
		all = append(all, strings.TrimSpace(fmt.Sprintln(values...)))
	}
	require.NoError(t, rows.Err())
	return all
}

func TestCopyKeepsEveryRowButTheLeases(t *testing.T) {
	t.Parallel()
	p, src, ctx := newPlace(t), filledSQLite(t), t.Context()
	pool := p.pool(t)
	dst := p.openOn(t, pool)
	var reports [][2]int64
	require.NoError(t, postgres.Copy(ctx, dst, src, func(done, total int64) { reports = append(reports, [2]int64{done, total}) }))

	// The tables and columns are SQLite's own, so that one which the copy forgets is noticed.
	copied, rows := stdlib.OpenDBFromPool(pool), int64(-1) // the log's own row is not counted
	defer copied.Close()
	for _, table := range rowsOf(t, src.DB(), `SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'eventhub_leases'`) {
		columns := strings.Join(rowsOf(t, src.DB(), `SELECT name FROM pragma_table_info('`+table+`')`), ", ")
		want := rowsOf(t, src.DB(), "SELECT "+columns+" FROM "+table+" ORDER BY 1, 2")
		require.NotEmpty(t, want, table)
		require.Equal(t, want, rowsOf(t, copied, "SELECT "+columns+" FROM "+p.table(table)+" ORDER BY 1, 2"), table)
		rows += int64(len(want))
	}
	require.Equal(t, [2]int64{0, rows}, reports[0])
	require.Equal(t, [2]int64{rows, rows}, reports[len(reports)-1])

	hub, head := hubOn(t, dst), must(src.Head(ctx))(t)
	require.Equal(t, head, commit(t, hub, eventhub.IdempotencyKey("key")).Cursor)
	require.ErrorIs(t, errorOf(dst.Read(ctx, eventhub.Query{Cursor: eventhub.NewCursor(head.Log(), 5)})), eventhub.ErrCursorPruned)
	tx := begin(t, pool)
	require.NoError(t, errorOf(hub.PublishTx(ctx, dst.PgxTx(tx), "s", sample.Delta("x"))))
	require.NoError(t, tx.Commit(ctx))
	require.EqualValues(t, 2, history(t, hub, head)[0].Position)
	require.NoError(t, errorOf(dst.AcquireLease(ctx, "mail", time.Hour, false)))
	addEffects(t, dst, effect("new", "s"))
	require.Equal(t, "new", must(dst.Effects(ctx, store.EffectQuery{After: 3}))(t)[0].ID)

	again := newPlace(t).open(t)
	require.NoError(t, postgres.Copy(ctx, again, dst, nil))
	require.Equal(t, history(t, hub, eventhub.Cursor{}), history(t, hubOn(t, again), eventhub.Cursor{}))
}

func TestCopyIsOneSnapshotOrNothing(t *testing.T) {
	t.Parallel()
	dst, src := newPlace(t).open(t), filledSQLite(t)
	empty := must(dst.Head(t.Context()))(t)
	ctx, cancel := context.WithCancel(t.Context())
	require.ErrorIs(t, postgres.Copy(ctx, dst, src, func(done, total int64) {
		if done == total {
			cancel()
		}
	}), context.Canceled)
	ctx = t.Context()
	require.Equal(t, empty, must(dst.Head(ctx))(t))
	require.ErrorContains(t, postgres.Copy(ctx, dst, eventhub.NewMemoryStore(), nil), "no SQLite or Postgres store")
	require.ErrorIs(t, postgres.Copy(ctx, dst, dst, nil), eventhub.ErrInvalid)

	require.NoError(t, dst.SaveConsumer(ctx, store.Lease{}, store.ConsumerUpdate{Consumer: store.Consumer{Name: "early"}}))
	require.ErrorContains(t, postgres.Copy(ctx, dst, src, nil), "eventhub_consumers has rows")
	require.NoError(t, dst.RemoveConsumer(ctx, "early"))

	head, sessions := must(src.Head(ctx))(t), must(src.Sessions(ctx, eventhub.SessionQuery{}))(t)
	require.NoError(t, postgres.Copy(ctx, dst, src, func(int64, int64) { require.NoError(t, errorOf(src.Append(ctx, entries(1, "late")))) }))
	require.Equal(t, head, must(dst.Head(ctx))(t))
	require.Equal(t, sessions, must(dst.Sessions(ctx, eventhub.SessionQuery{}))(t))
	require.ErrorContains(t, postgres.Copy(ctx, dst, src, nil), "not empty")
}
