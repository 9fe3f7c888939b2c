package sqlstore

import (
	"context"
	"database/sql/driver"
	"errors"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Database runs the transactions of a [Store]. Its methods are safe for concurrent use.
//
// A transaction's function may be run more than once, as after a deadlock, provided
// that the earlier runs have left nothing in the database. Once the database is
// closed, a transaction fails with an error that matches eventhub.ErrClosed.
type Database interface {
	// View runs f, which only reads, on one snapshot of the database.
	View(ctx context.Context, f func(Tx) error) error

	// Lookup is View for an f whose queries need no common snapshot, so that a
	// database may save the cost of beginning a transaction. It may just call View.
	Lookup(ctx context.Context, f func(Tx) error) error

	// UpdateLog runs f, which locks the log, in a transaction. Unless f fails, it
	// commits the transaction durably.
	UpdateLog(ctx context.Context, f func(Tx) error) error

	// UpdateRecords is UpdateLog for a small change that does not lock the log, such
	// as one to a lease or a consumer. It may just call UpdateLog. It may also let
	// several changes share a transaction: see [IsRefusal].
	UpdateRecords(ctx context.Context, f func(Tx) error) error

	// AfterStaged returns a Runner like run, whose transactions see the events and
	// effects of every application's transaction that committed before they began.
	// A database that stages those rows in other tables moves them into place here.
	// One that does not returns run. [New] calls this method, and keeps the results.
	AfterStaged(run Runner) Runner

	// RetryOutages returns a Runner like run, which only reads, that keeps trying for
	// a while if the database cannot be reached. A database that is always in reach
	// returns run. [New] calls this method, and keeps the results.
	RetryOutages(run Runner) Runner

	// ProtectCommit returns the context for a write whose caller must learn whether
	// it was committed, even if ctx ends meanwhile. A database that never commits a
	// write and then reports its cancellation returns ctx and a function that does nothing.
	ProtectCommit(ctx context.Context) (context.Context, context.CancelFunc)

	// SendHint passes a hint to the other processes that have the database open. It
	// does not wait. Those processes also poll, so it may lose the hint or do nothing.
	SendHint(hint Hint)

	// ListenForHints asks that other processes' hints be passed to [Wake] from now
	// on. It is called whenever somebody waits for a change. It may do nothing.
	ListenForHints()
}

// Runner runs f in a transaction, as the first four methods of [Database] do.
type Runner func(ctx context.Context, f func(Tx) error) error

// IsRefusal reports whether err is a change's own refusal, as opposed to a failure
// of the database. A function given to [Database.UpdateRecords] refuses before it
// has written anything that would have to be undone. So the other changes in a
// shared transaction can still be committed.
func IsRefusal(err error) bool {
	return errors.Is(err, store.ErrLeaseLost) ||
		errors.Is(err, store.ErrLeaseHeld) ||
		errors.Is(err, storage.ErrNotFound)
}

// Tx is an open transaction, bound to the context that began it. It belongs to one
// goroutine. Arguments and results are nil, int64 or string.
//
// An error that no retry can cure, such as a broken constraint, must match
// eventhub.ErrNotStored. One that an operator can cure, such as a full disk, must not.
type Tx interface {
	// Exec runs a statement and returns how many rows it changed.
	Exec(query string, args ...driver.Value) (int64, error)

	// Query calls each for every row, until each returns an error. The row is valid
	// during that call only, and each must not use the transaction.
	Query(each func(Row) error, query string, args ...driver.Value) error

	// Queue is like Query, but each may be nil, and the statement may be held back to
	// share a round trip. It then runs with the next Exec, Query, Flush or commit,
	// which returns its error. Statements always run in order. A Tx that holds nothing
	// back calls [RunNow].
	Queue(each func(Row) error, query string, args ...driver.Value) error

	// Flush runs the statements that have been held back.
	Flush() error

	// Insert adds any number of rows, whose values follow one another in values. It
	// may be held back like Queue, but must not keep values. If a row breaks a unique
	// index, the error matches [ErrConflict] and the transaction cannot be committed.
	Insert(table *Table, values []driver.Value) error
}

// ErrConflict marks the breach of a unique index.
var ErrConflict = errors.New("duplicate key")

// Table is the target of a [Tx.Insert].
type Table struct {
	Name    string
	Columns []string
	// OnConflict is the ON CONFLICT clause, if any.
	OnConflict string
	// Serial says that the first column is the primary key, that it counts up by
	// one from row to row, and that it starts above every key in the table.
	Serial bool
}

// Dialect holds the SQL and the sizes that differ between databases.
type Dialect struct {
	// Now is an expression for the database's clock, in Unix milliseconds.
	Now string

	// ForShare ends a SELECT whose rows nobody may delete, or give other keys, before
	// the transaction ends. It is empty if the database has one writer at a time.
	ForShare string

	// LockOutbox keeps other transactions from locking the outboxes of the same
	// sessions until tx ends. It makes a session's effects commit in the order of their
	// numbers. Otherwise one could turn up ahead of another that is running already.
	// It does nothing if the database has one writer at a time.
	LockOutbox func(tx Tx, sessions []string) error

	// SelectPage returns the statement that reads a page, and its arguments. It may
	// append to page.Args.
	SelectPage func(page PageQuery) (string, []driver.Value)

	// EventsPerInsert is the most events that one call of [Tx.Insert] is given by an append.
	EventsPerInsert int

	// CachedSessions is the most sessions that one append leaves in memory for the next.
	// It is zero if [Tx.Queue] holds statements back, for then the cache is never used.
	CachedSessions int
}

// PageQuery describes a SELECT of the first rows of a table that has a column payload.
type PageQuery struct {
	// Columns is the list to select, which includes payload.
	Columns string
	// From is the table, followed by a WHERE clause if there is one.
	From string
	// Args are the arguments of From.
	Args []driver.Value
	// OrderBy is the ORDER BY clause, with a space before it.
	OrderBy string
	// MaxRows is the most rows to return.
	MaxRows int64
	// MaxBytes is the total size of payloads at which the caller stops reading. The
	// rows after the one that reaches it may be left out. That is worth doing if the
	// database sends a whole result, however little of it is read.
	MaxBytes int64
}
