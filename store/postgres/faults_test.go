package postgres_test

import (
	"bytes"
	"context"
	"io"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/postgres"
)

const (
	listeners = `FROM pg_stat_activity WHERE application_name = $1 AND query LIKE 'LISTEN%' AND state = 'idle'`
	blocked   = `FROM pg_stat_activity WHERE application_name = $1 AND wait_event_type = 'Lock'`
)

func TestHintsReachOtherNodesAndOutliveTheListenersConnection(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	admin, writer, reader := p.pool(t), p.open(t), p.openOn(t, p.pool(t, named(p.schema)), neverPoll)
	hub, next := hubOn(t, writer), follow(t, hubOn(t, reader))
	for round := range 2 {
		await(t, admin, `SELECT count(*) = 1 `+listeners, p.schema)
		require.Equal(t, commit(t, hub), next())

		hint := reader.Changed(store.TopicEffects)
		addEffects(t, writer, effect(strconv.Itoa(round), "s"))
		receive(t, hint)
		hint = reader.Changed(store.TopicConsumers)
		require.NoError(t, errorOf(writer.AcquireLease(t.Context(), "job", time.Hour, true)))
		receive(t, hint)

		require.True(t, scalar[bool](t, admin, `SELECT pg_terminate_backend(pid) `+listeners, p.schema))
		require.Equal(t, commit(t, hub), next(), "committed while nobody listened")
	}

	await(t, admin, `SELECT count(*) = 1 `+listeners, p.schema)
	commit(t, hub)
	last := commit(t, hub)
	require.NoError(t, writer.Close())
	next()
	require.Equal(t, last, next(), "the hint of a node that exits at once")
}

func TestPollingDeliversWhenListenIsDeaf(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	dropped := make(chan struct{}, 100)
	deaf := p.pool(t, named(p.schema), tap(func(kind byte, _ []byte) (bool, error) {
		if kind == notification {
			dropped <- struct{}{}
		}
		return kind != notification, nil
	}))
	hub, next := p.hub(t), follow(t, hubOn(t, p.openOn(t, deaf, postgres.WithPollInterval(10*time.Millisecond))))
	await(t, p.pool(t), `SELECT count(*) = 1 `+listeners, p.schema)
	for range 3 {
		require.Equal(t, commit(t, hub), next())
		receive(t, dropped)
	}
}

func TestNotifyIsABatchedHintWithNoPayload(t *testing.T) {
	t.Parallel()
	const writers, rounds = 32, 10
	p := newPlace(t)
	var hints, longest atomic.Int64
	listening := p.pool(t, named(p.schema), tap(func(kind byte, body []byte) (bool, error) {
		if kind == notification { // a process ID, a channel and a payload
			_, payload, _ := bytes.Cut(body[4:], []byte{0})
			hints.Add(1)
			longest.Store(max(longest.Load(), int64(len(payload)-1)))
		}
		return true, nil
	}))
	hub, next := p.hub(t), follow(t, hubOn(t, p.openOn(t, listening, neverPoll)))
	await(t, p.pool(t), `SELECT count(*) = 1 `+listeners, p.schema)
	var writing sync.WaitGroup
	for range writers {
		writing.Go(func() {
			for range rounds {
				assert.NoError(t, errorOf(hub.Commit(t.Context(), "s", sample.Delta("x"))))
			}
		})
	}
	large := must(hub.Commit(t.Context(), "s", sample.Delta(strings.Repeat("x", 1<<20))))(t)
	writing.Wait()
	for range writers*rounds + 1 {
		if env := next(); env.ID == large.ID {
			require.Equal(t, large, env)
		}
	}
	require.Zero(t, longest.Load())
	require.Less(t, hints.Load(), int64(writers*rounds/2))
}

