package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"slices"
	"strings"
)

// StdTx is a [Tx] on a transaction that the application began with database/sql. It
// returns the driver's errors as they are, so a conflict does not match [ErrConflict].
type StdTx struct {
	// Context should not end: a driver that is interrupted may roll back the
	// application's whole transaction.
	Context context.Context
	Tx      *sql.Tx
	// Rewrite, if set, adapts a query to the database.
	Rewrite func(string) string
}

func (t StdTx) rewrite(query string) string {
	if t.Rewrite == nil {
		return query
	}
	return t.Rewrite(query)
}

// Exec implements [Tx].
func (t StdTx) Exec(query string, args ...driver.Value) (int64, error) {
	result, err := t.Tx.ExecContext(t.Context, t.rewrite(query), DriverArgs(args)...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// Query implements [Tx].
func (t StdTx) Query(each func(Row) error, query string, args ...driver.Value) error {
	rows, err := t.Tx.QueryContext(t.Context, t.rewrite(query), DriverArgs(args)...)
	if err != nil {
		return err
	}
	defer rows.Close()
	err = scanRows(rows, each)
	return errors.Join(err, rows.Err())
}

// scanRows calls each for every row. The caller checks rows.Err.
func scanRows(rows *sql.Rows, each func(Row) error) error {
	columns, err := rows.Columns()
	if err != nil {
		return err
	}
	row := make(Row, len(columns))
	targets := make([]any, len(columns))
	for i := range row {
		targets[i] = (*any)(&row[i]) // Scan would refuse a NULL for a *driver.Value
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		if err := each(row); err != nil {
			return err
		}
	}
	return nil
}

// Queue implements [Tx]. It holds nothing back.
func (t StdTx) Queue(each func(Row) error, query string, args ...driver.Value) error {
	return RunNow(t, each, query, args)
}

// Flush implements [Tx].
func (StdTx) Flush() error { return nil }

// Insert implements [Tx].
func (t StdTx) Insert(table *Table, values []driver.Value) error { return InsertEach(t, table, values) }

// DriverArgs converts args to the type that database/sql and pgx take.
func DriverArgs(args []driver.Value) []any {
	converted := make([]any, len(args))
	for i, arg := range args {
		converted[i] = arg
	}
	return converted
}

// RunNow implements [Tx.Queue] for a transaction that holds nothing back.
func RunNow(tx Tx, each func(Row) error, query string, args []driver.Value) error {
	if each != nil {
		return tx.Query(each, query, args...)
	}
	_, err := tx.Exec(query, args...)
	return err
}

// InsertEach implements [Tx.Insert] with a statement for each row.
func InsertEach(tx Tx, table *Table, values []driver.Value) error {
	for row := range slices.Chunk(values, len(table.Columns)) {
		statement := "INSERT INTO " + table.Name + " (" + strings.Join(table.Columns, ", ") + ")" +
			" VALUES " + Placeholders(len(row)) + " " + table.OnConflict
		if _, err := tx.Exec(statement, row...); err != nil {
			return err
		}
	}
	return nil
}

// Atomically runs f within a savepoint. If f fails, the application's transaction is
// left as it was, and can still be committed.
func Atomically(tx Tx, f func() error) error {
	if _, err := tx.Exec("SAVEPOINT eventhub"); err != nil {
		return err
	}
	err := f()
	run := statements{tx: tx}
	if err != nil {
		run.exec("ROLLBACK TO SAVEPOINT eventhub")
	}
	run.exec("RELEASE SAVEPOINT eventhub")
	return errors.Join(err, run.err)
}
