// Package sqlstore is the logic of the SQL stores. A [Database] supplies what
// differs between them: connections, transactions, the schema and bulk inserts.
//
// Queries here use ? for arguments and name tables with the prefix eventhub_.
// Every column is a 64-bit integer or text.
package sqlstore

import (
	"context"
	"database/sql/driver"
	"errors"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// Database runs transactions.
type Database interface {
	// View runs f on one snapshot of the database.
	View(ctx context.Context, f func(Tx) error) error
	// Update runs f in a transaction and commits it durably, unless f fails.
	Update(ctx context.Context, f func(Tx) error) error
}

// Tx is an open transaction, bound to the context that began it.
type Tx interface {
	// Exec returns how many rows the statement changed.
	Exec(query string, args ...driver.Value) (int64, error)
	// Query calls each for every row, until it returns an error. The row is
	// valid during the call only, and each must not use the transaction.
	Query(each func(Row) error, query string, args ...driver.Value) error
	// Queue is Query that may be put off, to share a round trip, until the next
	// Exec, Query, Flush or commit, which then returns its error. Statements run
	// in order. each may be nil.
	Queue(each func(Row) error, query string, args ...driver.Value) error
	// Flush runs what has been put off.
	Flush() error
	// Insert adds rows, whose values follow one another in values. It may be put
	// off like Queue. If a row breaks a unique index, the error matches
	// ErrConflict and the transaction is void.
	Insert(table *Table, values []driver.Value) error
}

// Table is the target of a bulk insert.
type Table struct {
	Name    string
	Columns []string
	// OnConflict is the ON CONFLICT clause, if any.
	OnConflict string
	// Serial says that the first column is the primary key, that it counts up by
	// one from row to row, and that it starts above every key in the table.
	Serial bool
}

// ErrConflict is a breach of a unique index.
var ErrConflict = errors.New("duplicate key")

// Dialect is what the shared logic must know about a database.
type Dialect struct {
	// Now is an expression for the database's clock, in Unix milliseconds.
	Now string
	// ForShare ends a SELECT whose rows nobody may delete, or give other keys,
	// before the transaction ends.
	ForShare string
}

// Store implements [eventhub.Store] and the optional storage interfaces. The
// public stores embed it, so it has no other exported method.
type Store struct {
	db      Database
	dialect Dialect
	poll    time.Duration

	server   Server // db, or nil if that is a file with one writer at a time
	patience time.Duration
	settling chan struct{} // holds a value while staged rows are being numbered

	recent     atomic.Pointer[sessionCache] // left by the last Append
	amendments amendments

	grown    wake.Signal // there may be new events
	expected atomic.Pointer[time.Time]
	topics   [storage.Topics]wake.Signal
}

// New returns the store in db, whose schema is current. Wait looks for other
// processes' events at the interval poll.
func New(db Database, dialect Dialect, poll time.Duration) *Store {
	return &Store{db: db, dialect: dialect, poll: poll}
}

// Notify makes every Wait of s look at the log now.
func Notify(s *Store) { s.grown.Notify() }

// Expect says that a transaction whose end s cannot see is about to add events.
// For a while Wait looks more often.
func Expect(s *Store) {
	s.expected.Store(new(time.Now()))
	Notify(s)
}

func (s *Store) pollInterval() time.Duration {
	if since := s.expected.Load(); since != nil {
		return min(max(time.Since(*since)/4, 200*time.Microsecond), s.poll)
	}
	return s.poll
}

// Changed implements [store.Notifier].
func (s *Store) Changed(topic store.Topic) <-chan struct{} {
	defer s.listen()
	return s.topics[topic].Next()
}

func (s *Store) changed(topic store.Topic) { s.announce(Hint(topic)) }

// Wait implements [eventhub.Store].
func (s *Store) Wait(ctx context.Context, after eventhub.Cursor) error {
	s.listen()
	for {
		grown := s.grown.Next()
		head, err := s.Head(ctx)
		if err != nil || head.Seq() > after.Seq() {
			return err
		}
		if err = after.Check(head, 0); err != nil {
			return err
		}
		select {
		case <-grown:
		case <-time.After(s.pollInterval()):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Head implements [eventhub.Store].
func (s *Store) Head(ctx context.Context) (eventhub.Cursor, error) {
	return glance(ctx, s, func(tx Tx) (eventhub.Cursor, error) {
		log, err := readLog(tx)
		return log.cursor(log.head), err
	})
}

func view[T any](ctx context.Context, s *Store, f func(Tx) (T, error)) (T, error) {
	if s.server != nil {
		return transact(ctx, s.patiently(s.settled(s.db.View)), f)
	}
	return transact(ctx, s.db.View, f)
}

// glance is view for one query.
func glance[T any](ctx context.Context, s *Store, f func(Tx) (T, error)) (T, error) {
	if s.server != nil {
		return transact(ctx, s.patiently(s.settled(s.server.Glance)), f)
	}
	return transact(ctx, s.db.View, f)
}

func update[T any](ctx context.Context, s *Store, f func(Tx) (T, error)) (T, error) {
	return transact(ctx, s.settled(s.db.Update), f)
}

// runner runs a function in a transaction.
type runner func(context.Context, func(Tx) error) error

func transact[T any](ctx context.Context, run runner, f func(Tx) (T, error)) (T, error) {
	var result, zero T
	if err := run(ctx, func(tx Tx) (err error) {
		result, err = f(tx)
		return err
	}); err != nil {
		return zero, err
	}
	return result, nil
}

// logState is the one row of eventhub_log.
type logState struct {
	id     uint64
	head   int64 // the last seq ever given out
	pruned int64 // the last seq that retention removed
	events int64
}

func (l logState) cursor(seq int64) eventhub.Cursor { return eventhub.NewCursor(l.id, seq) }

// lockLog returns the state of the log. Its row stays locked until the
// transaction ends, which puts all changes to the log in one order: that of
// their commits. A transaction takes this lock before any other.
func lockLog(tx Tx) (logState, error) {
	if err := reserve(tx, 0); err != nil {
		return logState{}, err
	}
	return readLog(tx)
}

// reserve locks the log and makes room for more events. In SQLite a second
// statement to read the result costs less than RETURNING.
func reserve(tx Tx, more int64) error {
	return tx.Queue(nil, `UPDATE eventhub_log SET head = head + ?, events = events + ?`, more, more)
}

func (l logState) grown(by int64) logState {
	l.head, l.events = l.head+by, l.events+by
	return l
}

const selectLog = `SELECT id, head, pruned, events FROM eventhub_log`

var errNoLogRow = errors.New("eventhub: the table eventhub_log has lost its row; restore the database from a backup")

func scanLog(row Row) logState {
	return logState{uint64(row.Int(0)), row.Int(1), row.Int(2), row.Int(3)}
}

func readLog(tx Tx) (logState, error) {
	log, ok, err := one(tx, scanLog, selectLog)
	if err == nil && !ok {
		err = errNoLogRow
	}
	return log, err
}
