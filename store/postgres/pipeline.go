package postgres

import (
	"context"
	"database/sql/driver"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// pipeline is the [sqlstore.Tx] of one of the store's own transactions. It holds
// statements back until an answer is needed, and then sends them in one round trip.
// It belongs to one goroutine.
//
// The first error of the driver or the server ends the transaction: it is kept in err,
// every later call returns it, and no further statement is sent but ROLLBACK. An error
// from a reader of rows is only returned, and leaves the transaction usable.
type pipeline struct {
	ctx     context.Context
	conn    *pgx.Conn
	schema  *schema
	kind    *txKind
	prepare bool // the connection can keep prepared statements

	batch   *pgconn.Batch // the statements held back, or nil if there is none
	readers []rowReader   // one for each statement of batch; nil if its rows are not wanted
	changed int64         // the rows that the last statement changed

	err        error
	answered   bool // a batch has been answered without an error
	committing bool // COMMIT may have been sent
}

// rowReader is called for each row of a statement's result.
type rowReader = func(sqlstore.Row) error

// These are the format codes for all parameters or all results of a statement.
var (
	allText   []int16
	allBinary = []int16{pgtype.BinaryFormatCode}
)

// begin queues the statements that start the transaction. An error is kept in p.err,
// and so is returned by the next call.
func (p *pipeline) begin(mayPrepare bool) {
	if mayPrepare {
		direct, err := isDirect(p.ctx, p.conn.PgConn())
		p.recordError(err)
		p.prepare = direct
	}
	if p.kind.begin != "" {
		_ = p.Queue(nil, p.kind.begin)
	}
	_ = p.Queue(nil, p.kind.settings)
}

// recordError ends the transaction with an error of the driver's, unless err is nil
// or the transaction has an error already.
func (p *pipeline) recordError(err error) {
	if err == nil || p.err != nil {
		return
	}
	if p.conn.IsClosed() {
		p.err = markOutage(err)
	} else {
		p.err = classifyError(err)
	}
}

// retryable reports whether the transaction failed by bad luck and has surely left
// nothing in the database.
func (p *pipeline) retryable() bool {
	// A connection that fails before its first answer most likely died while it was idle.
	deadConnection := errors.Is(p.err, errOutage) && !p.answered
	mayHaveCommitted := p.committing && p.kind.writes
	if deadConnection && !mayHaveCommitted {
		return true
	}
	return sqlState(p.err) == deadlockDetected
}

// Queue implements [sqlstore.Tx].
func (p *pipeline) Queue(each rowReader, query string, args ...driver.Value) error {
	params := make([][]byte, len(args))
	for i, arg := range args {
		switch arg := arg.(type) {
		case nil: // a nil parameter is NULL
		case int64:
			params[i] = strconv.AppendInt(nil, arg, 10)
		case string:
			params[i] = append([]byte{}, arg...) // not nil even for an empty text
		default:
			p.recordError(fmt.Errorf("postgres: an argument is a %T", arg))
		}
	}
	return p.queueEncoded(each, query, params, allText)
}

// queueEncoded is Queue for parameters that are encoded already, in the given formats.
func (p *pipeline) queueEncoded(each rowReader, query string, params [][]byte, formats []int16) error {
	if p.err != nil {
		return p.err
	}
	if p.batch == nil {
		p.batch = new(pgconn.Batch)
	}
	query = p.schema.rewrite(query)
	// Reads with arguments come in endless shapes, and their best plan depends on the values.
	worthPreparing := p.kind.writes || len(params) == 0
	if p.prepare && worthPreparing {
		statement, err := p.conn.Prepare(p.ctx, query, query)
		if err != nil {
			p.recordError(err)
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
func (p *pipeline) Query(each rowReader, query string, args ...driver.Value) error {
	if err := p.Queue(each, query, args...); err != nil {
		return err
	}
	return p.Flush()
}

// Flush implements [sqlstore.Tx]. After a reader has returned an error no other is
// called, though the server has run all the statements. An error of the server's wins
// over a reader's.
func (p *pipeline) Flush() error {
	if p.err != nil || p.batch == nil {
		return p.err
	}
	results := p.conn.PgConn().ExecBatch(p.ctx, p.batch)
	readers := p.readers
	p.batch = nil
	p.readers = nil

	var readerErr error
	for _, each := range readers {
		if !results.NextResult() {
			break
		}
		result := results.ResultReader()
		if each != nil && readerErr == nil {
			readerErr = readRows(result, each)
		}
		tag, _ := result.Close() // results.Close returns this error too
		p.changed = tag.RowsAffected()
	}
	p.recordError(results.Close())
	if p.err != nil {
		return p.err
	}
	p.answered = true
	return readerErr
}

// readRows decodes a result in the binary format. It takes every column that is no
// integer for text.
func readRows(result *pgconn.ResultReader, each rowReader) error {
	var row sqlstore.Row
	for result.NextRow() {
		row = row[:0]
		for i, raw := range result.Values() {
			columnType := result.FieldDescriptions()[i].DataTypeOID
			switch {
			case raw == nil:
				row = append(row, nil)
			case columnType == pgtype.Int8OID && len(raw) == 8:
				row = append(row, int64(binary.BigEndian.Uint64(raw)))
			case columnType == pgtype.Int4OID && len(raw) == 4:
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

// execScript runs SQL that may have several statements. It does not rewrite the SQL.
func (p *pipeline) execScript(sql string) error {
	if err := p.Flush(); err != nil {
		return err
	}
	err := p.conn.PgConn().Exec(p.ctx, sql).Close()
	p.recordError(err)
	return p.err
}

// commit sends the statements held back, and COMMIT if the transaction had a BEGIN.
func (p *pipeline) commit() error {
	if p.kind.begin == "" {
		return p.Flush()
	}
	// A reader may yet return an error that must prevent the commit. Without one,
	// COMMIT shares the round trip of the statements before it.
	hasReader := slices.ContainsFunc(p.readers, func(each rowReader) bool { return each != nil })
	if hasReader {
		if err := p.Flush(); err != nil {
			return err
		}
	}
	if err := p.Queue(nil, "COMMIT"); err != nil {
		return err
	}
	p.committing = true
	return p.Flush()
}

// rollback ends the transaction if it is still open on the server. If that cannot be
// done, the pool closes the connection when it gets it back.
func (p *pipeline) rollback() {
	const idle = 'I' // the status of a connection outside a transaction
	conn := p.conn.PgConn()
	if conn.IsClosed() || conn.IsBusy() || conn.TxStatus() == idle {
		return
	}
	ctx, cancel := cleanupContext()
	defer cancel()
	_ = conn.Exec(ctx, "ROLLBACK").Close()
}
