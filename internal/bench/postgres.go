package main

import (
	"context"
	"errors"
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
		{
			name:        "Postgres: Commit from 64 goroutines",
			ours:        onPostgres(withHub(hubCommit)),
			peer:        onPostgres(watermillCommit),
			peerName:    "watermill-sql",
			n:           64_000,
			peerN:       12_800,
			targetSpeed: 5,
		},
		{
			name:        "Postgres: Publish then Flush",
			ours:        onPostgres(withHub(hubAppend)),
			peer:        onPostgres(bareCopy),
			peerName:    "one COPY into the same table",
			n:           200_000,
			targetSpeed: 1 / 1.5,
		},
		{
			name: "Postgres: Commit from 64 goroutines on 4 nodes",
			ours: onPostgres(nodesCommit),
			n:    32_000,
		},
		{
			name: "Postgres: PublishTx from 64 goroutines",
			ours: onPostgres(hubPublishTx),
			n:    3200,
		},
		{
			name: "Postgres: History, decoded",
			ours: onPostgres(withHub(hubHistory)),
			n:    100_000,
		},
		{
			name: "Postgres: one node's Commit to another's follower",
			ours: onPostgres(crossNodeLatency),
			n:    200,
		},
	}
}

// postgresURL returns the one server of all rows, and starts it on the first call. It has its
// default settings, so commits wait for the disk. It ends with this process.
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

// database is a schema for one run of one side, with whatever that run has opened on it.
type database struct {
	url    string
	schema string
	// closers close the nodes and the pools, in the order in which they were opened.
	closers []func() error
}

// postgresWork is a [side] that is given a schema with an empty log.
type postgresWork func(ctx context.Context, db *database, n int) (result, error)

// onPostgres gives work a new schema, and drops that afterwards.
func onPostgres(work postgresWork) side {
	return func(_ string, n int) (result, error) {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
		defer cancel()
		url, err := postgresURL()
		if err != nil {
			return result{}, err
		}
		db := &database{url: url, schema: pgtest.NewName()}
		// Opening a first node creates the schema and its tables, which the peers use too.
		if _, _, err := db.openNode(ctx); err != nil {
			return result{}, errors.Join(err, db.drop())
		}
		r, err := work(ctx, db, n)
		return r, errors.Join(err, db.drop())
	}
}

// drop closes all that was opened, and removes the schema.
func (db *database) drop() error {
	var errs []error
	for _, closer := range db.closers {
		errs = append(errs, closer())
	}
	errs = append(errs, pgtest.DropSchema(db.url, db.schema))
	return errors.Join(errs...)
}

// openNode returns a hub with a store of its own, as another process would have.
func (db *database) openNode(ctx context.Context) (*eventhub.Hub, *postgres.Store, error) {
	store, err := postgres.Open(ctx, db.url, postgres.WithSchema(db.schema))
	if err != nil {
		return nil, nil, err
	}
	hub := eventhub.New(eventhub.Config{Store: store})
	db.closers = append(db.closers, func() error {
		return errors.Join(hub.Close(ctx), store.Close())
	})
	return hub, store, nil
}

// openPool returns a pool whose connections are all open already, so that no row times
// their opening.
func (db *database) openPool(ctx context.Context, size int32) (*pgxpool.Pool, error) {
	config, err := pgxpool.ParseConfig(db.url)
	if err != nil {
		return nil, err
	}
	config.MaxConns = size
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	db.closers = append(db.closers, func() error {
		pool.Close()
		return nil
	})
	for range size {
		conn, err := pool.Acquire(ctx)
		if err != nil {
			return nil, err
		}
		defer conn.Release() // holding each until the end makes the next Acquire open another
	}
	return pool, nil
}

// withHub runs work on a node of its own.
func withHub(work hubWork) postgresWork {
	return func(ctx context.Context, db *database, n int) (result, error) {
		hub, _, err := db.openNode(ctx)
		if err != nil {
			return result{}, err
		}
		return work(ctx, hub, n)
	}
}