func TestAConnectionThatDropsDuringACommitLeavesNoDuplicate(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	var whenCommitted atomic.Pointer[func()]
	node := p.openOn(t, p.pool(t, tap(func(kind byte, body []byte) (bool, error) {
		if kind == commandComplete && bytes.HasPrefix(body, []byte("COMMIT")) {
			if f := whenCommitted.Swap(nil); f != nil {
				(*f)()
				return false, io.ErrUnexpectedEOF
			}
		}
		return true, nil
	})))
	other, failures := p.open(t), make(chan error, 10)
	hub := eventhub.New(eventhub.Config{Store: node, OnError: func(err *eventhub.SubscriberError) { failures <- err }})
	defer func() { require.NoError(t, hub.Close(context.Background())) }()

	lease := must(other.AcquireLease(t.Context(), "job", time.Hour, false))(t)
	whenCommitted.Store(new(func() { assert.NoError(t, other.ReleaseLease(t.Context(), lease)) }))
	env := must(hub.Commit(storage.WithFence(t.Context(), lease), "s", sample.Delta("x")))(t)
	require.NotErrorIs(t, receive(t, failures), eventhub.ErrNotStored)
	require.Equal(t, []eventhub.Envelope{env}, history(t, hub, eventhub.Cursor{}))

	whenCommitted.Store(new(func() {}))
	fill(t, hub, 1000)
	require.NotErrorIs(t, receive(t, failures), eventhub.ErrNotStored)
	require.Len(t, history(t, hub, env.Cursor), 1000)
}

func TestALeaseIsNotLeftToNobodyWhenItsCallerGivesUp(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	var sent atomic.Pointer[func()]
	node, other := p.openOn(t, p.pool(t, afterSend(&sent))), p.open(t)
	for last, gaveUp := int64(1), true; gaveUp; last++ { // the caller gives up in each round trip in turn
		ctx, cancel := context.WithCancel(t.Context())
		var trips atomic.Int64
		sent.Store(new(func() {
			if trips.Add(1) == last {
				cancel()
				time.Sleep(20 * time.Millisecond) // for the server to finish, and the driver to notice
			}
		}))
		name := "job" + strconv.FormatInt(last, 10)
		_, err := node.AcquireLease(ctx, name, time.Hour, false)
		gaveUp = ctx.Err() != nil
		cancel()
		_, refusal := other.AcquireLease(t.Context(), name, time.Hour, false)
		if err == nil {
			require.ErrorIs(t, refusal, store.ErrLeaseHeld)
		} else {
			require.NoError(t, refusal, "after %v in round trip %d", err, last)
		}
	}
}

func TestACursorResumesAfterARestartAndInARestoredCluster(t *testing.T) {
	t.Parallel()
	cluster := pgtest.New(t)
	p := place{cluster.URL, "public"}
	hub, impatient := p.hub(t), p.open(t, postgres.WithOutageWait(0))
	next := follow(t, p.hub(t, neverPoll, postgres.WithOutageWait(time.Hour)))
	first := commit(t, hub)
	require.Equal(t, first, next())

	require.NoError(t, cluster.Crash())
	require.ErrorContains(t, errorOf(impatient.Head(t.Context())), "cannot be reached")
	require.NotErrorIs(t, errorOf(impatient.Append(t.Context(), entries(1, "x"))), eventhub.ErrNotStored)
	id := must(hub.Publish(t.Context(), "s", sample.Delta("during the outage")))(t)
	require.NoError(t, cluster.Resume())
	second := next()
	require.Equal(t, id, second.ID)

	staged := entries(1, "x")
	require.NoError(t, impatient.Close())
	p.stageAndDie(t, staged)
	restored := pgtest.New(t)
	require.NoError(t, errorOf(cluster.Run("pg_dump", "--dbname="+cluster.URL, "--file=dump")))
	require.NoError(t, errorOf(restored.Run("psql", "--set=ON_ERROR_STOP=1", "--dbname="+restored.URL, "--file="+cluster.Path("dump"))))
	anew := p.via(restored.URL).hub(t, postgres.MustExist())
	last := commit(t, anew)
	resumed := history(t, anew, first.Cursor)
	require.Len(t, resumed, 3)
	require.Equal(t, []eventhub.ID{second.ID, staged[0].ID, last.ID}, []eventhub.ID{resumed[0].ID, resumed[1].ID, resumed[2].ID})
	require.Equal(t, second, resumed[0])
}

