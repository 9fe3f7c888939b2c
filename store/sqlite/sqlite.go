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

	sqlite "modernc.org/sqlite"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// Store is an open database. It implements [eventhub.Store], [eventhub.Pruner]
// and every interface of package store.
type Store struct {
	// The methods of those interfaces come from package sqlstore, which the SQL stores
	// share. It reaches SQLite through dialect.go. Below that, database.go runs
	// transactions, groupcommit.go batches the small ones, and conn.go runs statements.
	*shared

	db    *database
	app   *sql.DB // the pool that DB returns
	logID uint64
}

// shared lets Store embed a [sqlstore.Store] without exporting the field.
type shared = sqlstore.Store

var (
	_ eventhub.Store  = (*Store)(nil)
	_ eventhub.Pruner = (*Store)(nil)
)

// Option adjusts [Open].
type Option func(*options)

const defaultPollInterval = 25 * time.Millisecond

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
	settings := options{poll: defaultPollInterval}
	for _, apply := range opts {
		apply(&settings)
	}
	s, err := open(ctx, path, settings)
	if err != nil {
		return nil, fmt.Errorf("sqlite: open %q: %w", path, err)
	}
	return s, nil
}

// These are added to the URI of the file.
const (
	// durableSettings are for every connection. fullfsync is what makes a sync reach
	// the disk on macOS.
	durableSettings = "&_pragma=synchronous(FULL)&_pragma=fullfsync(1)"
	// appSettings are for the connections of [Store.DB].
	appSettings = "&_busy_timeout=30000&_txlock=immediate"
)

func open(ctx context.Context, path string, settings options) (*Store, error) {
	uri, err := fileURI(path, settings.mustExist)
	if err != nil {
		return nil, err
	}
	uri += durableSettings
	appConnector, err := sqlite.NewConnector(uri + appSettings)
	if err != nil {
		return nil, err
	}
	db, err := newDatabase(uri)
	if err != nil {
		return nil, err
	}
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}

	if err := prepareSchema(ctx, db, migrations, settings.mustExist); err != nil {
		return nil, errors.Join(err, db.close())
	}
	s := &Store{shared: sqlstore.New(db, dialect, settings.poll), db: db}
	head, err := s.Head(ctx)
	if err != nil {
		return nil, errors.Join(err, db.close())
	}
	s.logID = head.Log()
	s.app = sql.OpenDB(appConnector)
	return s, nil
}

// fileURI returns a URI that names exactly the file at path. It has a query, so further
// settings can be appended with &.
func fileURI(path string, mustExist bool) (string, error) {
	if path == ":memory:" {
		// Connections share a memdb whose name starts with a slash.
		return "file:/eventhub-" + rand.Text() + "?vfs=memdb", nil
	}
	if path == "" || strings.ContainsRune(path, 0) {
		return "", errors.New(`that is no file name; use ":memory:" for a database without a file`)
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	if err := checkPath(path, mustExist); err != nil {
		return "", err
	}
	uri := url.URL{
		Scheme:   "file",
		Path:     "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), // on Windows it starts with the drive
		RawQuery: "mode=rwc",
	}
	return uri.String(), nil
}

// checkPath names the common reasons why a file cannot be opened, which SQLite's own
// error does not.
func checkPath(path string, mustExist bool) error {
	info, err := os.Stat(path)
	if err == nil && info.IsDir() {
		return errors.New("that is a directory")
	}
	if mustExist && errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%w: there is no such file", eventhub.ErrNotFound)
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return fmt.Errorf("its directory cannot be used: %w", err)
	}
	return nil
}

// DB returns a pool on the same database for the application's own tables. Its
// transactions take the write lock as they begin, and wait up to 30 s for it, so
// one that reads and then writes does not fail with SQLITE_BUSY.
// [Store.Close] closes the pool.
func (s *Store) DB() *sql.DB { return s.app }

// Close waits for the calls under way and closes the database. Close the hub
// first, so that it can store what it still holds.
func (s *Store) Close() error {
	err := errors.Join(s.app.Close(), s.db.close())
	sqlstore.Wake(s.shared, sqlstore.HintEvents) // so that followers find the store closed
	return err
}
