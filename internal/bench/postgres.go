package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/ThreeDotsLabs/watermill"
	watermillsql "github.com/ThreeDotsLabs/watermill-sql/v4/pkg/sql"
	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/store/postgres"
)

func postgresRows() []row {
	return []row{
		{name: "Postgres: Commit from 64 goroutines", ours: onPostgres(withHub(hubCommit)), peer: onPostgres(watermillCommit), peerName: "watermill-sql", n: 64_000, peerN: 12_800, targetSpeed: 5},
		{name: "Postgres: Publish then Flush", ours: onPostgres(withHub(hubAppend)), peer: onPostgres(bareCopy), peerName: "one COPY into the same table", n: 200_000, targetSpeed: 1 / 1.5},
		{name: "Postgres: Commit from 64 goroutines on 4 nodes", ours: onPostgres(nodesCommit), n: 32_000},
		{name: "Postgres: PublishTx from 64 goroutines", ours: onPostgres(hubPublishTx), n: 3200},
		{name: "Postgres: History, decoded", ours: onPostgres(withHub(hubHistory)), n: 100_000},
		{name: "Postgres: one node's Commit to another's follower", ours: onPostgres(crossNodeLatency), n: 200},
	}
}

// postgresURL is one server for all rows, with its default settings, so commits wait
// for the disk. It ends with this process.
var postgresURL = sync.OnceValues(func() (string, error) {
	if url := os.Getenv(pgtest.Variable); url != "" {
		return url, nil
	}
	cluster, err := pgtest.Start()
	if err != nil {
		return "", err
	}
	return cluster.URL, nil
})

// site is a fresh schema with an empty log.
type site struct {
	url, schema string
	cleanups    []func() error
}

type postgresWork func(ctx context.Context, s *site, n int) (result, error)

func onPostgres(work postgresWork) side {
	return func(_ string, n int) (r result, err error) {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
		defer cancel()
		s := &site{schema: pgtest.NewName()}
		if s.url, err = postgresURL(); err != nil {
			return r, err
		}
		if _, _, err = s.node(ctx); err == nil {
			r, err = work(ctx, s, n)
		}
		for _, cleanUp := range s.cleanups {
			err = errors.Join(err, cleanUp())
		}
		return r, errors.Join(err, pgtest.DropSchema(s.url, s.schema))
	}
}

func (s *site) node(ctx context.Context) (*eventhub.Hub, *postgres.Store, error) {
	store, err := postgres.Open(ctx, s.url, postgres.WithSchema(s.schema))
	if err != nil {
		return nil, nil, err
	}
	hub := eventhub.New(eventhub.Config{Store: store})
	s.cleanups = append(s.cleanups, func() error { return errors.Join(hub.Close(ctx), store.Close()) })
	return hub, store, nil
}

// pool returns one whose connections are all open already.
func (s *site) pool(ctx context.Context, size int32) (*pgxpool.Pool, error) {
	config, err := pgxpool.ParseConfig(s.url)
	if err != nil {
		return nil, err
	}
	config.MaxConns = size
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	s.cleanups = append(s.cleanups, func() error {
		pool.Close()
		return nil
	})
	for range size {
		conn, err := pool.Acquire(ctx)
		if err != nil {
			return nil, err
		}
		defer conn.Release()
	}
	return pool, nil
}

func withHub(work hubWork) postgresWork {
	return func(ctx context.Context, s *site, n int) (result, error) {
		hub, _, err := s.node(ctx)
		if err != nil {
			return result{}, err
		}
		return work(ctx, hub, n)
	}
}

