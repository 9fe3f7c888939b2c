package postgres_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/storetest"
)

var _ interface {
	store.Leases
	store.Consumers
	store.Snapshots
	store.Recordings
	store.Outbox
	store.Notifier
} = (*postgres.Store)(nil)

func TestConformance(t *testing.T) {
	t.Parallel()
	pool := place{url: pgtest.URL(t)}.pool(t, poolSize(8))
	storetest.Run(t, func(t *testing.T) eventhub.Store { return newPlace(t).openOn(t, pool) })
}

func TestEightNodesStartOnAnEmptyDatabase(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	var nodes sync.WaitGroup
	for range 8 {
		nodes.Go(func() {
			node, err := postgres.Open(t.Context(), p.url, postgres.WithSchema(p.schema))
			if assert.NoError(t, err) {
				assert.NoError(t, errorOf(node.Append(t.Context(), entries(1, "x"))))
				assert.NoError(t, node.Close())
			}
		})
	}
	nodes.Wait()
	require.Len(t, history(t, p.hub(t), eventhub.Cursor{}), 8)
	require.Equal(t, 1, scalar[int](t, p.pool(t), "SELECT count(*) FROM "+p.table("eventhub_log")))
}

func TestASchemaMayHaveAnyName(t *testing.T) {
	t.Parallel()
	p := place{pgtest.URL(t), `Ü"; -- $$ ? $1 '\ eventhub_log.` + pgtest.NewName()}
	t.Cleanup(func() { require.NoError(t, pgtest.DropSchema(p.url, p.schema)) })
	pool := p.pool(t, func(c *pgxpool.Config) { c.ConnConfig.RuntimeParams["search_path"] = "nowhere" })
	node := p.openOn(t, pool)
	hub := hubOn(t, node)
	fill(t, hub, 2100)
	tx, fenced := begin(t, pool), entries(1, "Hi")[0]
	fenced.Fence = must(node.AcquireLease(t.Context(), "job", time.Hour, false))(t)
	require.NoError(t, errorOf(node.PgxTx(tx).Append(t.Context(), fenced)))
	require.NoError(t, tx.Commit(t.Context()))
	require.Len(t, history(t, hub, eventhub.Cursor{}), 2101)
	require.Equal(t, fenced.ID.String()+" s0 701 text:delta Hi", scalar[string](t, pool,
		`SELECT concat_ws(' ', id, session, position, name, payload::json ->> 'delta') FROM `+p.table("eventhub_events")+` WHERE seq = 2101`))

	for _, name := range []string{"", strings.Repeat("x", 64), "a\x00b", "\xff"} {
		require.ErrorIs(t, errorOf(postgres.OpenPool(t.Context(), pool, postgres.WithSchema(name))), eventhub.ErrInvalid)
	}
}

func TestIndexedTextSortsByItsBytes(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	p.open(t)
	require.Equal(t, []string{"C"}, scalar[[]string](t, p.pool(t), `SELECT array_agg(DISTINCT collname::text)
		FROM pg_index JOIN pg_class t ON t.oid = indrelid JOIN pg_collation c ON c.oid = ANY (indcollation::oid[])
		WHERE relnamespace = $1::text::regnamespace`, p.schema))
}

func TestASchemaThatCannotBeUsedIsRefusedUnharmed(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	pool := p.pool(t)
	require.ErrorIs(t, errorOf(postgres.Open(t.Context(), p.url, postgres.WithSchema(p.schema), postgres.MustExist())), eventhub.ErrNotFound)
	require.False(t, scalar[bool](t, pool, `SELECT to_regnamespace($1) IS NOT NULL`, p.schema))

	p.open(t)
	p.open(t, postgres.MustExist())
	p.exec(t, "UPDATE "+p.table("eventhub_log")+" SET version = 99")
	require.ErrorContains(t, errorOf(postgres.Open(t.Context(), p.url, postgres.WithSchema(p.schema))), "format version 99")
	require.ErrorIs(t, errorOf(postgres.OpenPool(t.Context(), nil)), eventhub.ErrInvalid)

	latin := p.pool(t, func(c *pgxpool.Config) { c.ConnConfig.RuntimeParams["client_encoding"] = "LATIN1" })
	require.ErrorContains(t, errorOf(postgres.OpenPool(t.Context(), latin, postgres.WithSchema(p.schema))), "LATIN1")
}

func TestNoErrorHasThePassword(t *testing.T) {
	t.Parallel()
	cluster := must(pgx.ParseConfig(pgtest.URL(t)))(t)
	address := fmt.Sprintf("%s:%d", cluster.Host, cluster.Port)
	for url, cause := range map[string]string{
		"postgres://nobody:hunter2@" + address + "/none":                  "nobody",
		"postgres://nobody:hunter2@" + address + "/none?sslmode=perhaps":  "TLS",
		"postgres://nobody:hun@ter2@" + address + "/none":                 "stray @",
		"postgres://nobody:12/hunter2@" + address + "/none":               "stray @",
		"postgres://nobody:hunter2%zz@" + address:                         "cannot be used",
		"postgres://nobody:hunter2":                                       "cannot be used",
		"mysql://nobody:hunter2@" + address:                               "postgres://",
		"host=127.0.0.1 user=nobody password = 'hunter2":                  "cannot be used",
		"host=127.0.0.1 user=nobody password = hunter2 pool_max_conns=no": "pool_max_conns",
	} {
		_, err := postgres.Open(t.Context(), url, postgres.MustExist())
		require.ErrorContains(t, err, cause, url)
		require.NotContains(t, fmt.Sprintf("%+v", err), "ter2")
	}
}

