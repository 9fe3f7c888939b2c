package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"strings"

	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

const (
	// maxStatements bounds a connection's prepared statements, since filters come in
	// endless shapes.
	maxStatements = 256
	// maxInsertRows is the most rows in one INSERT statement.
	maxInsertRows = 64
)

// conn is a connection of the driver's, and the [sqlstore.Tx] of the transaction that
// is open on it. Going around database/sql saves a conversion and a copy for each value.
// It has one user at a time, and its statements are never interrupted.
type conn struct {
	driver     driver.Conn
	statements map[string]statement   // prepared, by their SQL
	inserts    map[insertShape]string // the SQL of each shape that has been used
	args       []driver.NamedValue    // bound for the next statement
}

// statement is what a conn needs of the driver's prepared statements.
type statement interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
}

func connect(connector driver.Connector) (*conn, error) {
	driverConn, err := connector.Connect(context.Background())
	if err != nil {
		return nil, classifyError(err)
	}
	return &conn{
		driver:     driverConn,
		statements: map[string]statement{},
		inserts:    map[insertShape]string{},
	}, nil
}

// bind adds arguments for the next statement, after those that it has already.
func (c *conn) bind(args []driver.Value) {
	for _, arg := range args {
		c.args = append(c.args, driver.NamedValue{Ordinal: len(c.args) + 1, Value: arg})
	}
}

// clearArgs keeps the buffer of arguments, but lets their values be collected.
func (c *conn) clearArgs() {
	clear(c.args)
	c.args = c.args[:0]
}

// prepare returns the prepared statement for query, which the connection keeps.
func (c *conn) prepare(query string) (statement, error) {
	if stmt := c.statements[query]; stmt != nil {
		return stmt, nil
	}
	if len(c.statements) == maxStatements {
		c.closeStatements()
	}
	prepared, err := c.driver.Prepare(query)
	if err != nil {
		return nil, classifyError(err)
	}
	stmt, ok := prepared.(statement)
	if !ok {
		return nil, fmt.Errorf("sqlite: the driver's %T takes no context", prepared)
	}
	c.statements[query] = stmt
	return stmt, nil
}

func (c *conn) closeStatements() {
	for _, stmt := range c.statements {
		_ = stmt.Close() // it only repeats the error of the statement's last run
	}
	clear(c.statements)
}

func (c *conn) close() error {
	c.closeStatements()
	return c.driver.Close()
}

// rollback ends the transaction, unless an error has done so already.
func (c *conn) rollback() { _, _ = c.Exec("ROLLBACK") }

// Exec implements [sqlstore.Tx].
func (c *conn) Exec(query string, args ...driver.Value) (int64, error) {
	c.bind(args)
	defer c.clearArgs()
	stmt, err := c.prepare(query)
	if err != nil {
		return 0, err
	}
	result, err := stmt.ExecContext(context.Background(), c.args)
	if err != nil {
		return 0, classifyError(err)
	}
	return result.RowsAffected()
}

// Query implements [sqlstore.Tx].
func (c *conn) Query(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	c.bind(args)
	defer c.clearArgs()
	stmt, err := c.prepare(query)
	if err != nil {
		return err
	}
	rows, err := stmt.QueryContext(context.Background(), c.args)
	if err != nil {
		return classifyError(err)
	}
	defer rows.Close()
	row := make(sqlstore.Row, len(rows.Columns()))
	for {
		err := rows.Next(row)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return classifyError(err)
		}
		if err := each(row); err != nil {
			return err
		}
	}
}

// Queue implements [sqlstore.Tx]. It holds nothing back, as there is no round trip to save.
func (c *conn) Queue(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	return sqlstore.RunNow(c, each, query, args)
}

// Flush implements [sqlstore.Tx].
func (*conn) Flush() error { return nil }

// Insert implements [sqlstore.Tx].
//
// SQLite keeps a journal for undoing half a statement, which doubles the cost of an
// insert. The journal is of no use here, since an error rolls back the whole
// transaction. SQLite goes without it only for INSERT OR FAIL, and only if it picks the
// keys itself. So of a serial table's rows only the first states its key, and SQLite
// counts on from there.
func (c *conn) Insert(table *sqlstore.Table, values []driver.Value) error {
	width := len(table.Columns)
	if table.Serial && len(values) > 0 {
		if err := c.insertRows(insertShape{table: table, rows: 1}, values[:width]); err != nil {
			return err
		}
		values = values[width:]
	}
	for len(values) > 0 {
		// A power of two keeps the prepared statements few.
		rows := min(maxInsertRows, roundDownToPowerOfTwo(len(values)/width))
		shape := insertShape{table: table, rows: rows, omitKey: table.Serial}
		if err := c.insertRows(shape, values[:rows*width]); err != nil {
			return err
		}
		values = values[rows*width:]
	}
	return nil
}

func roundDownToPowerOfTwo(n int) int { return 1 << (bits.Len(uint(n)) - 1) }

// insertRows runs one INSERT. values has all columns of its rows, even an omitted key.
func (c *conn) insertRows(shape insertShape, values []driver.Value) error {
	query := c.inserts[shape]
	if query == "" {
		query = shape.sql()
		c.inserts[shape] = query
	}
	first := shape.firstColumn()
	width := len(shape.table.Columns)
	for range shape.rows {
		c.bind(values[first:width])
		values = values[width:]
	}
	_, err := c.Exec(query)
	return err
}

// insertShape is all that decides the SQL of an INSERT.
type insertShape struct {
	table   *sqlstore.Table
	rows    int
	omitKey bool // the first column is left for SQLite to fill in
}

// firstColumn returns the index of the first column that the statement names.
func (s insertShape) firstColumn() int {
	if s.omitKey {
		return 1
	}
	return 0
}

func (s insertShape) sql() string {
	columns := s.table.Columns[s.firstColumn():]
	row := sqlstore.Placeholders(len(columns))
	rows := row + strings.Repeat(","+row, s.rows-1)
	query := fmt.Sprintf("INSERT OR FAIL INTO %s (%s) VALUES %s %s",
		s.table.Name, strings.Join(columns, ", "), rows, s.table.OnConflict)
	return strings.TrimSpace(query)
}
