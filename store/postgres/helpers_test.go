package postgres_test

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/pgtest"
	"github.com/eventhub-go/eventhub/internal/sample"
	"github.com/eventhub-go/eventhub/store/postgres"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// neverPoll leaves hints as the only way for a follower to learn of an event.
var neverPoll = postgres.WithPollInterval(time.Hour)

// place is where a log is. Each store that opens it is a node.
type place struct{ url, schema string }

func newPlace(t *testing.T) place {
	t.Helper()
	url := pgtest.URL(t)
	return place{url, pgtest.Schema(t, url)}
}

func (p place) via(url string) place { return place{url, p.schema} }

func (p place) open(t *testing.T, options ...postgres.Option) *postgres.Store {
	t.Helper()
	store, err := postgres.Open(t.Context(), p.url, append(options, postgres.WithSchema(p.schema))...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func (p place) hub(t *testing.T, options ...postgres.Option) *eventhub.Hub {
	t.Helper()
	return hubOn(t, p.open(t, options...))
}

// pool returns a pool of the application's.
func (p place) pool(t *testing.T, configure ...func(*pgxpool.Config)) *pgxpool.Pool {
	t.Helper()
	config, err := pgxpool.ParseConfig(p.url)
	require.NoError(t, err)
	for _, apply := range configure {
		apply(config)
	}
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	return pool
}

func (p place) table(name string) string { return pgx.Identifier{p.schema, name}.Sanitize() }

func (p place) exec(t *testing.T, statements string) {
	t.Helper()
	require.NoError(t, pgtest.Exec(p.url, statements))
}

func scalar[T any](t *testing.T, pool *pgxpool.Pool, query string, args ...any) (value T) {
	t.Helper()
	require.NoError(t, pool.QueryRow(t.Context(), query, args...).Scan(&value))
	return value
}

// await returns once a query about the server's state, which has no event to wait for, gives true.
func await(t *testing.T, pool *pgxpool.Pool, query string, args ...any) {
	t.Helper()
	require.Eventually(t, func() (done bool) {
		return pool.QueryRow(t.Context(), query, args...).Scan(&done) == nil && done
	}, time.Minute, 2*time.Millisecond, query)
}

func begin(t *testing.T, pool *pgxpool.Pool) pgx.Tx {
	t.Helper()
	tx, err := pool.Begin(t.Context())
	require.NoError(t, err)
	t.Cleanup(func() { _ = tx.Rollback(context.Background()) })
	return tx
}

func hubOn(t *testing.T, store eventhub.Store) *eventhub.Hub {
	t.Helper()
	hub := eventhub.New(eventhub.Config{Store: store, OnError: func(err *eventhub.SubscriberError) { t.Log(err) }})
	t.Cleanup(func() { require.NoError(t, hub.Close(context.Background())) })
	return hub
}

func fill(t *testing.T, hub *eventhub.Hub, n int) {
	t.Helper()
	for i := range n {
		_, err := hub.Publish(t.Context(), "s"+strconv.Itoa(i%3), sample.Delta(strconv.Itoa(i)))
		require.NoError(t, err)
	}
	require.NoError(t, hub.Flush(t.Context()))
}

func commit(t *testing.T, hub *eventhub.Hub, options ...eventhub.PublishOption) eventhub.Envelope {
	t.Helper()
	env, err := hub.Commit(t.Context(), "s", sample.Delta("Hi"), options...)
	require.NoError(t, err)
	return env
}

func history(t *testing.T, hub *eventhub.Hub, after eventhub.Cursor) (events []eventhub.Envelope) {
	t.Helper()
	for env, err := range hub.History(t.Context(), eventhub.Filter{}, after) {
		require.NoError(t, err)
		events = append(events, env)
	}
	return events
}

// follow reads the whole log from now on. Each call of next returns one event.
func follow(t *testing.T, hub *eventhub.Hub) (next func() eventhub.Envelope) {
	t.Helper()
	events, ended := make(chan eventhub.Envelope, 1024), make(chan error, 1)
	go func() {
		for env, err := range hub.Follow(t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
			if err != nil {
				ended <- err
				return
			}
			events <- env
		}
	}()
	return func() (env eventhub.Envelope) {
		t.Helper()
		select {
		case env = <-events:
		case err := <-ended:
			t.Fatal("the follower ended:", err)
		case <-time.After(time.Minute):
			t.Fatal("the follower got nothing")
		}
		return env
	}
}
