package sqlstore

import (
	"context"
	"database/sql/driver"
	"iter"
	"math/bits"
	"slices"
	"strings"
	"time"
)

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

// queue is exec for a statement that can wait for the next round trip.
func (s *statements) queue(query string, args ...driver.Value) { s.ask(nil, query, args...) }

// ask queues a query. each has seen its rows once flush returns nil.
func (s *statements) ask(each func(Row) error, query string, args ...driver.Value) {
	if s.err == nil {
		s.err = s.tx.Queue(each, query, args...)
	}
}

func (s *statements) flush() error {
	if s.err == nil {
		s.err = s.tx.Flush()
	}
	return s.err
}

// changeRow runs a statement, and returns none if it changed no row.
func changeRow(tx Tx, none error, statement string, args ...driver.Value) error {
	changed, err := tx.Exec(statement, args...)
	if err == nil && changed == 0 {
		return none
	}
	return err
}

// viewList is list in a transaction of its own.
func viewList[T any](ctx context.Context, s *Store, scan func(Row) T, query string, args ...driver.Value) ([]T, error) {
	return glance(ctx, s, func(tx Tx) ([]T, error) { return list(tx, scan, query, args...) })
}

// viewOne is one in a transaction of its own. Without a row it returns none.
func viewOne[T any](ctx context.Context, s *Store, none error, scan func(Row) T, query string, args ...driver.Value) (T, error) {
	return glance(ctx, s, func(tx Tx) (T, error) {
		found, ok, err := one(tx, scan, query, args...)
		if err == nil && !ok {
			err = none
		}
		return found, err
	})
}

// inLists cuts values into lists for IN, and yields the marks and arguments of each.
func inLists(values []string) iter.Seq2[string, []driver.Value] {
	return func(yield func(string, []driver.Value) bool) {
		for part := range slices.Chunk(values, 256) {
			// Padding to a power of two keeps the prepared statements few.
			padded := make([]driver.Value, 1<<bits.Len(uint(len(part)-1)))
			for i, value := range part {
				padded[i] = value
			}
			if !yield(Marks(len(padded)), padded) {
				return
			}
		}
	}
}