func TestAPoolOfDeadConnectionsFailsNoCall(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	admin, pool := p.pool(t), p.pool(t, named(p.schema), poolSize(4), func(c *pgxpool.Config) {
		c.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	})
	node := p.openOn(t, pool, postgres.WithOutageWait(0))
	var all []*pgxpool.Conn
	for range 4 {
		all = append(all, must(pool.Acquire(t.Context()))(t))
	}
	for _, conn := range all {
		conn.Release()
	}
	await(t, admin, `SELECT count(pg_terminate_backend(pid)) = 0 FROM pg_stat_activity WHERE application_name = $1`, p.schema)
	require.NoError(t, errorOf(node.Append(t.Context(), entries(1, "x"))))
}

func TestACrowdOfSmallWritesLeavesAppendsAndReadsTheirConnections(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	admin, node := p.pool(t), p.openOn(t, p.pool(t, named(p.schema), poolSize(5)))
	lease := must(node.AcquireLease(t.Context(), "job", time.Hour, false))(t)
	blocker := begin(t, admin)
	require.NoError(t, errorOf(blocker.Exec(t.Context(), "SELECT FROM "+p.table("eventhub_leases")+" FOR UPDATE")))
	var crowd sync.WaitGroup
	for i := range 1000 {
		crowd.Go(func() {
			if i%10 == 0 {
				assert.NoError(t, node.AddEffects(t.Context(), lease, store.OutboxUpdate{Effects: []store.Effect{effect(strconv.Itoa(i), "s")}}))
			} else {
				assert.NoError(t, node.RenewLease(t.Context(), lease, time.Hour))
			}
		})
	}
	await(t, admin, `SELECT count(*) >= 2 `+blocked, p.schema)
	hub := hubOn(t, node)
	require.Equal(t, []eventhub.Envelope{commit(t, hub)}, history(t, hub, eventhub.Cursor{}))
	require.NoError(t, blocker.Rollback(t.Context()))
	crowd.Wait()
	require.Len(t, must(node.Effects(t.Context(), store.EffectQuery{}))(t), 100)
}

func TestAFencedWriteHoldsOffATakeoverButNoRenewal(t *testing.T) {
	t.Parallel()
	p, ctx := newPlace(t), t.Context()
	admin, node := p.pool(t), p.openOn(t, p.pool(t, named(p.schema), poolSize(8)))
	lease := must(node.AcquireLease(ctx, "job", time.Hour, false))(t)
	blocker, done := begin(t, admin), make(chan error, 2)
	require.NoError(t, errorOf(blocker.Exec(ctx, "LOCK "+p.table("eventhub_consumers"))))
	go func() {
		done <- node.SaveConsumer(ctx, lease, store.ConsumerUpdate{Consumer: store.Consumer{Name: "mail"}})
	}()
	await(t, admin, `SELECT count(*) = 1 `+blocked, p.schema)
	require.NoError(t, node.RenewLease(ctx, lease, time.Hour))
	go func() { done <- errorOf(node.AcquireLease(ctx, "job", time.Hour, true)) }()
	await(t, admin, `SELECT count(*) = 2 `+blocked, p.schema)
	require.NoError(t, blocker.Rollback(ctx))
	require.NoError(t, receive(t, done))
	require.NoError(t, receive(t, done))
}

func TestTheVictimOfADeadlockTriesAgain(t *testing.T) {
	t.Parallel()
	p, ctx := newPlace(t), t.Context()
	admin, node := p.pool(t), p.openOn(t, p.pool(t, named(p.schema)))
	commit(t, hubOn(t, node))
	rival, done := begin(t, admin), make(chan error, 1)
	require.NoError(t, errorOf(rival.Exec(ctx, "SELECT FROM "+p.table("eventhub_sessions")+" FOR UPDATE")))
	go func() { done <- node.DeleteSession(ctx, "s") }()
	await(t, admin, `SELECT count(*) = 1 `+blocked, p.schema)
	// The first to wait is the victim, unless it has looked for a deadlock before there was one.
	if _, err := rival.Exec(ctx, "SELECT FROM "+p.table("eventhub_log")+" FOR UPDATE"); err != nil {
		require.ErrorContains(t, err, "deadlock")
	}
	require.NoError(t, rival.Rollback(ctx))
	require.NoError(t, receive(t, done))
}

