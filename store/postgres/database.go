package postgres

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// database runs transactions on a pool. Each kind of transaction has its own share of
// the connections, so that a crowd of one kind leaves the others theirs.
//
// Its fields do not change once the store is open. close ends lifetime, which
// interrupts every transaction and stops the background goroutines.
type database struct {
	pool       *pgxpool.Pool
	ownsPool   bool // close closes the pool too
	schema     *schema
	mayPrepare bool // the pool's owner has not ruled out prepared statements

	logWrites    txKind
	recordWrites txKind
	views        txKind
	lookups      txKind // shares its slots with views

	lifetime    context.Context
	endLifetime context.CancelCauseFunc
	background  sync.WaitGroup
	closeOnce   sync.Once
}

// txKind is a kind of transaction.
type txKind struct {
	// slots is a semaphore, with a value for each transaction that is under way.
	slots chan struct{}
	// begin is the BEGIN statement. If it is empty, each round trip is a transaction of its own.
	begin string
	// settings is a statement that runs before the caller's.
	settings string
	writes   bool
}

const (
	beginWrite = "BEGIN ISOLATION LEVEL READ COMMITTED"
	beginView  = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
)

// Settings last for one transaction, which suits a pooler and the application's pool.
const (
	// A plan that was made while a table was small, or before it had statistics, must not
	// scan the table or sort a whole range for one page. No query here is long enough to
	// repay the cost of JIT compilation.
	readSettings = `SELECT set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
		set_config('jit', 'off', true)`
	// The timeout frees the locks of a node that has frozen or been cut off. A commit
	// must reach the disk, but a stricter synchronous_commit than "off" is left as it is.
	writeSettings = readSettings + `, set_config('idle_in_transaction_session_timeout', '10s', true),
		CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END`
)

func newDatabase(pool *pgxpool.Pool, schema *schema) *database {
	// The log has one writer at a time anyway, so it gets one connection. Reads and the
	// other writes get half of the rest each, and at least one.
	config := pool.Config()
	rest := int(config.MaxConns) - 1
	logSlots := make(chan struct{}, 1)
	recordSlots := make(chan struct{}, max(rest/2, 1))
	readSlots := make(chan struct{}, max(rest-rest/2, 1))

	lifetime, endLifetime := context.WithCancelCause(context.Background())
	return &database{
		pool:         pool,
		schema:       schema,
		mayPrepare:   config.ConnConfig.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement,
		logWrites:    txKind{slots: logSlots, begin: beginWrite, settings: writeSettings, writes: true},
		recordWrites: txKind{slots: recordSlots, begin: beginWrite, settings: writeSettings, writes: true},
		views:        txKind{slots: readSlots, begin: beginView, settings: readSettings},
		lookups:      txKind{slots: readSlots, settings: readSettings},
		lifetime:     lifetime,
		endLifetime:  endLifetime,
	}
}

// View implements [sqlstore.Database].
func (db *database) View(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.transact(ctx, &db.views, func(tx *pipeline) error { return f(tx) })
}

// Lookup implements [sqlstore.Database].
func (db *database) Lookup(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.transact(ctx, &db.lookups, func(tx *pipeline) error { return f(tx) })
}

// UpdateLog implements [sqlstore.Database].
func (db *database) UpdateLog(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.transact(ctx, &db.logWrites, func(tx *pipeline) error { return f(tx) })
}

// UpdateRecords implements [sqlstore.Database].
func (db *database) UpdateRecords(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.transact(ctx, &db.recordWrites, func(tx *pipeline) error { return f(tx) })
}

// checkOpen returns an error if the database is closed or ctx has ended.
func (db *database) checkOpen(ctx context.Context) error {
	if db.lifetime.Err() != nil {
		return errClosed
	}
	return context.Cause(ctx)
}

// transact waits for a slot and runs f in a transaction. If that fails on a dead
// connection or in a deadlock, and has surely left nothing, it runs f again at once.
func (db *database) transact(ctx context.Context, kind *txKind, f func(*pipeline) error) error {
	select {
	case kind.slots <- struct{}{}:
		defer func() { <-kind.slots }()
	case <-db.lifetime.Done():
	case <-ctx.Done():
	}
	if err := db.checkOpen(ctx); err != nil { // it always fails if no slot was taken
		return err
	}

	txCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	stop := context.AfterFunc(db.lifetime, cancel)
	defer stop()

	// After a restart every connection in the pool may be dead, so there are retries
	// for all of them, and a few to spare.
	const spareRetries = 4
	maxRetries := cap(db.views.slots) + cap(db.recordWrites.slots) + spareRetries
	for retries := 0; ; retries++ {
		retryable, err := db.attempt(txCtx, kind, f)
		if err == nil {
			return nil
		}
		if ended := db.checkOpen(ctx); ended != nil {
			return ended
		}
		if !retryable || retries == maxRetries {
			return err
		}
	}
}

// attempt runs f in one transaction, on a connection from the pool.
func (db *database) attempt(ctx context.Context, kind *txKind, f func(*pipeline) error) (retryable bool, err error) {
	conn, err := db.pool.Acquire(ctx)
	if err != nil {
		return false, classifyConnectError(err)
	}
	defer conn.Release()

	tx := &pipeline{ctx: ctx, conn: conn.Conn(), schema: db.schema, kind: kind}
	defer tx.rollback()
	tx.begin(db.mayPrepare)
	if err := f(tx); err != nil {
		return tx.retryable(), err
	}
	err = tx.commit()
	return tx.retryable(), err
}

// isDirect reports whether a connection has one server process to itself, as prepared
// statements and LISTEN need. A pooler gives itself away by the made-up process IDs that
// it tells its clients. The connection remembers the answer.
func isDirect(ctx context.Context, conn *pgconn.PgConn) (bool, error) {
	const key = "eventhub.direct"
	if direct, known := conn.CustomData()[key].(bool); known {
		return direct, nil
	}
	query := fmt.Sprintf("SELECT WHERE pg_backend_pid() = %d", conn.PID())
	result := conn.ExecParams(ctx, query, nil, nil, nil, nil).Read()
	if result.Err != nil {
		return false, result.Err
	}
	direct := result.CommandTag.RowsAffected() == 1
	conn.CustomData()[key] = direct
	return direct, nil
}

// close interrupts the transactions under way, and waits for the background goroutines.
func (db *database) close() {
	db.closeOnce.Do(func() {
		db.endLifetime(errClosed)
		db.background.Wait()
		if db.ownsPool {
			db.pool.Close()
		}
	})
}

// cleanupContext returns a short-lived context for tidying a connection, which is worth
// doing even when the context of its work has ended.
func cleanupContext() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), 2*time.Second)
}
