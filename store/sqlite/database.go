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

// These are added to the URI of the store's own connections.
const (
	// The driver waits only 3 ms for a lock, and whileBusy repeats that wait. So a wait
	// ends with its context, and yet no statement is ever interrupted. An interruption
	// would roll back its transaction, or report failure after a commit.
	shortBusyTimeout = "&_busy_timeout=3"

	// The writer has a cache of 16 MiB, checkpoints when the WAL has 4,096 pages, and
	// cuts a WAL that has grown back to 64 MiB.
	writerSettings = "&_pragma=cache_size(-16384)" +
		"&_pragma=wal_autocheckpoint(4096)" +
		"&_pragma=journal_size_limit(67108864)"

	readerSettings = "&_query_only=1"
)

// There is a reading connection for each processor, within these bounds.
const (
	minReaders = 4
	maxReaders = 16
)

// database is the [sqlstore.Database]: one connection that writes, and a few that read.
//
// A connection has one user at a time, who has received it from its pool and sends it
// back when done. close receives them all, and so waits for every user.
type database struct {
	writers *pool
	readers *pool
	group   groupCommitter

	closeOnce sync.Once
	closed    chan struct{} // closed when closing begins
	closeErr  error         // written within closeOnce
}

// pool is a fixed number of connections, each opened when it is first needed.
type pool struct {
	connector driver.Connector
	idle      chan *conn // nil stands for a connection that is yet to be opened
}

func newPool(uri string, size int) (*pool, error) {
	connector, err := sqlite.NewConnector(uri)
	if err != nil {
		return nil, err
	}
	p := &pool{connector: connector, idle: make(chan *conn, size)}
	for range size {
		p.idle <- nil
	}
	return p, nil
}

// newDatabase opens no connection yet. uri must have a query.
func newDatabase(uri string) (*database, error) {
	writers, err := newPool(uri+shortBusyTimeout+writerSettings, 1)
	if err != nil {
		return nil, err
	}
	readerCount := min(max(runtime.GOMAXPROCS(0), minReaders), maxReaders)
	readers, err := newPool(uri+shortBusyTimeout+readerSettings, readerCount)
	if err != nil {
		return nil, err
	}
	db := &database{writers: writers, readers: readers, closed: make(chan struct{})}
	db.group.update = db.update
	return db, nil
}

var errClosed = fmt.Errorf("%w: the SQLite store", eventhub.ErrClosed)

// checkOpen returns an error if the database is closed or ctx has ended.
func (db *database) checkOpen(ctx context.Context) error {
	select {
	case <-db.closed:
		return errClosed
	default:
		return context.Cause(ctx)
	}
}

// withConn waits for a connection of p, and gives f the sole use of it.
func (db *database) withConn(ctx context.Context, p *pool, f func(*conn) error) error {
	if err := db.checkOpen(ctx); err != nil {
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
		err := db.whileBusy(ctx, func() error {
			var err error
			c, err = connect(p.connector)
			return err
		})
		if err != nil {
			return err
		}
	}
	return f(c)
}

// whileBusy repeats f for as long as somebody else holds the lock that it needs. That
// is no failure of the store, so the pause does not grow: SQLite has no queue for its
// locks, and a waiter that asked less often would lose to the others.
func (db *database) whileBusy(ctx context.Context, f func() error) error {
	for {
		err := f()
		if !isBusy(err) {
			return err
		}
		_ = backoff.Sleep(ctx, backoff.Jitter(time.Millisecond)) // checkOpen has its error
		if ended := db.checkOpen(ctx); ended != nil {
			return fmt.Errorf("%w, while another connection held the database: %w", ended, err)
		}
	}
}

// execWhileBusy runs one statement as soon as it gets its lock.
func (db *database) execWhileBusy(ctx context.Context, c *conn, statement string) error {
	return db.whileBusy(ctx, func() error {
		_, err := c.Exec(statement)
		return err
	})
}

// view runs f on one snapshot, with a connection of p. f runs again if it finds the
// database locked.
func (db *database) view(ctx context.Context, p *pool, f func(sqlstore.Tx) error) error {
	return db.withConn(ctx, p, func(c *conn) error {
		return db.whileBusy(ctx, func() error {
			if _, err := c.Exec("BEGIN"); err != nil {
				return err
			}
			defer c.rollback()
			return f(c)
		})
	})
}

// update runs f once in a write transaction, and commits it unless f fails. When it
// has got the lock it runs to the end, whatever becomes of ctx.
func (db *database) update(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.withConn(ctx, db.writers, func(c *conn) error {
		if err := db.execWhileBusy(ctx, c, "BEGIN IMMEDIATE"); err != nil {
			return err
		}
		committed := false
		defer func() {
			if !committed {
				c.rollback()
			}
		}()
		if err := f(c); err != nil {
			return err
		}
		if err := db.execWhileBusy(context.WithoutCancel(ctx), c, "COMMIT"); err != nil {
			return err
		}
		committed = true
		return nil
	})
}

// close waits for the calls under way and closes the connections. Every call of it
// returns the same result.
func (db *database) close() error {
	db.closeOnce.Do(func() {
		close(db.closed)
		// The writer goes last, because the last connection to close checkpoints the WAL.
		db.closePool(db.readers)
		db.closePool(db.writers)
	})
	return db.closeErr
}

// closePool closes each connection of p as it becomes idle. It runs within closeOnce.
func (db *database) closePool(p *pool) {
	for range cap(p.idle) {
		c := <-p.idle
		if c != nil {
			db.closeErr = errors.Join(db.closeErr, c.close())
		}
	}
}