func TestEveryKindOfWriteAtOnceKeepsTheLogsCounts(t *testing.T) {
	t.Parallel()
	p, ctx := newPlace(t), t.Context()
	var working sync.WaitGroup
	for n := range 3 {
		node := p.open(t)
		lease := must(node.AcquireLease(ctx, strconv.Itoa(n), time.Hour, false))(t)
		for _, work := range []func(i int, session string) error{
			func(int, string) error {
				batch := entries(20, "x")
				batch[0].Fence = lease
				return errorOf(node.Append(ctx, batch))
			},
			func(_ int, session string) error { return node.DeleteSession(ctx, session) },
			func(int, string) error {
				return errorOf(node.Prune(ctx, eventhub.PruneStep{Keep: 30, Unread: true, Limit: 25}))
			},
			func(int, string) error { return node.RenewLease(ctx, lease, time.Hour) },
			func(i int, session string) error {
				return node.SaveSnapshot(ctx, store.Snapshot{Session: session, Seq: int64(20*i + i%8 + 1), Position: int64(i), State: "{}"})
			},
			func(i int, session string) error {
				return node.AddEffects(ctx, lease, store.OutboxUpdate{
					Checkpoint: store.Checkpoint{Session: session, Processed: int64(i + 1)},
					Effects:    []store.Effect{effect(pgtest.NewName(), "s"+strconv.Itoa(n)), effect(pgtest.NewName(), session)},
				})
			},
		} {
			working.Go(func() {
				for i := range 20 {
					if err := work(i, "s"+strconv.Itoa(i%8)); err != nil {
						assert.ErrorIs(t, err, eventhub.ErrNotFound)
					}
				}
			})
		}
	}
	working.Wait()
	pool := p.pool(t)
	events := scalar[int](t, pool, "SELECT count(*) FROM "+p.table("eventhub_events"))
	require.Equal(t, events, scalar[int](t, pool, "SELECT events FROM "+p.table("eventhub_log")))
	require.Equal(t, events, scalar[int](t, pool, "SELECT coalesce(sum(events), 0) FROM "+p.table("eventhub_sessions")))
	require.Zero(t, scalar[int](t, pool, "SELECT count(*) FROM "+p.table("eventhub_snapshots")+" WHERE session NOT IN (SELECT id FROM "+p.table("eventhub_sessions")+")"))
}

func TestTheWireCarriesLittle(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	var trips, rowBytes atomic.Int64
	var ran atomic.Bool // a statement other than a hint has, in this round trip
	node := p.openOn(t, p.pool(t, poolSize(1), tap(func(kind byte, body []byte) (bool, error) {
		switch {
		case kind == commandComplete:
			ran.Store(!bytes.HasPrefix(body, []byte("NOTIFY")))
		case kind == dataRow:
			rowBytes.Add(int64(len(body)))
		case kind == readyForQuery && ran.Swap(false):
			trips.Add(1)
		}
		return true, nil
	})))
	batch := entries(64, strings.Repeat("x", 256<<10))
	for i := range batch {
		batch[i].Key, batch[i].Fence = strconv.Itoa(i), must(node.AcquireLease(t.Context(), strconv.Itoa(i), time.Hour, false))(t)
	}
	trips.Store(0)
	require.NoError(t, errorOf(node.Append(t.Context(), batch)))
	require.EqualValues(t, 2, trips.Swap(0), "round trips of an append, with a key and a fence for each event")
	require.NoError(t, errorOf(node.Head(t.Context())))
	require.EqualValues(t, 1, trips.Load(), "round trips of a poll")

	for _, backward := range []bool{false, true} {
		rowBytes.Store(0)
		page := must(node.Read(t.Context(), eventhub.Query{Backward: backward}))(t)
		require.True(t, page.More)
		require.Less(t, rowBytes.Load(), int64(len(page.Events)+1)*256<<10, "the server sends no more than the page")
	}
}

func TestCloseEndsACallThatWaitsForALock(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	admin, node, done := p.pool(t), p.openOn(t, p.pool(t, named(p.schema))), make(chan error, 1)
	require.NoError(t, errorOf(begin(t, admin).Exec(t.Context(), "SELECT FROM "+p.table("eventhub_log")+" FOR UPDATE")))
	go func() { done <- errorOf(node.Append(t.Context(), entries(1, "x"))) }()
	await(t, admin, `SELECT count(*) = 1 `+blocked, p.schema)
	require.NoError(t, node.Close())
	require.ErrorIs(t, receive(t, done), eventhub.ErrClosed)
}
