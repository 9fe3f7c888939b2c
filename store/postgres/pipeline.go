package postgres

import (
	"context"
	"database/sql/driver"
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// pipeline is one of the store's own transactions. It holds statements back until an
// answer is needed, and then sends them together.
type pipeline struct {
	ctx      context.Context
	conn     *pgx.Conn
	schema   *schema
	prepares bool
	writes   bool

	batch   *pgconn.Batch
	readers []func(sqlstore.Row) error // one for each statement of batch, or nil
	changed int64                      // rows, by the last statement

	err        error // voids the transaction
	answered   bool  // a round trip has succeeded
	committing bool  // COMMIT may have been sent
}

var (
	allText   []int16
	allBinary = []int16{pgtype.BinaryFormatCode}
)

// fail keeps the first error of the driver's.
func (p *pipeline) fail(err error) {
	switch {
	case err == nil || p.err != nil:
	case p.conn.IsClosed():
		p.err = outage(err)
	default:
		p.err = explain(err)
	}
}

// Queue implements [sqlstore.Tx].
func (p *pipeline) Queue(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	params := make([][]byte, len(args))
	for i, arg := range args {
		switch arg := arg.(type) {
		case nil:
		case int64:
			params[i] = strconv.AppendInt(nil, arg, 10)
		case string:
			params[i] = append([]byte{}, arg...) // never nil, which is NULL
		default:
			p.fail(fmt.Errorf("postgres: an argument is a %T", arg))
		}
	}
	return p.add(each, query, params, allText)
}

func (p *pipeline) add(each func(sqlstore.Row) error, query string, params [][]byte, formats []int16) error {
	if p.err != nil {
		return p.err
	}
	if p.batch == nil {
		p.batch = new(pgconn.Batch)
	}
	query = p.schema.rewrite(query)
	// Reads with arguments come in endless shapes, and their best plan depends on the values.
	if p.prepares && (p.writes || len(params) == 0) {
		statement, err := p.conn.Prepare(p.ctx, query, query)
		if p.fail(err); err != nil {
			return p.err
		}
		p.batch.ExecPrepared(statement.Name, params, formats, allBinary)
	} else {
		p.batch.ExecParams(query, params, nil, formats, allBinary)
	}
	p.readers = append(p.readers, each)
	return nil
}

// Exec implements [sqlstore.Tx].
func (p *pipeline) Exec(query string, args ...driver.Value) (int64, error) {
	if err := p.Query(nil, query, args...); err != nil {
		return 0, err
	}
	return p.changed, nil
}

// Query implements [sqlstore.Tx].
func (p *pipeline) Query(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	if err := p.Queue(each, query, args...); err != nil {
		return err
	}
	return p.Flush()
}

// Flush implements [sqlstore.Tx].
func (p *pipeline) Flush() error {
	if p.err != nil || p.batch == nil {
		return p.err
	}
	results, readers := p.conn.PgConn().ExecBatch(p.ctx, p.batch), p.readers
	p.batch, p.readers = nil, nil
	var refusal error // of a reader, which leaves the transaction sound
	for i := 0; i < len(readers) && results.NextResult(); i++ {
		result := results.ResultReader()
		if readers[i] != nil && refusal == nil {
			refusal = readRows(result, readers[i])
		}
		tag, _ := result.Close() // results has the error too
		p.changed = tag.RowsAffected()
	}
	if p.fail(results.Close()); p.err != nil {
		return p.err
	}
	p.answered = true
	return refusal
}

func readRows(result *pgconn.ResultReader, each func(sqlstore.Row) error) error {
	var row sqlstore.Row
	for result.NextRow() {
		row = row[:0]
		for i, raw := range result.Values() {
			switch kind := result.FieldDescriptions()[i].DataTypeOID; {
			case raw == nil:
				row = append(row, nil)
			case kind == pgtype.Int8OID && len(raw) == 8:
				row = append(row, int64(binary.BigEndian.Uint64(raw)))
			case kind == pgtype.Int4OID && len(raw) == 4:
				row = append(row, int64(int32(binary.BigEndian.Uint32(raw))))
			default:
				row = append(row, string(raw))
			}
		}
		if err := each(row); err != nil {
			return err
		}
	}
	return nil
}

// script runs SQL that needs no rewriting, and may have several statements.
func (p *pipeline) script(sql string) error {
	if err := p.Flush(); err != nil {
		return err
	}
	p.fail(p.conn.PgConn().Exec(p.ctx, sql).Close())
	return p.err
}

// commit goes with the statements held back, unless a reader of one may yet refuse.
func (p *pipeline) commit() error {
	for _, each := range p.readers {
		if each == nil {
			continue
		}
		if err := p.Flush(); err != nil {
			return err
		}
		break
	}
	if err := p.Queue(nil, "COMMIT"); err != nil {
		return err
	}
	p.committing = true
	return p.Flush()
}

// abandon rolls back whatever is still open. If it cannot, the pool closes the connection.
func (p *pipeline) abandon() {
	if conn := p.conn.PgConn(); !conn.IsClosed() && !conn.IsBusy() && conn.TxStatus() != 'I' {
		ctx, cancel := farewell()
		defer cancel()
		_ = conn.Exec(ctx, "ROLLBACK").Close()
	}
}
