// Package postgres keeps the log in PostgreSQL 13 or later, for any number of nodes.
//
// Every node opens the same schema, and all see one log with one order. What is
// committed survives power loss even where the server's default is
// synchronous_commit=off. All tables start with eventhub_, so the schema can be the
// application's own, and eventhub_events has one plain row per event. The store
// works behind a pooler in transaction mode.
package postgres

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// Store is an open log. It implements [eventhub.Store], [eventhub.Pruner] and every
// interface of package store.
type Store struct {
	// The methods of those interfaces come from package sqlstore, which the SQL stores
	// share. It reaches Postgres through dialect.go. Below that, database.go runs
	// transactions, and pipeline.go and insert.go run their statements.
	//
	// An event of the application's own transaction takes a longer way. tx.go and
	// stage.go write it to a staging table, watcher.go waits for the commit, and
	// settle.go moves it to the log.
	//
	// Three goroutines run until Close: the watcher, the sender of hints to other nodes
	// (hints.go), and the listener for theirs (listener.go). The listener ends early
	// if it finds a pooler, through which it cannot listen.
	*shared

	db       *database
	tablesID int64 // tells this store's tables from those of any other
	watcher  *txWatcher
}

// shared lets Store embed a [sqlstore.Store] without exporting the field.
type shared = sqlstore.Store

var (
	_ eventhub.Store  = (*Store)(nil)
	_ eventhub.Pruner = (*Store)(nil)
)

// Option adjusts [Open] and [OpenPool].
type Option func(*options)

type options struct {
	schema     string
	poll       time.Duration
	outageWait time.Duration
	listenURL  string
	mustExist  bool
}

var defaultOptions = options{
	schema:     "public",
	poll:       100 * time.Millisecond,
	outageWait: 30 * time.Second,
}

// WithSchema sets the schema of the store's tables, which is created if it is
// missing. The name is taken as it is, case included. Default: "public".
func WithSchema(name string) Option { return func(o *options) { o.schema = name } }

// WithPollInterval sets how often the store looks for other nodes' events while
// somebody follows the log. They normally announce them at once, so this is the
// delay only when LISTEN does not work. Default: 100 ms.
func WithPollInterval(interval time.Duration) Option {
	return func(o *options) { o.poll = max(interval, time.Millisecond) }
}

// WithOutageWait sets for how long a read, and so a follower, keeps trying while the
// server cannot be reached, before it returns the error. Default: 30 s. Writes
// fail at once, and the hub retries its own.
func WithOutageWait(limit time.Duration) Option {
	return func(o *options) { o.outageWait = limit }
}

// WithListenURL sets a second URL of the same database, on which LISTEN works. It is for
// a store that otherwise goes through a pooler. Without it such a store only polls.
func WithListenURL(url string) Option { return func(o *options) { o.listenURL = url } }

// MustExist makes opening fail with [eventhub.ErrNotFound], and change nothing, where
// it would otherwise create the log's tables.
func MustExist() Option { return func(o *options) { o.mustExist = true } }

// Open connects to the database at url, and creates or upgrades the store's tables as
// needed. Any number of nodes may do so at once. url is what [pgxpool.ParseConfig]
// takes, and no error repeats its password.
//
// The store uses up to 10 connections, unless url sets pool_max_conns, and one more
// for LISTEN once something waits for events.
func Open(ctx context.Context, url string, opts ...Option) (*Store, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, fmt.Errorf("postgres: open: %w", err)
	}
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, fmt.Errorf("postgres: open: %w", err)
	}
	s, err := OpenPool(ctx, pool, opts...)
	if err != nil {
		pool.Close()
		return nil, err
	}
	s.db.ownsPool = true
	return s, nil
}

// OpenPool is [Open] on the application's own pool, which the store never closes and
// whose connections it leaves as it found them. For LISTEN it takes one connection
// out of the pool for good, and the pool may open another in its place.
func OpenPool(ctx context.Context, pool *pgxpool.Pool, opts ...Option) (*Store, error) {
	settings := defaultOptions
	for _, apply := range opts {
		apply(&settings)
	}
	s, err := open(ctx, pool, settings)
	if err != nil {
		return nil, fmt.Errorf("postgres: open schema %q: %w", settings.schema, err)
	}
	return s, nil
}

func open(ctx context.Context, pool *pgxpool.Pool, settings options) (*Store, error) {
	if pool == nil {
		return nil, invalid.Errorf("the pool is nil")
	}
	schema, err := newSchema(settings.schema)
	if err != nil {
		return nil, err
	}
	var listenConfig *pgx.ConnConfig
	if settings.listenURL != "" {
		config, err := parseURL(settings.listenURL)
		if err != nil {
			return nil, fmt.Errorf("WithListenURL: %w", err)
		}
		listenConfig = config.ConnConfig
	}

	db := newDatabase(pool, schema)
	if err := prepareSchema(ctx, db, migrations, settings.mustExist); err != nil {
		db.close()
		return nil, err
	}
	tablesID, err := readTablesID(ctx, db)
	if err != nil {
		db.close()
		return nil, err
	}

	b := &backend{database: db, outageWait: settings.outageWait}
	s := &Store{shared: sqlstore.New(b, dialect, settings.poll), db: db, tablesID: tablesID}
	channels := newHintChannels(tablesID)
	b.settler = newSettler(db, s.shared)
	b.sender = startHintSender(db, channels)
	b.listener = startHintListener(db, s.shared, channels, listenConfig)
	s.watcher = startWatcher(db, b.settler)
	return s, nil
}

// Copy fills dst, which must be empty, with everything in the SQLite or Postgres store
// src except its leases. The log keeps its identity, so cursors stay valid and consumers
// go on where they were. Copy reads one snapshot, needs constant memory, and writes in
// one transaction, so after an error dst is still empty.
//
// First stop whatever writes to src: what is written after the snapshot is not copied.
// progress may be nil. It is told now and then how many rows have been copied, and how
// many there are in all.
func Copy(ctx context.Context, dst *Store, src eventhub.Store, progress func(done, total int64)) error {
	if dst == nil || src == nil {
		return fmt.Errorf("postgres: copy: %w", invalid.Errorf("a store is nil"))
	}
	if progress == nil {
		progress = func(int64, int64) {}
	}
	if err := sqlstore.Copy(ctx, dst.shared, copyDialect, src, progress); err != nil {
		return fmt.Errorf("postgres: copy: %w", err)
	}
	return nil
}

// Close ends the calls under way with [eventhub.ErrClosed] and closes the connections
// that are the store's own. Close the hub first, so that it can store what it still holds.
func (s *Store) Close() error {
	s.db.close()
	sqlstore.Wake(s.shared, sqlstore.HintEvents) // so that followers find the store closed
	return nil
}