// watermillCommit has a connection for each goroutine, so that the server can share a
// sync of the disk among them all.
func watermillCommit(ctx context.Context, s *site, n int) (result, error) {
	pool, err := s.pool(ctx, 64)
	if err != nil {
		return result{}, err
	}
	table := s.schema + ".messages"
	publisher, err := watermillsql.NewPublisher(watermillsql.BeginnerFromPgx(pool), watermillsql.PublisherConfig{
		SchemaAdapter:        watermillsql.DefaultPostgreSQLSchema{GenerateMessagesTableName: func(string) string { return table }},
		AutoInitializeSchema: true,
	}, nil)
	if err != nil {
		return result{}, err
	}
	defer publisher.Close()
	publish := func(i int) error {
		m := message.NewMessage(watermill.NewUUID(), bytesAt(i))
		m.Metadata.Set("session", sessionAt(i))
		return publisher.Publish("events", m)
	}
	if err = publish(0); err != nil { // creates the table
		return result{}, err
	}
	r, err := concurrently(n, publish)
	var stored int
	err = errors.Join(err, pool.QueryRow(ctx, "SELECT count(*) - 1 FROM "+table).Scan(&stored))
	return r, errors.Join(err, expectAll([]counter{{n: stored}}, n))
}

// bareCopy gets its rows ready-made, and sends them in one statement.
func bareCopy(ctx context.Context, s *site, n int) (result, error) {
	pool, err := s.pool(ctx, 1)
	if err != nil {
		return result{}, err
	}
	rows := make([][]any, n)
	for i := range rows {
		rows[i] = []any{
			int64(i + 1), uuid.Must(uuid.NewV7()).String(), sessionAt(i), int64(i/len(sessions) + 1),
			eventhub.NameOf(eventAt(i)), time.Now().UnixMilli(), string(bytesAt(i)),
		}
	}
	return timed(n, func() error {
		stored, err := pool.CopyFrom(ctx, pgx.Identifier{s.schema, "eventhub_events"},
			[]string{"seq", "id", "session", "position", "name", "time", "payload"}, pgx.CopyFromRows(rows))
		return errors.Join(err, expectAll([]counter{{n: int(stored)}}, n))
	})
}

func nodesCommit(ctx context.Context, s *site, n int) (r result, err error) {
	var hubs [4]*eventhub.Hub
	for i := range hubs {
		if hubs[i], _, err = s.node(ctx); err != nil {
			return r, err
		}
	}
	r, err = concurrently(n, func(i int) error {
		_, err := hubs[i%len(hubs)].Commit(ctx, sessionAt(i), eventAt(i))
		return err
	})
	return r, errors.Join(err, expectStored(ctx, hubs[0], n))
}

// hubPublishTx times a transaction for each event.
func hubPublishTx(ctx context.Context, s *site, n int) (result, error) {
	hub, store, err := s.node(ctx)
	if err != nil {
		return result{}, err
	}
	pool, err := s.pool(ctx, 16)
	if err != nil {
		return result{}, err
	}
	r, err := concurrently(n, func(i int) error {
		return pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
			_, err := hub.PublishTx(ctx, store.PgxTx(tx), sessionAt(i), eventAt(i))
			return err
		})
	})
	return r, errors.Join(err, expectStored(ctx, hub, n))
}

// crossNodeLatency times each event from the call of Commit. The nodes share nothing but
// the server, and the events come at about the pace of a model's tokens.
func crossNodeLatency(ctx context.Context, s *site, n int) (result, error) {
	writer, _, err := s.node(ctx)
	if err != nil {
		return result{}, err
	}
	reader, _, err := s.node(ctx)
	if err != nil {
		return result{}, err
	}
	feed, err := reader.OpenFollow(eventhub.Filter{}, eventhub.Cursor{})
	if err != nil {
		return result{}, err
	}
	defer feed.Close()
	const warmUp = 5
	var samples []time.Duration
	for i := range warmUp + n {
		time.Sleep(10 * time.Millisecond)
		began := time.Now()
		env, err := writer.Commit(ctx, sessionAt(i), eventAt(i))
		if err != nil {
			return result{}, err
		}
		events, err := feed.Next(ctx)
		if err != nil || events[0].ID != env.ID {
			return result{}, errors.Join(err, errors.New("the follower did not get the event"))
		}
		samples = append(samples, time.Since(began))
	}
	samples = samples[warmUp:]
	return result{percentile(samples, 0.5), fmt.Sprintf("the median; p99 %s", brief(percentile(samples, 0.99)))}, nil
}
