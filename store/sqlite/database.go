package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	sqlite "modernc.org/sqlite"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// database is one connection that writes and a few that read.
type database struct {
	writers, readers *pool

	closing  sync.Once
	closed   chan struct{}
	closeErr error
}

// pool lends connections. A nil one stands for a connection yet to be opened.
type pool struct {
	connector driver.Connector
	idle      chan *conn
}

func newPool(uri string, size int) (*pool, error) {
	connector, err := sqlite.NewConnector(uri)
	p := &pool{connector, make(chan *conn, size)}
	for range size {
		p.idle <- nil
	}
	return p, err
}

func openDatabase(ctx context.Context, uri string) (*database, error) {
	// The driver's own waits are short, and whileBusy repeats them. So a wait for
	// a lock ends with its context, and no statement is ever interrupted: that
	// would roll back its transaction, or report failure after a commit.
	uri += "&_busy_timeout=3"
	writers, err := newPool(uri+"&_pragma=cache_size(-16384)&_pragma=wal_autocheckpoint(4096)&_pragma=journal_size_limit(67108864)", 1)
	if err != nil {
		return nil, err
	}
	readers, err := newPool(uri+"&_query_only=1", min(max(runtime.GOMAXPROCS(0), 4), 16))
	if err != nil {
		return nil, err
	}
	return &database{writers: writers, readers: readers, closed: make(chan struct{})}, context.Cause(ctx)
}

var errClosed = fmt.Errorf("%w: the SQLite store", eventhub.ErrClosed)

// use lends f a connection of p.
func (db *database) use(ctx context.Context, p *pool, f func(*conn) error) error {
	if err := db.ready(ctx); err != nil {
		return err
	}
	var c *conn
	select {
	case c = <-p.idle:
	case <-db.closed:
		return errClosed
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	defer func() { p.idle <- c }()
	if c == nil {
		if err := db.whileBusy(ctx, func() (err error) {
			c, err = connect(p.connector)
			return err
		}); err != nil {
			return err
		}
	}
	return f(c)
}

func (db *database) ready(ctx context.Context) error {
	select {
	case <-db.closed:
		return errClosed
	default:
		return context.Cause(ctx)
	}
}

// whileBusy repeats f for as long as somebody else holds the lock that it needs.
func (db *database) whileBusy(ctx context.Context, f func() error) error {
	for {
		err := f()
		if !isBusy(err) {
			return err
		}
		_ = backoff.Sleep(ctx, backoff.Jitter(time.Millisecond))
		if ended := db.ready(ctx); ended != nil {
			return fmt.Errorf("%w, while another connection held the database: %w", ended, err)
		}
	}
}

// View implements [sqlstore.Database]. f may run more than once.
func (db *database) View(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.viewOn(ctx, db.readers, f)
}

func (db *database) viewOn(ctx context.Context, p *pool, f func(sqlstore.Tx) error) error {
	return db.use(ctx, p, func(c *conn) error {
		return db.whileBusy(ctx, func() error {
			if _, err := c.Exec("BEGIN"); err != nil {
				return err
			}
			defer c.rollback()
			return f(c)
		})
	})
}

// Update implements [sqlstore.Database]. Once it has the lock it runs to the end,
// whatever becomes of ctx.
func (db *database) Update(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.use(ctx, db.writers, func(c *conn) error {
		exec := func(ctx context.Context, statement string) error {
			return db.whileBusy(ctx, func() error {
				_, err := c.Exec(statement)
				return err
			})
		}
		if err := exec(ctx, "BEGIN IMMEDIATE"); err != nil {
			return err
		}
		committed := false
		defer func() {
			if !committed {
				c.rollback()
			}
		}()
		err := f(c)
		if err == nil {
			err = exec(context.WithoutCancel(ctx), "COMMIT")
		}
		committed = err == nil
		return err
	})
}

func (db *database) close() error {
	db.closing.Do(func() {
		close(db.closed)
		for _, p := range [...]*pool{db.readers, db.writers} { // the last to close checkpoints
			for range cap(p.idle) {
				if c := <-p.idle; c != nil {
					db.closeErr = errors.Join(db.closeErr, c.close())
				}
			}
		}
	})
	return db.closeErr
}
