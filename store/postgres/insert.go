package postgres

import (
	"bytes"
	"database/sql/driver"
	"encoding/binary"
	"math"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// minCopyRows is the fewest rows that go by COPY. COPY is faster for each row, but
// cannot share its round trips with other statements.
const minCopyRows = 256

// Insert implements [sqlstore.Tx].
func (p *pipeline) Insert(table *sqlstore.Table, values []driver.Value) error {
	if len(values) == 0 {
		return p.err
	}
	rows := newRowSet(table, values)
	target := table.Name + " (" + strings.Join(rows.names, ", ") + ")"
	// COPY has no ON CONFLICT clause.
	if rows.count() >= minCopyRows && table.OnConflict == "" {
		return p.copyIn(target, rows)
	}
	// With an array for each column, the statement is the same for any number of rows.
	placeholders, arrays := rows.encodeArrays()
	query := "INSERT INTO " + target + " SELECT * FROM unnest(" + placeholders + ") " + table.OnConflict
	return p.queueEncoded(nil, query, arrays, allBinary)
}

// copyIn inserts rows with COPY. target is a table with its list of columns.
func (p *pipeline) copyIn(target string, rows rowSet) error {
	if err := p.Flush(); err != nil {
		return err
	}
	query := p.schema.rewrite("COPY " + target + " FROM STDIN (FORMAT binary)")
	_, err := p.conn.PgConn().CopyFrom(p.ctx, bytes.NewReader(rows.encodeCopy()), query)
	p.recordError(err)
	return p.err
}

// These belong to the server's binary formats, in which a value is its length and then
// its bytes.
const (
	lengthSize = 4
	bigintSize = 8
	nullLength = math.MaxUint32 // -1
)

// rowSet writes rows in the server's binary formats. It leaves out the columns that
// are NULL throughout, and takes the types of the others from their values.
type rowSet struct {
	values  []driver.Value // row after row
	width   int            // the number of values in a row
	columns []column       // those that are written
	names   []string       // of columns
}

// column is a column of a rowSet that has a value in some row.
type column struct {
	index  int  // within a row
	isText bool // otherwise it is a bigint
	size   int  // the bytes that all its values take when written
}

func newRowSet(table *sqlstore.Table, values []driver.Value) rowSet {
	rows := rowSet{values: values, width: len(table.Columns)}
	for i, name := range table.Columns {
		col := column{index: i}
		hasValue := false
		for at := i; at < len(values); at += rows.width {
			col.size += lengthSize
			switch value := values[at].(type) {
			case string:
				col.size += len(value)
				col.isText = true
				hasValue = true
			case int64:
				col.size += bigintSize
				hasValue = true
			}
		}
		if hasValue {
			rows.columns = append(rows.columns, col)
			rows.names = append(rows.names, name)
		}
	}
	return rows
}

func (r rowSet) count() int { return len(r.values) / r.width }

// encodeArrays returns a list of typed placeholders, and an array for each of them that
// holds one column.
func (r rowSet) encodeArrays() (string, [][]byte) {
	var placeholders []string
	var arrays [][]byte
	for _, col := range r.columns {
		placeholder, elementType := "?::bigint[]", uint32(pgtype.Int8OID)
		if col.isText {
			placeholder, elementType = "?::text[]", pgtype.TextOID
		}
		placeholders = append(placeholders, placeholder)
		arrays = append(arrays, r.encodeArray(col, elementType))
	}
	return strings.Join(placeholders, ", "), arrays
}

func (r rowSet) encodeArray(col column, elementType uint32) []byte {
	const (
		dimensions   = 1
		mayHaveNulls = 1
		firstIndex   = 1
		wordSize     = 4
	)
	header := [...]uint32{dimensions, mayHaveNulls, elementType, uint32(r.count()), firstIndex}
	array := make([]byte, 0, len(header)*wordSize+col.size)
	for _, word := range header {
		array = binary.BigEndian.AppendUint32(array, word)
	}
	for at := col.index; at < len(r.values); at += r.width {
		array = appendValue(array, r.values[at])
	}
	return array
}

// encodeCopy returns the input of a binary COPY.
func (r rowSet) encodeCopy() []byte {
	const (
		signature       = "PGCOPY\n\xff\r\n\x00"
		noFlags         = "\x00\x00\x00\x00"
		noExtension     = "\x00\x00\x00\x00"
		header          = signature + noFlags + noExtension
		trailer         = "\xff\xff"
		columnCountSize = 2 // each row starts with its number of columns
	)
	size := len(header) + columnCountSize*r.count() + len(trailer)
	for _, col := range r.columns {
		size += col.size
	}
	data := make([]byte, 0, size)
	data = append(data, header...)
	for rowStart := 0; rowStart < len(r.values); rowStart += r.width {
		data = binary.BigEndian.AppendUint16(data, uint16(len(r.columns)))
		for _, col := range r.columns {
			data = appendValue(data, r.values[rowStart+col.index])
		}
	}
	return append(data, trailer...)
}

// appendValue writes one value, in the form that arrays and COPY share.
func appendValue(data []byte, value driver.Value) []byte {
	switch value := value.(type) {
	case int64:
		data = binary.BigEndian.AppendUint32(data, bigintSize)
		return binary.BigEndian.AppendUint64(data, uint64(value))
	case string:
		data = binary.BigEndian.AppendUint32(data, uint32(len(value)))
		return append(data, value...)
	}
	return binary.BigEndian.AppendUint32(data, nullLength)
}
