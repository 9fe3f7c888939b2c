package sqlstore

import (
	"context"
	"database/sql/driver"
	"errors"
	"iter"
	"math"
	"math/bits"
	"slices"
	"strings"
)

// errEnoughRows is returned by the reader of a query's rows to stop it early. Whoever
// ran the query takes it for success.
var errEnoughRows = errors.New("no more rows are wanted")

// queryAll returns the rows of a query, each converted by scan.
func queryAll[T any](tx Tx, scan func(Row) T, query string, args ...driver.Value) ([]T, error) {
	var results []T
	err := tx.Query(func(row Row) error {
		results = append(results, scan(row))
		return nil
	}, query, args...)
	return results, err
}

// QueryOne runs a query that has at most one row, and returns that row converted by
// scan. Without a row it returns the zero value and false.
func QueryOne[T any](tx Tx, scan func(Row) T, query string, args ...driver.Value) (T, bool, error) {
	var result T
	var found bool
	err := tx.Query(func(row Row) error {
		result = scan(row)
		found = true
		return nil
	}, query, args...)
	return result, found, err
}

// exists reports whether a query has a row.
func exists(tx Tx, query string, args ...driver.Value) (bool, error) {
	_, found, err := QueryOne(tx, ScanInt, query, args...)
	return found, err
}

// changeRow runs a statement, and returns ifNone if the statement changed no row.
func changeRow(tx Tx, ifNone error, statement string, args ...driver.Value) error {
	changed, err := tx.Exec(statement, args...)
	if err != nil {
		return err
	}
	if changed == 0 {
		return ifNone
	}
	return nil
}

// lookUpAll is queryAll in a transaction of its own.
func lookUpAll[T any](
	ctx context.Context, s *Store, scan func(Row) T, query string, args ...driver.Value,
) ([]T, error) {
	return Transact(ctx, s.lookup, func(tx Tx) ([]T, error) {
		return queryAll(tx, scan, query, args...)
	})
}

// lookUpOne is QueryOne in a transaction of its own. Without a row it returns ifNone.
func lookUpOne[T any](
	ctx context.Context, s *Store, ifNone error, scan func(Row) T, query string, args ...driver.Value,
) (T, error) {
	return Transact(ctx, s.lookup, func(tx Tx) (T, error) {
		result, found, err := QueryOne(tx, scan, query, args...)
		if err == nil && !found {
			return result, ifNone
		}
		return result, err
	})
}

// statements runs a series of statements, and keeps the first error in err. After an
// error its methods do nothing, so the caller checks only once, at the end.
type statements struct {
	tx  Tx
	err error
}

// exec runs a statement now, and returns how many rows it changed.
func (s *statements) exec(query string, args ...driver.Value) int64 {
	if s.err != nil {
		return 0
	}
	changed, err := s.tx.Exec(query, args...)
	s.err = err
	return changed
}

// queue runs a statement that can wait for the next round trip.
func (s *statements) queue(query string, args ...driver.Value) {
	s.queueQuery(nil, query, args...)
}

// queueQuery is queue for a query. each has seen its rows once a later flush or exec
// has succeeded.
func (s *statements) queueQuery(each func(Row) error, query string, args ...driver.Value) {
	if s.err == nil {
		s.err = s.tx.Queue(each, query, args...)
	}
}

// flush runs what has been queued, and returns the first error of the series.
func (s *statements) flush() error {
	if s.err == nil {
		s.err = s.tx.Flush()
	}
	return s.err
}

// whereClause builds a WHERE clause whose terms must all hold.
type whereClause struct {
	terms []string
	args  []driver.Value
}

func (w *whereClause) add(term string, args ...driver.Value) {
	w.terms = append(w.terms, term)
	w.args = append(w.args, args...)
}

// addIfSet adds a term with one argument, unless the argument is empty.
func (w *whereClause) addIfSet(term, arg string) {
	if arg != "" {
		w.add(term, arg)
	}
}

func (w *whereClause) empty() bool { return len(w.terms) == 0 }

// within returns a new clause that first limits a column to a span, and then has the
// terms of w. between is that first term, with two placeholders.
func (w *whereClause) within(between string, s span) whereClause {
	return whereClause{
		terms: append([]string{between}, w.terms...),
		args:  append([]driver.Value{s.from, s.to}, w.args...),
	}
}

// String returns the clause with a space before it, or "" if it has no term.
func (w *whereClause) String() string {
	if w.empty() {
		return ""
	}
	return " WHERE " + strings.Join(w.terms, " AND ")
}

// argsWithLimit returns the arguments of a query in which "LIMIT ?" follows the clause.
func (w *whereClause) argsWithLimit(limit int) []driver.Value {
	return append(w.args, rowLimit(limit))
}

// rowLimit returns the argument for LIMIT. A limit that is not positive sets none.
func rowLimit(limit int) int64 {
	if limit <= 0 {
		return math.MaxInt64
	}
	return int64(limit)
}

// Placeholders returns n placeholders in parentheses, such as "(?,?,?)". n is at least 1.
func Placeholders(n int) string { return "(?" + strings.Repeat(",?", n-1) + ")" }

// inLists cuts values into lists for IN, and yields the placeholders and arguments of
// each. It pads a list with NULLs to a power of two, which keeps the prepared
// statements few.
func inLists(values []string) iter.Seq2[string, []driver.Value] {
	const longestList = 256
	return func(yield func(string, []driver.Value) bool) {
		for chunk := range slices.Chunk(values, longestList) {
			paddedLength := 1 << bits.Len(uint(len(chunk)-1))
			args := make([]driver.Value, paddedLength)
			for i, value := range chunk {
				args[i] = value
			}
			if !yield(Placeholders(paddedLength), args) {
				return
			}
		}
	}
}
