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

// copyFromRows is the batch from which COPY, which is faster by the row, makes up for
// the round trips that it cannot share.
const copyFromRows = 256

// Insert implements [sqlstore.Tx].
func (p *pipeline) Insert(table *sqlstore.Table, values []driver.Value) error {
	if len(values) == 0 {
		return p.err
	}
	rows := newRowSet(table, values)
	target := table.Name + " (" + strings.Join(rows.names, ", ") + ")"
	if rows.count() < copyFromRows || table.OnConflict != "" {
		types, arrays := rows.arrays()
		return p.add(nil, "INSERT INTO "+target+" SELECT * FROM unnest("+types+") "+table.OnConflict, arrays, allBinary)
	}
	if err := p.Flush(); err != nil {
		return err
	}
	_, err := p.conn.PgConn().CopyFrom(p.ctx, bytes.NewReader(rows.copyData()), p.schema.rewrite("COPY "+target+" FROM STDIN (FORMAT binary)"))
	p.fail(err)
	return p.err
}

// rowSet writes rows in the server's binary formats. It leaves out the columns that
// are NULL throughout, and takes the type of the others from their values.
type rowSet struct {
	values  []driver.Value
	width   int
	columns []column
	names   []string
}

type column struct {
	index int
	text  bool
	size  int // of its values when written
}

func newRowSet(table *sqlstore.Table, values []driver.Value) rowSet {
	rows := rowSet{values: values, width: len(table.Columns)}
	for i, name := range table.Columns {
		c, used := column{index: i}, false
		for at := i; at < len(values); at += rows.width {
			c.size += 4
			switch value := values[at].(type) {
			case string:
				c.size, c.text, used = c.size+len(value), true, true
			case int64:
				c.size, used = c.size+8, true
			}
		}
		if used {
			rows.columns, rows.names = append(rows.columns, c), append(rows.names, name)
		}
	}
	return rows
}

func (r rowSet) count() int { return len(r.values) / r.width }

// arrays returns an array for each column, and their placeholders.
func (r rowSet) arrays() (marks string, arrays [][]byte) {
	var all []string
	for _, c := range r.columns {
		mark, element := "?::bigint[]", uint32(pgtype.Int8OID)
		if c.text {
			mark, element = "?::text[]", pgtype.TextOID
		}
		const dimensions, mayHaveNulls, firstIndex = 1, 1, 1
		array := make([]byte, 0, 20+c.size)
		for _, word := range [...]uint32{dimensions, mayHaveNulls, element, uint32(r.count()), firstIndex} {
			array = binary.BigEndian.AppendUint32(array, word)
		}
		for at := c.index; at < len(r.values); at += r.width {
			array = appendValue(array, r.values[at])
		}
		all, arrays = append(all, mark), append(arrays, array)
	}
	return strings.Join(all, ", "), arrays
}

// copyData returns the input of a binary COPY.
func (r rowSet) copyData() []byte {
	const header, trailer = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00", "\xff\xff"
	size := len(header) + 2*r.count() + len(trailer)
	for _, c := range r.columns {
		size += c.size
	}
	data := append(make([]byte, 0, size), header...)
	for row := 0; row < len(r.values); row += r.width {
		data = binary.BigEndian.AppendUint16(data, uint16(len(r.columns)))
		for _, c := range r.columns {
			data = appendValue(data, r.values[row+c.index])
		}
	}
	return append(data, trailer...)
}

func appendValue(data []byte, value driver.Value) []byte {
	switch value := value.(type) {
	case int64:
		return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(data, 8), uint64(value))
	case string:
		return append(binary.BigEndian.AppendUint32(data, uint32(len(value))), value...)
	}
	return binary.BigEndian.AppendUint32(data, math.MaxUint32) // a length of -1 is NULL
}
