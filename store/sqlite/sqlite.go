// Package sqlite keeps the log in a SQLite file, in pure Go.
//
// The file is in WAL mode with synchronous=FULL, so what is committed survives
// power loss. Several processes on one machine may open it at once; it must not
// be on a network file system. All tables start with eventhub_, so the file can
// be the application's own database, and eventhub_events has one plain row per
// event.
package sqlite

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	driver "modernc.org/sqlite"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// Store is an open database. It implements [eventhub.Store], [eventhub.Pruner]
// and every interface of package store.
type Store struct {
	*shared
	db  *database
	app *sql.DB
	log uint64 // its ID
}

type shared = sqlstore.Store

var (
	_ eventhub.Store  = (*Store)(nil)
	_ eventhub.Pruner = (*Store)(nil)
)

// Option adjusts [Open].
type Option func(*options)

type options struct {
	poll      time.Duration
	mustExist bool
}

// WithPollInterval sets how often the store looks for events from other
// processes while somebody follows the log. Default: 25 ms. This store's own
// events never wait for it.
func WithPollInterval(interval time.Duration) Option {
	return func(o *options) { o.poll = max(interval, time.Millisecond) }
}

// MustExist makes Open fail with [eventhub.ErrNotFound], and change nothing,
// where it would otherwise create the file or the log's tables.
func MustExist() Option { return func(o *options) { o.mustExist = true } }

// Open opens the database at path, creating it or upgrading its tables as needed.
// The path is a file name, never a URI. The name ":memory:" gives a database of
// at most 1 GiB that lasts until Close.
func Open(ctx context.Context, path string, opts ...Option) (*Store, error) {
	settings := options{poll: 25 * time.Millisecond}
	for _, apply := range opts {
		apply(&settings)
	}
	store, err := open(ctx, path, settings)
	if err != nil {
		return nil, fmt.Errorf("sqlite: open %q: %w", path, err)
	}
	return store, nil
}

func open(ctx context.Context, path string, settings options) (*Store, error) {
	uri, err := uriOf(path, settings.mustExist)
	if err != nil {
		return nil, err
	}
	// fullfsync is what makes a sync reach the disk on macOS.
	uri += "&_pragma=synchronous(FULL)&_pragma=fullfsync(1)"
	app, err := driver.NewConnector(uri + "&_busy_timeout=30000&_txlock=immediate")
	if err != nil {
		return nil, err
	}
	db, err := openDatabase(ctx, uri)
	if err != nil {
		return nil, err
	}
	logic := sqlstore.New(db, dialect, settings.poll)
	var head eventhub.Cursor
	if err = prepareSchema(ctx, db, migrations, settings.mustExist); err == nil {
		head, err = logic.Head(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, db.close())
	}
	return &Store{shared: logic, db: db, app: sql.OpenDB(app), log: head.Log()}, nil
}

var dialect = sqlstore.Dialect{Now: "CAST(unixepoch('subsec') * 1000 AS INTEGER)"}

// uriOf returns a URI, with a query, that names exactly the file at path.
func uriOf(path string, mustExist bool) (string, error) {
	switch {
	case path == ":memory:":
		// Connections share a memdb whose name starts with a slash.
		return "file:/eventhub-" + rand.Text() + "?vfs=memdb", nil
	case path == "" || strings.ContainsRune(path, 0):
		return "", errors.New(`that is no file name; use ":memory:" for a database without a file`)
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	info, err := os.Stat(path)
	if _, dirErr := os.Stat(filepath.Dir(path)); err == nil && info.IsDir() {
		return "", errors.New("that is a directory")
	} else if mustExist && errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("%w: there is no such file", eventhub.ErrNotFound)
	} else if dirErr != nil {
		return "", fmt.Errorf("its directory cannot be used: %w", dirErr)
	}
	path = "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")
	return (&url.URL{Scheme: "file", Path: path, RawQuery: "mode=rwc"}).String(), nil
}

// DB returns a pool on the same database for the application's own tables. Its
// transactions take the write lock as they begin, and wait up to 30 s for it, so
// one that reads and then writes does not fail with SQLITE_BUSY. Close closes it.
func (s *Store) DB() *sql.DB { return s.app }

// Close waits for the calls under way and closes the database. Close the hub
// first, so that it can store what it still holds.
func (s *Store) Close() error {
	err := errors.Join(s.app.Close(), s.db.close())
	sqlstore.Notify(s.shared)
	return err
}
