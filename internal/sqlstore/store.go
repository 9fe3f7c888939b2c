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
	"github.com/eventhub-go/eventhub/internal/storage"
	"github.com/eventhub-go/eventhub/internal/wake"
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
	// Insert adds rows, whose values follow one another in values. If one breaks
	// a unique index, the error matches ErrConflict and the transaction is void.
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
	// ForShare ends a SELECT whose rows nobody may change before the transaction ends.
	ForShare string
	// OneWriter says that write transactions run one at a time.
	OneWriter bool
}

// Store implements [eventhub.Store] and the optional storage interfaces. The
// public stores embed it, so it has no other exported method.
type Store struct {
	db      Database
	dialect Dialect
	poll    time.Duration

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

// Changed implements [storage.Notifier].
func (s *Store) Changed(topic storage.Topic) <-chan struct{} { return s.topics[topic].Next() }

func (s *Store) changed(topic storage.Topic) { s.topics[topic].Notify() }

// Wait implements [eventhub.Store].
func (s *Store) Wait(ctx context.Context, after eventhub.Cursor) error {
	timer := time.NewTimer(s.poll)
	defer timer.Stop()
	for {
		grown := s.grown.Next()
		head, err := s.Head(ctx)
		if err != nil || head.Seq() > after.Seq() {
			return err
		}
		if err = after.Check(head, 0); err != nil {
			return err
		}
		timer.Reset(s.pollInterval())
		select {
		case <-grown:
		case <-timer.C:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Head implements [eventhub.Store].
func (s *Store) Head(ctx context.Context) (eventhub.Cursor, error) {
	return view(ctx, s, func(tx Tx) (eventhub.Cursor, error) {
		log, err := readLog(tx)
		return log.cursor(log.head), err
	})
}

func view[T any](ctx context.Context, s *Store, f func(Tx) (T, error)) (T, error) {
	return transact(ctx, s.db.View, f)
}

func update[T any](ctx context.Context, s *Store, f func(Tx) (T, error)) (T, error) {
	return transact(ctx, s.db.Update, f)
}

func transact[T any](ctx context.Context, run func(context.Context, func(Tx) error) error, f func(Tx) (T, error)) (T, error) {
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

// lockLog reserves room for more events and returns the state before that. The
// row stays locked until the transaction ends, which puts all changes to the
// log in one order: that of their commits.
func lockLog(tx Tx, more int64) (logState, error) {
	// In SQLite a second statement costs less than RETURNING.
	if _, err := tx.Exec(`UPDATE eventhub_log SET head = head + ?, events = events + ?`, more, more); err != nil {
		return logState{}, err
	}
	log, err := readLog(tx)
	return log.grown(-more), err
}

func (l logState) grown(by int64) logState {
	l.head, l.events = l.head+by, l.events+by
	return l
}

func readLog(tx Tx) (logState, error) {
	log, ok, err := one(tx, func(row Row) logState {
		return logState{uint64(row.Int(0)), row.Int(1), row.Int(2), row.Int(3)}
	}, `SELECT id, head, pruned, events FROM eventhub_log`)
	if err == nil && !ok {
		err = errors.New("eventhub: the table eventhub_log has lost its row; restore the database from a backup")
	}
	return log, err
}
