package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// database runs transactions on a pool. Each kind has its own share of the
// connections, so that a crowd of one kind leaves the others theirs.
type database struct {
	pool     *pgxpool.Pool
	ownsPool bool
	schema   *schema
	prepares bool // the pool's owner has not ruled out prepared statements

	logWrites, smallWrites, views, glances lane

	life    context.Context // ends with close
	end     context.CancelCauseFunc
	tasks   sync.WaitGroup // the store's goroutines, which end with life
	closing sync.Once
}

// lane is a kind of transaction.
type lane struct {
	slots    chan struct{} // holds a value for each that is under way
	begin    string        // empty if each round trip is a transaction of its own
	settings string
	writes   bool
}

// Settings last for one transaction, which suits a pooler and the application's pool.
const (
	// A plan that was made while a table was small, or before it had statistics, must not
	// scan it or sort a whole range for one page. No query here repays its compilation.
	readSettings = `SELECT set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
		set_config('jit', 'off', true)`
	// The timeout frees the locks of a node that has frozen or been cut off.
	writeSettings = readSettings + `, set_config('idle_in_transaction_session_timeout', '10s', true),
		CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END`

	beginWrite = "BEGIN ISOLATION LEVEL READ COMMITTED"
)

func newDatabase(pool *pgxpool.Pool, schema *schema) *database {
	config := pool.Config()
	others := int(config.MaxConns) - 1 // the log has one writer at a time anyway
	reads := make(chan struct{}, max(others-others/2, 1))
	db := &database{
		pool: pool, schema: schema, prepares: config.ConnConfig.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement,
		logWrites:   lane{make(chan struct{}, 1), beginWrite, writeSettings, true},
		smallWrites: lane{make(chan struct{}, max(others/2, 1)), beginWrite, writeSettings, true},
		views:       lane{reads, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", readSettings, false},
		glances:     lane{reads, "", readSettings, false},
	}
	db.life, db.end = context.WithCancelCause(context.Background())
	return db
}

var errClosed = fmt.Errorf("%w: the Postgres store", eventhub.ErrClosed)

// View implements [sqlstore.Database].
func (db *database) View(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.transact(ctx, &db.views, func(tx *pipeline) error { return f(tx) })
}

// Glance implements [sqlstore.Server].
func (db *database) Glance(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.transact(ctx, &db.glances, func(tx *pipeline) error { return f(tx) })
}

// Update implements [sqlstore.Database].
func (db *database) Update(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.transact(ctx, &db.logWrites, func(tx *pipeline) error { return f(tx) })
}

// Amend implements [sqlstore.Server].
func (db *database) Amend(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.transact(ctx, &db.smallWrites, func(tx *pipeline) error { return f(tx) })
}

// ready returns why no call may start, if there is a reason.
func (db *database) ready(ctx context.Context) error {
	if db.life.Err() != nil {
		return errClosed
	}
	return context.Cause(ctx)
}

func (db *database) transact(parent context.Context, lane *lane, f func(*pipeline) error) error {
	select {
	case lane.slots <- struct{}{}:
		defer func() { <-lane.slots }()
	case <-db.life.Done():
	case <-parent.Done():
	}
	if err := db.ready(parent); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	defer context.AfterFunc(db.life, cancel)()

	// After a restart, every connection in the pool may be dead.
	for attempts := cap(db.views.slots) + cap(db.smallWrites.slots) + 4; ; attempts-- {
		again, err := db.attempt(ctx, lane, f)
		if err == nil {
			return nil
		}
		if ended := db.ready(parent); ended != nil {
			return ended
		}
		if !again || attempts == 0 {
			return err
		}
	}
}

// attempt also says whether the transaction failed by bad luck, and surely left nothing.
func (db *database) attempt(ctx context.Context, lane *lane, f func(*pipeline) error) (again bool, err error) {
	conn, err := db.pool.Acquire(ctx)
	if err != nil {
		return false, explainConnect(err)
	}
	defer conn.Release()
	tx := &pipeline{ctx: ctx, conn: conn.Conn(), schema: db.schema, writes: lane.writes}
	defer tx.abandon()
	if db.prepares {
		tx.prepares, err = isDirect(ctx, tx.conn.PgConn())
		tx.fail(err)
	}
	if lane.begin != "" {
		_ = tx.Queue(nil, lane.begin) // the transaction keeps its error
	}
	_ = tx.Queue(nil, lane.settings)
	if err = f(tx); err == nil && lane.begin != "" {
		err = tx.commit()
	} else if err == nil {
		err = tx.Flush()
	}
	stale := errors.Is(tx.err, sqlstore.ErrOutage) && !tx.answered && (!tx.committing || !lane.writes)
	return stale || codeOf(tx.err) == deadlockDetected, err
}

// isDirect tells whether a connection has one server process to itself, as prepared
// statements and LISTEN need. A pooler gives its clients made-up process IDs.
func isDirect(ctx context.Context, conn *pgconn.PgConn) (bool, error) {
	const key = "eventhub.direct"
	if direct, known := conn.CustomData()[key].(bool); known {
		return direct, nil
	}
	result := conn.ExecParams(ctx, fmt.Sprintf("SELECT WHERE pg_backend_pid() = %d", conn.PID()), nil, nil, nil, nil).Read()
	if result.Err != nil {
		return false, result.Err
	}
	direct := result.CommandTag.RowsAffected() == 1
	conn.CustomData()[key] = direct
	return direct, nil
}

func (db *database) close() {
	db.closing.Do(func() {
		db.end(errClosed)
		db.tasks.Wait()
		if db.ownsPool {
			db.pool.Close()
		}
	})
}

// farewell bounds what is still worth doing after a context has ended.
func farewell() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), 2*time.Second)
}

// The SQLSTATE codes that have a meaning of their own here.
const (
	uniqueViolation       = "23505"
	readOnlyTransaction   = "25006"
	invalidSchemaName     = "3F000"
	deadlockDetected      = "40P01"
	insufficientPrivilege = "42501"
	undefinedTable        = "42P01"
	tooManyConnections    = "53300"
)

// codeOf returns the SQLSTATE of an error of pgx or lib/pq, or "".
func codeOf(err error) string {
	type coded interface {
		error
		SQLState() string
	}
	if e, ok := errors.AsType[coded](err); ok {
		return e.SQLState()
	}
	return ""
}

// explain says what an error of the server's means for the log. One that an operator
// can cure, such as a full disk or a missing right, is not [eventhub.ErrNotStored].
func explain(err error) error {
	switch code := codeOf(err); {
	case code == uniqueViolation:
		return fmt.Errorf("%w: %w: %w", eventhub.ErrNotStored, sqlstore.ErrConflict, err)
	case strings.HasPrefix(code, "22"): // such as a NUL in a text
		return fmt.Errorf("%w: %w: %w", eventhub.ErrNotStored, eventhub.ErrInvalid, err)
	case strings.HasPrefix(code, "23"), code == "54000": // a constraint, or a key too long for its index
		return fmt.Errorf("%w: %w", eventhub.ErrNotStored, err)
	case code == readOnlyTransaction, code == insufficientPrivilege:
		return fmt.Errorf("%w: %w", sqlstore.ErrReadOnly, err)
	}
	return err
}

// explainConnect takes a refusal, such as of a password, for no outage.
func explainConnect(err error) error {
	code := codeOf(err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	if connecting && (code == "" || code == tooManyConnections || strings.HasPrefix(code, "08") || strings.HasPrefix(code, "57")) {
		return outage(err)
	}
	return err
}

func outage(err error) error { return fmt.Errorf("%w: %w", sqlstore.ErrOutage, err) }
