package postgres_test

import (
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/internal/txtest"
	"github.com/eventhub-go/eventhub/store/postgres"
)

// otherDatabase returns a pool on a new database of the shared server.
func otherDatabase(t *testing.T) *pgxpool.Pool {
	t.Helper()
	server, name := place{url: pgtest.URL(t)}, pgtest.NewName()
	server.exec(t, "CREATE DATABASE "+name)
	t.Cleanup(func() { server.exec(t, "DROP DATABASE "+name+" WITH (FORCE)") })
	return server.pool(t, func(c *pgxpool.Config) { c.ConnConfig.Database = name })
}

func TestTx(t *testing.T) {
	t.Parallel()
	pool, other := place{url: pgtest.URL(t)}.pool(t, poolSize(8)), otherDatabase(t)
	subject := func(t *testing.T) (place, *postgres.Store, txtest.Subject) {
		p := newPlace(t)
		node := p.openOn(t, pool, neverPoll)
		require.NoError(t, errorOf(pool.Exec(t.Context(), "CREATE TABLE "+p.table("orders")+" (n integer)")))
		return p, node, txtest.Subject{Store: node, Orders: p.table("orders")}
	}
	t.Run("pgx", func(t *testing.T) {
		txtest.Run(t, func(t *testing.T) txtest.Subject {
			p, node, s := subject(t)
			on := func(pool *pgxpool.Pool) txtest.Tx {
				tx := begin(t, pool)
				return txtest.Tx{
					Joined: node.PgxTx(tx),
					Commit: func() error { return tx.Commit(t.Context()) }, Rollback: func() error { return tx.Rollback(t.Context()) },
					Exec: func(statement string) (int64, error) {
						tag, err := tx.Exec(t.Context(), statement)
						return tag.RowsAffected(), err
					},
				}
			}
			s.Nil, s.Begin = node.PgxTx(nil), func() txtest.Tx { return on(pool) }
			s.Elsewhere = func() txtest.Tx {
				p.openOn(t, other) // a log of the same name
				return on(other)
			}
			return s
		})
	})
	t.Run("sql", func(t *testing.T) {
		db, elsewhere := stdlib.OpenDBFromPool(pool), stdlib.OpenDBFromPool(other)
		defer db.Close()
		defer elsewhere.Close()
		txtest.Run(t, func(t *testing.T) txtest.Subject {
			_, node, s := subject(t)
			s.Nil, s.Begin = node.Tx(nil), func() txtest.Tx { return txtest.BeginSQL(t, db, node.Tx) }
			s.Elsewhere = func() txtest.Tx { return txtest.BeginSQL(t, elsewhere, node.Tx) }
			return s
		})
	})
}

// Everything else has to finish while the transactions are open, so no length of time
// would make a difference.
func TestAnOpenTransactionStallsNobodyAndIsNotSkipped(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	node, other, pool := p.open(t, neverPoll), p.open(t, neverPoll), p.pool(t)
	hub, otherHub := hubOn(t, node), hubOn(t, other)
	next := follow(t, otherHub)
	lease := must(node.AcquireLease(t.Context(), "job", time.Hour, false))(t)
	write := func(key string) (pgx.Tx, eventhub.ID) {
		tx := begin(t, pool)
		id := must(hub.PublishTx(storage.WithFence(t.Context(), lease), node.PgxTx(tx), "s", sample.Delta(key), eventhub.IdempotencyKey(key)))(t)
		require.NoError(t, node.PgxTx(tx).(store.OutboxTx).AddEffects(t.Context(), []store.Effect{effect(key, "s")}))
		return tx, id
	}
	require.Equal(t, commit(t, hub), next())
	slow, slowID := write("slow")
	undone, _ := write("undone")
	beaten, _ := write("contested")

	quick, quickID := write("contested")
	require.NoError(t, quick.Commit(t.Context()))
	require.Equal(t, quickID, next().ID)
	require.Equal(t, commit(t, otherHub, eventhub.IdempotencyKey("undone")), next())
	addEffects(t, other, effect("undone", "s"))
	require.NoError(t, other.RenewLease(t.Context(), lease, time.Hour))
	require.Equal(t, 1, must(other.Prune(t.Context(), eventhub.PruneStep{Keep: 2, Limit: 10}))(t))

	require.NoError(t, undone.Rollback(t.Context()))
	require.NoError(t, beaten.Commit(t.Context()))
	hint := other.Changed(store.TopicEffects)
	require.NoError(t, slow.Commit(t.Context()))
	late := next()
	require.Equal(t, slowID, late.ID)
	require.EqualValues(t, 4, late.Position)
	require.Equal(t, commit(t, hub), next())
	receive(t, hint)
	var keys []string
	for _, e := range must(other.Effects(t.Context(), store.EffectQuery{}))(t) {
		keys = append(keys, e.DedupeKey)
	}
	require.Equal(t, []string{"contested", "undone", "slow"}, keys)
}