func TestTheApplicationsPoolIsLeftAsItWas(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	pool := p.pool(t, poolSize(1), func(c *pgxpool.Config) {
		c.ConnConfig.RuntimeParams["synchronous_commit"] = "off"
		c.ConnConfig.RuntimeParams["default_transaction_isolation"] = "serializable"
	})
	const settings = `SELECT string_agg(name || setting, ',' ORDER BY name) FROM pg_settings`
	before, node := scalar[string](t, pool, settings), p.openOn(t, pool, neverPoll)
	hub := hubOn(t, node)
	next := follow(t, hub)
	require.Equal(t, commit(t, hub), next())

	tx := begin(t, pool) // has the only connection
	id := must(hub.PublishTx(t.Context(), node.PgxTx(tx), "s", sample.Delta("x")))(t)
	require.NoError(t, tx.Commit(t.Context()))
	require.Equal(t, id, next().ID)
	require.NoError(t, hub.Close(t.Context()))
	require.NoError(t, node.Close())
	require.Equal(t, before, scalar[string](t, pool, settings))
	require.Zero(t, scalar[int](t, pool, `SELECT count(*) FROM pg_listening_channels()`))
}

func TestAReaderThatMayNotWriteSeesTheLog(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	stored := commit(t, p.hub(t))
	p.stageAndDie(t, entries(1, "x"))
	reader := p.openOn(t, p.pool(t, func(c *pgxpool.Config) { c.ConnConfig.RuntimeParams["default_transaction_read_only"] = "on" }))
	require.Equal(t, []eventhub.Envelope{stored}, must(reader.Read(t.Context(), eventhub.Query{}))(t).Events)
	err := errorOf(reader.Append(t.Context(), entries(1, "x")))
	require.ErrorContains(t, err, "read-only")
	require.NotErrorIs(t, err, eventhub.ErrNotStored, "the server may be a standby that is about to be promoted")
}

func TestWhatNoRetryCouldStoreSaysSo(t *testing.T) {
	t.Parallel()
	node := newPlace(t).open(t)
	var incompressible strings.Builder
	for incompressible.Len() < 8000 {
		incompressible.WriteString(pgtest.NewName())
	}
	for _, session := range []string{"nul \x00", "\xff", incompressible.String()} {
		for _, size := range []int{1, 1000} {
			batch := entries(size, "x")
			batch[size-1].Session = session
			require.ErrorIs(t, errorOf(node.Append(t.Context(), batch)), eventhub.ErrNotStored)
		}
	}
	require.EqualValues(t, 1, commit(t, hubOn(t, node)).Cursor.Seq())
}

func TestItWorksBehindATransactionPooler(t *testing.T) {
	t.Parallel()
	direct := newPlace(t)
	pooled := direct.via(pgtest.Pooler(t, direct.url))
	polling, listening := pooled.hub(t, postgres.WithPollInterval(5*time.Millisecond)), pooled.open(t, neverPoll, postgres.WithListenURL(direct.url))
	followers := []func() eventhub.Envelope{follow(t, polling), follow(t, hubOn(t, listening))}
	app := pooled.pool(t, func(c *pgxpool.Config) { c.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeExec })
	writer := pooled.open(t)
	hub := hubOn(t, writer)
	for range 4 {
		require.NoError(t, errorOf(writer.Append(t.Context(), entries(300, "x"))))
		commit(t, hub, eventhub.IdempotencyKey("key"))
		lease := must(writer.AcquireLease(t.Context(), "job", time.Hour, true))(t)
		require.NoError(t, writer.AddEffects(t.Context(), lease, store.OutboxUpdate{Effects: []store.Effect{effect("a", "s")}}))
		tx := begin(t, app)
		require.NoError(t, errorOf(hub.PublishTx(t.Context(), writer.PgxTx(tx), "s", sample.Delta("x"))))
		require.NoError(t, tx.Commit(t.Context()))
	}
	stored := history(t, hub, eventhub.Cursor{})
	require.Len(t, stored, 4*301+1)
	for _, next := range followers {
		for _, env := range stored {
			require.Equal(t, env, next())
		}
	}
	for range 6 { // the pooler takes its server processes in turn
		require.Zero(t, scalar[int](t, app, `SELECT (SELECT count(*) FROM pg_listening_channels()) + (SELECT count(*) FROM pg_prepared_statements)`))
	}
}
