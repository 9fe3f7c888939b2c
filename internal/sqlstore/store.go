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
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub"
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

// Row is one row of a result. NULL reads as the zero value.
type Row []driver.Value

// Int returns column i.
func (r Row) Int(i int) int64 {
	n, _ := r[i].(int64)
	return n
}

// Text returns column i.
func (r Row) Text(i int) string {
	text, _ := r[i].(string)
	return text
}

// Time returns column i, which holds Unix milliseconds.
func (r Row) Time(i int) time.Time {
	if r[i] == nil {
		return time.Time{}
	}
	return time.UnixMilli(r.Int(i)).UTC()
}

// orNull stores a zero value as NULL, which keeps it out of partial indexes.
func orNull[V string | int64](v V) driver.Value {
	var zero V
	if v == zero {
		return nil
	}
	return v
}

func millis(t time.Time) driver.Value {
	if t.IsZero() {
		return nil
	}
	return t.UnixMilli()
}

func flag(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

// list returns the rows of a query, each converted by scan.
func list[T any](tx Tx, scan func(Row) T, query string, args ...driver.Value) (found []T, err error) {
	err = tx.Query(func(row Row) error {
		found = append(found, scan(row))
		return nil
	}, query, args...)
	return found, err
}

// one is list for a query with at most one row.
func one[T any](tx Tx, scan func(Row) T, query string, args ...driver.Value) (found T, ok bool, err error) {
	err = tx.Query(func(row Row) error {
		found, ok = scan(row), true
		return nil
	}, query, args...)
	return found, ok, err
}

func firstInt(row Row) int64 { return row.Int(0) }

// Marks returns n placeholders in parentheses.
func Marks(n int) string { return "(?" + strings.Repeat(",?", n-1) + ")" }

// where builds a WHERE clause.
type where struct {
	terms []string
	args  []driver.Value
}

func (w *where) add(term string, args ...driver.Value) {
	w.terms, w.args = append(w.terms, term), append(w.args, args...)
}

// addIf adds a term with one argument, unless that is empty.
func (w *where) addIf(term, arg string) {
	if arg != "" {
		w.add(term, arg)
	}
}

func (w *where) String() string {
	if len(w.terms) == 0 {
		return ""
	}
	return " WHERE " + strings.Join(w.terms, " AND ")
}

// Store implements [eventhub.Store] and the optional storage interfaces. The
// public stores embed it, so it has no other exported method.
type Store struct {
	db   Database
	poll time.Duration

	recent atomic.Pointer[sessionCache] // left by the last Append

	mu      sync.Mutex
	changed chan struct{} // closed when there may be new events
}

// New returns the store in db, whose schema is current. Wait looks for other
// processes' events at the interval poll.
func New(db Database, poll time.Duration) *Store { return &Store{db: db, poll: poll} }

// Notify makes every Wait of s look at the log now.
func Notify(s *Store) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// Wait implements [eventhub.Store].
func (s *Store) Wait(ctx context.Context, after eventhub.Cursor) error {
	timer := time.NewTimer(s.poll)
	defer timer.Stop()
	for {
		s.mu.Lock()
		if s.changed == nil {
			s.changed = make(chan struct{})
		}
		changed := s.changed
		s.mu.Unlock()
		head, err := s.Head(ctx)
		if err != nil || head.Seq() > after.Seq() {
			return err
		}
		if err = after.Check(head, 0); err != nil {
			return err
		}
		timer.Reset(s.poll)
		select {
		case <-changed:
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

// statements runs one statement after another, until one fails.
type statements struct {
	tx  Tx
	err error
}

// exec returns how many rows the statement changed.
func (s *statements) exec(query string, args ...driver.Value) (changed int64) {
	if s.err == nil {
		changed, s.err = s.tx.Exec(query, args...)
	}
	return changed
}
