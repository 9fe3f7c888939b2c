package sqlstore

import (
	"database/sql/driver"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub/store"
)

// Row is one row of a result. NULL reads as the zero value. A column must be read
// with the method for its type.
type Row []driver.Value

// Int returns column i as an integer.
func (r Row) Int(i int) int64 {
	n, _ := r[i].(int64)
	return n
}

// Text returns column i as text.
func (r Row) Text(i int) string {
	text, _ := r[i].(string)
	return text
}

// Time returns column i, which holds Unix milliseconds, as a time in UTC.
func (r Row) Time(i int) time.Time {
	if r[i] == nil {
		return time.Time{}
	}
	return time.UnixMilli(r.Int(i)).UTC()
}

// ScanInt reads a row that has one integer.
func ScanInt(row Row) int64 { return row.Int(0) }

// orNull stores a zero value as NULL, which keeps it out of partial indexes.
func orNull[V string | int64](v V) driver.Value {
	var zero V
	if v == zero {
		return nil
	}
	return v
}

// millisOrNull stores a time as Unix milliseconds, and the zero time as NULL.
func millisOrNull(t time.Time) driver.Value {
	if t.IsZero() {
		return nil
	}
	return t.UnixMilli()
}

func boolToInt(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

// storableText makes free text fit for a text column of any database. It replaces
// NUL and invalid UTF-8 with U+FFFD.
func storableText(text string) string {
	text = strings.ReplaceAll(text, "\x00", "\uFFFD")
	return strings.ToValidUTF8(text, "\uFFFD")
}

// LeaseValues returns the values of the two columns that name a lease. Both are NULL
// for the zero Lease.
func LeaseValues(lease store.Lease) (name, token driver.Value) {
	return orNull(lease.Name), orNull(lease.Token)
}