// stageAndDie commits a transaction that no node is left to watch.
func (p place) stageAndDie(t *testing.T, batch []eventhub.Entry, effects ...store.Effect) {
	t.Helper()
	pool := p.pool(t)
	defer pool.Close()
	node, tx := p.openOn(t, pool), begin(t, pool)
	for _, entry := range batch {
		require.NoError(t, errorOf(node.PgxTx(tx).Append(t.Context(), entry)))
	}
	require.NoError(t, node.PgxTx(tx).(store.OutboxTx).AddEffects(t.Context(), effects))
	require.NoError(t, node.Close())
	require.NoError(t, tx.Commit(t.Context()))
}

func TestAnyNodeNumbersWhatADeadOneCommitted(t *testing.T) {
	t.Parallel()
	p, ctx := newPlace(t), t.Context()
	node := p.open(t, postgres.WithPollInterval(5*time.Millisecond))
	hub := hubOn(t, node)

	large := entries(5, strings.Repeat("x", 3<<20)) // more than is settled at once
	p.stageAndDie(t, large)
	require.EqualValues(t, 5, must(node.Head(ctx))(t).Seq())
	p.stageAndDie(t, entries(1, "x"))
	require.EqualValues(t, 7, commit(t, hub).Cursor.Seq())
	p.stageAndDie(t, nil, effect("first", "s"))
	addEffects(t, node, effect("second", "s"))
	require.Equal(t, "first", must(node.ReadyEffects(ctx, store.ReadyQuery{Types: []string{"mail"}}))(t)[0].ID)
	p.stageAndDie(t, entries(1, "x"))
	require.NoError(t, node.DeleteSession(ctx, "s0"))
	require.Empty(t, must(node.Sessions(ctx, eventhub.SessionQuery{ID: "s0"}))(t))

	head, waited := must(node.Head(ctx))(t), make(chan error, 1)
	go func() { waited <- node.Wait(ctx, head) }()
	p.stageAndDie(t, entries(1, "x"))
	require.NoError(t, receive(t, waited))
}

func TestACommitFailsIfItsLeaseWasTakenMeanwhile(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	node, tx, entry := p.open(t), begin(t, p.pool(t)), entries(1, "x")[0]
	entry.Fence = must(node.AcquireLease(t.Context(), "job", time.Hour, false))(t)
	require.NoError(t, errorOf(node.PgxTx(tx).Append(t.Context(), entry)))
	require.NoError(t, errorOf(node.AcquireLease(t.Context(), "job", time.Hour, true)))
	require.ErrorContains(t, tx.Commit(t.Context()), "the lease has ended")
	require.Zero(t, must(node.Head(t.Context()))(t).Seq())
}

func TestNothingIsStagedThatCouldNotBeNumbered(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	node, tx := p.open(t), begin(t, p.pool(t))
	joined := node.PgxTx(tx)
	for _, session := range []string{"nul \x00", strings.Repeat("x", 3000)} {
		entry := entries(1, "x")[0]
		entry.Session = session
		require.ErrorIs(t, errorOf(joined.Append(t.Context(), entry)), eventhub.ErrNotStored)
		require.ErrorIs(t, joined.(store.OutboxTx).AddEffects(t.Context(), []store.Effect{effect("a", "s"), effect("b", session)}), eventhub.ErrNotStored)
	}
	require.NoError(t, errorOf(joined.Append(t.Context(), entries(1, "x")[0])))
	require.NoError(t, tx.Commit(t.Context()))
	require.EqualValues(t, 1, must(node.Head(t.Context()))(t).Seq())
	require.Empty(t, must(node.Effects(t.Context(), store.EffectQuery{}))(t))
}

func TestTransactionsOnSeveralNodesKeepTheirOrder(t *testing.T) {
	t.Parallel()
	const rounds = 15
	p := newPlace(t)
	pool, levels := p.pool(t), []pgx.TxIsoLevel{pgx.ReadCommitted, pgx.RepeatableRead, pgx.Serializable, pgx.Serializable}
	var writers sync.WaitGroup
	for w, level := range levels {
		node, session := p.open(t), strconv.Itoa(w)
		hub := hubOn(t, node)
		writers.Go(func() {
			for i := 0; i < 2*rounds; i += 2 {
				assert.NoError(t, pgx.BeginTxFunc(t.Context(), pool, pgx.TxOptions{IsoLevel: level}, func(tx pgx.Tx) error {
					return errorOf(hub.PublishTx(t.Context(), node.PgxTx(tx), session, sample.Delta(strconv.Itoa(i+1))))
				}))
				assert.NoError(t, errorOf(hub.Commit(t.Context(), session, sample.Delta(strconv.Itoa(i+2)))))
			}
		})
	}
	defer writers.Wait()
	next := follow(t, p.hub(t, neverPoll))
	for range 2 * rounds * len(levels) {
		env := next()
		require.Equal(t, sample.Delta(strconv.FormatInt(env.Position, 10)), env.Event)
	}
}
