package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"slices"
	"strings"
)

// StdTx is a [Tx] on a transaction of the application's.
type StdTx struct {
	// Context should not end: a driver that is interrupted may roll back the
	// application's whole transaction.
	Context context.Context
	Tx      *sql.Tx
	// Rewrite, if set, adapts a query to the database.
	Rewrite func(string) string
}

func (t StdTx) prepare(query string, args []driver.Value) (string, []any) {
	if t.Rewrite != nil {
		query = t.Rewrite(query)
	}
	return query, Arguments(args)
}

// Arguments converts args for a driver.
func Arguments(args []driver.Value) []any {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = arg
	}
	return values
}

// Exec implements [Tx].
func (t StdTx) Exec(query string, args ...driver.Value) (int64, error) {
	query, values := t.prepare(query, args)
	result, err := t.Tx.ExecContext(t.Context, query, values...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// Query implements [Tx].
func (t StdTx) Query(each func(Row) error, query string, args ...driver.Value) error {
	query, values := t.prepare(query, args)
	rows, err := t.Tx.QueryContext(t.Context, query, values...)
	if err != nil {
		return err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	row, targets := make(Row, len(columns)), make([]any, len(columns))
	for i := range row {
		targets[i] = (*any)(&row[i]) // only that type takes a NULL
	}
	for err == nil && rows.Next() {
		if err = rows.Scan(targets...); err == nil {
			err = each(row)
		}
	}
	return errors.Join(err, rows.Err())
}

// Queue implements [Tx], and puts nothing off.
func (t StdTx) Queue(each func(Row) error, query string, args ...driver.Value) error {
	return RunNow(t, each, query, args)
}

// Flush implements [Tx].
func (StdTx) Flush() error { return nil }

// RunNow is Queue for a transaction that puts nothing off.
func RunNow(tx Tx, each func(Row) error, query string, args []driver.Value) error {
	if each != nil {
		return tx.Query(each, query, args...)
	}
	_, err := tx.Exec(query, args...)
	return err
}

// Insert implements [Tx], but leaves a conflict unmarked.
func (t StdTx) Insert(table *Table, values []driver.Value) error { return InsertEach(t, table, values) }

// InsertEach is Insert with a statement for each row.
func InsertEach(tx Tx, table *Table, values []driver.Value) error {
	run := statements{tx: tx}
	for row := range slices.Chunk(values, len(table.Columns)) {
		run.exec("INSERT INTO "+table.Name+" ("+strings.Join(table.Columns, ", ")+") VALUES "+Marks(len(row))+" "+table.OnConflict, row...)
	}
	return run.err
}

// Atomically runs f so that, if it fails, the application's transaction is as it was.
func Atomically(tx Tx, f func() error) error {
	if _, err := tx.Exec("SAVEPOINT eventhub"); err != nil {
		return err
	}
	run, err := statements{tx: tx}, f()
	if err != nil {
		run.exec("ROLLBACK TO SAVEPOINT eventhub")
	}
	run.exec("RELEASE SAVEPOINT eventhub")
	return errors.Join(err, run.err)
}
