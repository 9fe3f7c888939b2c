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
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// Store is an open log. It implements [eventhub.Store], [eventhub.Pruner] and every
// interface of package store.
type Store struct {
	*shared
	db      *database
	home    int64 // tells this store's tables from those of any other
	watcher *watcher
}

type shared = sqlstore.Store

var (
	_ eventhub.Store  = (*Store)(nil)
	_ eventhub.Pruner = (*Store)(nil)
)

// Option adjusts [Open] and [OpenPool].
type Option func(*options)

type options struct {
	schema         string
	poll, patience time.Duration
	listenURL      string
	mustExist      bool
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
func WithOutageWait(limit time.Duration) Option { return func(o *options) { o.patience = limit } }

// WithListenURL names a way to the same database on which LISTEN works, for a store
// that otherwise goes through a pooler. Without it such a store only polls.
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
	store, err := OpenPool(ctx, pool, opts...)
	if err != nil {
		pool.Close()
		return nil, err
	}
	store.db.ownsPool = true
	return store, nil
}

// OpenPool is [Open] on the application's own pool, which the store never closes and
// whose connections it leaves as it found them. For LISTEN it takes one connection
// out of the pool for good, and the pool may open another in its place.
func OpenPool(ctx context.Context, pool *pgxpool.Pool, opts ...Option) (*Store, error) {
	settings := options{schema: "public", poll: 100 * time.Millisecond, patience: 30 * time.Second}
	for _, apply := range opts {
		apply(&settings)
	}
	store, err := open(ctx, pool, settings)
	if err != nil {
		return nil, fmt.Errorf("postgres: open schema %q: %w", settings.schema, err)
	}
	return store, nil
}

func open(ctx context.Context, pool *pgxpool.Pool, settings options) (*Store, error) {
	if pool == nil {
		return nil, invalid.Errorf("the pool is nil")
	}
	schema, err := newSchema(settings.schema)
	if err != nil {
		return nil, err
	}
	var listenAt *pgx.ConnConfig
	if settings.listenURL != "" {
		config, err := parseURL(settings.listenURL)
		if err != nil {
			return nil, fmt.Errorf("WithListenURL: %w", err)
		}
		listenAt = config.ConnConfig
	}
	db := newDatabase(pool, schema)
	home, err := prepareSchema(ctx, db, migrations, settings.mustExist)
	if err != nil {
		db.close()
		return nil, err
	}
	server := &server{database: db}
	logic := sqlstore.NewOnServer(server, dialect, settings.poll, settings.patience)
	server.hints = startHints(db, logic, home, listenAt)
	return &Store{shared: logic, db: db, home: home, watcher: startWatcher(db, logic)}, nil
}

// server is the [sqlstore.Server].
type server struct {
	*database
	*hints
}

var dialect = sqlstore.Dialect{Now: "(date_part('epoch', clock_timestamp()) * 1000)::bigint", ForShare: " FOR KEY SHARE"}

// parseURL keeps url out of its errors. pgx hides only the passwords that it can find,
// and in a malformed URL it may take part of one for the host or the database.
func parseURL(url string) (*pgxpool.Config, error) {
	if scheme, rest, ok := strings.Cut(url, "://"); ok && !strings.ContainsAny(scheme, "= ") {
		if scheme != "postgres" && scheme != "postgresql" {
			return nil, invalid.Errorf("the URL does not start with postgres://")
		}
		if afterUser, _, _ := strings.Cut(rest[strings.IndexAny(rest, "@/")+1:], "?"); strings.Contains(afterUser, "@") {
			return nil, invalid.Errorf("the URL has a stray @; in a password or a name write @ as %%40 and / as %%2F")
		}
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		cause := "it is malformed"
		if parsing, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			parsing.ConnString = ""
			cause, _, _ = strings.Cut(strings.TrimPrefix(parsing.Error(), "cannot parse ``: "), " (")
		}
		return nil, invalid.Errorf("the connection string cannot be used: %s", cause)
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = max(10, config.MinConns, config.MinIdleConns)
	}
	return config, nil
}

// Copy fills dst, which must be empty, with all that the SQLite or Postgres store src
// has but its leases. The log keeps its identity, so cursors stay valid and consumers
// go on where they were. It copies one snapshot in one transaction, in constant
// memory: after an error dst is still empty.
//
// Stop whatever writes to src first: what comes after the snapshot stays behind.
// progress may be nil. It is told now and then how many of all rows have been copied.
func Copy(ctx context.Context, dst *Store, src eventhub.Store, progress func(done, total int64)) error {
	if dst == nil || src == nil {
		return fmt.Errorf("postgres: copy: %w: a store is nil", eventhub.ErrInvalid)
	}
	if progress == nil {
		progress = func(int64, int64) {}
	}
	if err := sqlstore.Copy(ctx, dst.shared, src, progress); err != nil {
		return fmt.Errorf("postgres: copy: %w", err)
	}
	return nil
}

// Close ends the calls under way with [eventhub.ErrClosed] and closes the connections
// that are the store's own. Close the hub first, so that it can store what it still holds.
func (s *Store) Close() error {
	s.db.close()
	sqlstore.Notify(s.shared)
	return nil
}
