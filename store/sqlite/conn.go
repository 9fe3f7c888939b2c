package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"strings"

	sqlite "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// conn is a connection of the driver's, with its prepared statements. Going
// around database/sql saves a conversion and a copy for each value.
type conn struct {
	driver     driver.Conn
	statements map[string]statement
	inserts    map[insertShape]string
	args       []driver.NamedValue
}

type statement interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
}

func connect(connector driver.Connector) (*conn, error) {
	c, err := connector.Connect(context.Background())
	if err != nil {
		return nil, explain(err)
	}
	return &conn{driver: c, statements: map[string]statement{}, inserts: map[insertShape]string{}}, nil
}

// bind adds arguments for the next statement.
func (c *conn) bind(args []driver.Value) {
	for _, arg := range args {
		c.args = append(c.args, driver.NamedValue{Ordinal: len(c.args) + 1, Value: arg})
	}
}

// prepare returns the statement for query, and binds args.
func (c *conn) prepare(query string, args []driver.Value) (statement, error) {
	c.bind(args)
	if s := c.statements[query]; s != nil {
		return s, nil
	}
	const maxStatements = 256 // filters come in endless shapes
	if len(c.statements) == maxStatements {
		c.forgetStatements()
	}
	prepared, err := c.driver.Prepare(query)
	if err != nil {
		return nil, explain(err)
	}
	s, ok := prepared.(statement)
	if !ok {
		return nil, fmt.Errorf("sqlite: the driver's %T takes no context", prepared)
	}
	c.statements[query] = s
	return s, nil
}

func (c *conn) forgetArgs() {
	clear(c.args)
	c.args = c.args[:0]
}

func (c *conn) forgetStatements() {
	for _, s := range c.statements {
		_ = s.Close() // only repeats the error of the statement's last run
	}
	clear(c.statements)
}

func (c *conn) close() error {
	c.forgetStatements()
	return c.driver.Close()
}

// rollback ends the transaction, unless an error has done so already.
func (c *conn) rollback() { _, _ = c.Exec("ROLLBACK") }

// Exec implements [sqlstore.Tx].
func (c *conn) Exec(query string, args ...driver.Value) (int64, error) {
	defer c.forgetArgs()
	s, err := c.prepare(query, args)
	if err != nil {
		return 0, err
	}
	result, err := s.ExecContext(context.Background(), c.args)
	if err != nil {
		return 0, explain(err)
	}
	return result.RowsAffected()
}

// Query implements [sqlstore.Tx].
func (c *conn) Query(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	defer c.forgetArgs()
	s, err := c.prepare(query, args)
	if err != nil {
		return err
	}
	rows, err := s.QueryContext(context.Background(), c.args)
	if err != nil {
		return explain(err)
	}
	defer rows.Close()
	row := make(sqlstore.Row, len(rows.Columns()))
	for {
		if err = rows.Next(row); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return explain(err)
		}
		if err = each(row); err != nil {
			return err
		}
	}
}

// Queue implements [sqlstore.Tx]. There is no round trip to save.
func (c *conn) Queue(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	return sqlstore.RunNow(c, each, query, args)
}

// Flush implements [sqlstore.Tx].
func (*conn) Flush() error { return nil }

// Insert implements [sqlstore.Tx] with statements of 64, 32, … rows.
//
// SQLite keeps a journal for undoing half a statement, which doubles the cost of
// an insert and is of no use here: an error rolls back the whole transaction. It
// goes without one only for OR FAIL, and only if it picks the keys itself. So of
// a serial table's rows the first alone states its key.
func (c *conn) Insert(table *sqlstore.Table, values []driver.Value) error {
	width, skip := len(table.Columns), 0
	for len(values) > 0 {
		shape := insertShape{table, min(64, 1<<(bits.Len(uint(len(values)/width))-1)), skip}
		if table.Serial && skip == 0 {
			shape.rows, skip = 1, 1
		}
		if c.inserts[shape] == "" {
			c.inserts[shape] = shape.statement()
		}
		for range shape.rows {
			c.bind(values[shape.skip:width])
			values = values[width:]
		}
		if _, err := c.Exec(c.inserts[shape]); err != nil {
			return err
		}
	}
	return nil
}

type insertShape struct {
	table *sqlstore.Table
	rows  int
	skip  int // leading columns left out
}

func (s insertShape) statement() string {
	columns := s.table.Columns[s.skip:]
	row := sqlstore.Marks(len(columns))
	return strings.TrimSpace(fmt.Sprintf("INSERT OR FAIL INTO %s (%s) VALUES %s%s %s",
		s.table.Name, strings.Join(columns, ", "), row, strings.Repeat(","+row, s.rows-1), s.table.OnConflict))
}

func codeOf(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code()
	}
	return codes.SQLITE_OK
}

func isBusy(err error) bool {
	code := codeOf(err) & 0xFF
	return code == codes.SQLITE_BUSY || code == codes.SQLITE_PROTOCOL
}

// explain says what an error of the driver's means for the log.
func explain(err error) error {
	switch code := codeOf(err); {
	case code == codes.SQLITE_CONSTRAINT_UNIQUE:
		return fmt.Errorf("%w: %w: %w", eventhub.ErrNotStored, sqlstore.ErrConflict, err)
	case code&0xFF == codes.SQLITE_CONSTRAINT, code == codes.SQLITE_TOOBIG:
		return fmt.Errorf("%w: %w", eventhub.ErrNotStored, err)
	case code == codes.SQLITE_IOERR_WRITE, code == codes.SQLITE_IOERR_SHMSIZE:
		return fmt.Errorf("cannot write to the database; the disk or a quota may be full: %w", err)
	}
	return err
}
