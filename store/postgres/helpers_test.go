package postgres_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/postgres"
)

func TestMain(m *testing.M) { leaks.Main(m) }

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

// openOn opens a store on a pool of the application's.
func (p place) openOn(t *testing.T, pool *pgxpool.Pool, options ...postgres.Option) *postgres.Store {
	t.Helper()
	store, err := postgres.OpenPool(t.Context(), pool, append(options, postgres.WithSchema(p.schema))...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func poolSize(n int32) func(*pgxpool.Config) { return func(c *pgxpool.Config) { c.MaxConns = n } }

// named marks a pool's connections in pg_stat_activity.
func named(name string) func(*pgxpool.Config) {
	return func(c *pgxpool.Config) { c.ConnConfig.RuntimeParams["application_name"] = name }
}

// afterSend calls *f, if it is set, each time that something has gone to the server.
func afterSend(f *atomic.Pointer[func()]) func(*pgxpool.Config) {
	return func(c *pgxpool.Config) {
		dial := c.ConnConfig.DialFunc
		c.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dial(ctx, network, address)
			return sender{conn, f}, err
		}
	}
}

type sender struct {
	net.Conn
	after *atomic.Pointer[func()]
}

func (s sender) Write(data []byte) (int, error) {
	n, err := s.Conn.Write(data)
	if f := s.after.Load(); f != nil {
		(*f)()
	}
	return n, err
}

// tap shows each message from the server to see, which may drop it or fail the connection.
func tap(see func(kind byte, body []byte) (pass bool, err error)) func(*pgxpool.Config) {
	return func(c *pgxpool.Config) {
		c.ConnConfig.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
			return pgproto3.NewFrontend(&tapped{from: r, see: see}, w)
		}
	}
}

type tapped struct {
	from   io.Reader
	see    func(byte, []byte) (bool, error)
	unseen []byte
	passed bytes.Buffer
}

func (c *tapped) Read(into []byte) (int, error) {
	const header = 5
	for c.passed.Len() == 0 {
		size := header
		if len(c.unseen) >= header {
			size = 1 + int(binary.BigEndian.Uint32(c.unseen[1:]))
		}
		if len(c.unseen) < size {
			n, err := c.from.Read(into)
			if c.unseen = append(c.unseen, into[:n]...); err != nil {
				return 0, err
			}
			continue
		}
		pass, err := c.see(c.unseen[0], c.unseen[header:size])
		if err != nil {
			return 0, err
		}
		if pass {
			c.passed.Write(c.unseen[:size])
		}
		c.unseen = c.unseen[size:]
	}
	return c.passed.Read(into)
}

// The kinds of the server's messages that tests look for.
const (
	commandComplete = 'C'
	dataRow         = 'D'
	notification    = 'A'
	readyForQuery   = 'Z'
)

func entries(n int, text string) []eventhub.Entry {
	batch := make([]eventhub.Entry, n)
	for i := range batch {
		batch[i].Envelope = eventhub.Envelope{ID: uuid.New(), Session: "s" + strconv.Itoa(i%8), Time: time.Now(), Event: sample.Delta(text)}
	}
	return batch
}

func effect(id, session string) store.Effect {
	return store.Effect{ID: id, Session: session, Type: "mail", Payload: "{}", DedupeKey: id, EffectProgress: store.EffectProgress{Status: "pending"}}
}

func addEffects(t *testing.T, outbox store.Outbox, effects ...store.Effect) {
	t.Helper()
	require.NoError(t, outbox.AddEffects(t.Context(), store.Lease{}, store.OutboxUpdate{Effects: effects}))
}

func receive[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(time.Minute):
		t.Fatal("nothing came")
	}
	return value
}

// must returns the result of a call that has to succeed: must(call())(t).
func must[T any](result T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		require.NoError(t, err)
		return result
	}
}

func errorOf[T any](_ T, err error) error { return err }