// watermillCommit is the peer of hubCommit. It has a connection for each goroutine, so that
// the server can share a sync of the disk among them all.
func watermillCommit(ctx context.Context, db *database, n int) (result, error) {
	pool, err := db.openPool(ctx, callers)
	if err != nil {
		return result{}, err
	}
	table := db.schema + ".messages"
	config := watermillsql.PublisherConfig{
		SchemaAdapter: watermillsql.DefaultPostgreSQLSchema{
			GenerateMessagesTableName: func(string) string { return table },
		},
		AutoInitializeSchema: true,
	}
	publisher, err := watermillsql.NewPublisher(watermillsql.BeginnerFromPgx(pool), config, nil)
	if err != nil {
		return result{}, err
	}
	defer publisher.Close()
	publish := func(i int) error {
		m := message.NewMessage(watermill.NewUUID(), bytesAt(i))
		m.Metadata.Set("session", sessionAt(i))
		return publisher.Publish("events", m)
	}
	// The first message creates the table. It is neither timed nor counted.
	if err := publish(0); err != nil {
		return result{}, err
	}

	r, publishErr := timedConcurrently(n, publish)
	var stored int
	countErr := pool.QueryRow(ctx, "SELECT count(*) - 1 FROM "+table).Scan(&stored)
	return r, errors.Join(publishErr, countErr, expectCount(stored, n))
}

// bareCopy is the peer of hubAppend. It gets its rows ready-made, and sends them in one statement.
func bareCopy(ctx context.Context, db *database, n int) (result, error) {
	pool, err := db.openPool(ctx, 1)
	if err != nil {
		return result{}, err
	}
	table := pgx.Identifier{db.schema, "eventhub_events"}
	columns := []string{"seq", "id", "session", "position", "name", "time", "payload"}
	rows := make([][]any, n)
	for i := range rows {
		rows[i] = []any{
			int64(i + 1),
			uuid.Must(uuid.NewV7()).String(),
			sessionAt(i),
			positionAt(i),
			eventhub.NameOf(eventAt(i)),
			time.Now().UnixMilli(),
			string(bytesAt(i)),
		}
	}
	return timed(n, func() error {
		stored, err := pool.CopyFrom(ctx, table, columns, pgx.CopyFromRows(rows))
		return errors.Join(err, expectCount(int(stored), n))
	})
}

// nodesCommit is hubCommit with the goroutines spread over four nodes.
func nodesCommit(ctx context.Context, db *database, n int) (result, error) {
	var hubs [4]*eventhub.Hub
	for i := range hubs {
		hub, _, err := db.openNode(ctx)
		if err != nil {
			return result{}, err
		}
		hubs[i] = hub
	}
	r, err := timedConcurrently(n, func(i int) error {
		_, err := hubs[i%len(hubs)].Commit(ctx, sessionAt(i), eventAt(i))
		return err
	})
	return r, errors.Join(err, expectStored(ctx, hubs[0], n))
}

// hubPublishTx times a transaction for each event.
func hubPublishTx(ctx context.Context, db *database, n int) (result, error) {
	const connections = 16
	hub, store, err := db.openNode(ctx)
	if err != nil {
		return result{}, err
	}
	pool, err := db.openPool(ctx, connections)
	if err != nil {
		return result{}, err
	}
	r, err := timedConcurrently(n, func(i int) error {
		return pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
			_, err := hub.PublishTx(ctx, store.PgxTx(tx), sessionAt(i), eventAt(i))
			return err
		})
	})
	return r, errors.Join(err, expectStored(ctx, hub, n))
}

// crossNodeLatency measures the median time from the call of Commit on one node to a follower
// on another. The nodes share nothing but the server, and the events come at about the pace
// of a model's tokens.
func crossNodeLatency(ctx context.Context, db *database, n int) (result, error) {
	writer, _, err := db.openNode(ctx)
	if err != nil {
		return result{}, err
	}
	reader, _, err := db.openNode(ctx)
	if err != nil {
		return result{}, err
	}
	feed, err := reader.OpenFollow(eventhub.Filter{}, eventhub.Cursor{})
	if err != nil {
		return result{}, err
	}
	defer feed.Close()

	const warmUp = 5 // events that are not counted
	const pace = 10 * time.Millisecond
	var samples []time.Duration
	for i := range warmUp + n {
		time.Sleep(pace)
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
	return result{
		each: percentile(samples, 0.5),
		note: "the median; p99 " + formatDuration(percentile(samples, 0.99)),
	}, nil
}
