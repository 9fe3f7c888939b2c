package eventhub

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Errors for a cursor that cannot be resumed from. Match them with [errors.Is].
var (
	ErrCursorMalformed = errors.New("eventhub: not a cursor")
	ErrCursorForeign   = errors.New("eventhub: the cursor is from another log")
	ErrCursorPruned    = errors.New("eventhub: events after the cursor have been pruned")
	ErrCursorAhead     = errors.New("eventhub: the cursor is beyond the end of the log")
)

// Cursor is a place in one log. The zero Cursor is the start of any log: the
// oldest event that it still has. Cursors can be compared with ==, and their
// text, which is opaque, sorts in log order.
type Cursor struct {
	log uint64
	seq int64
}

// NewCursor is for implementations of [Store]. A log has a random, non-zero ID
// for life, and numbers its events upward from 1; 0 is the place before them.
func NewCursor(log uint64, seq int64) Cursor { return Cursor{log, seq} }

// Seq returns the number that the store gave to [NewCursor].
func (c Cursor) Seq() int64 { return c.seq }

// Log returns the ID that the store gave to [NewCursor].
func (c Cursor) Log() uint64 { return c.log }

// IsZero reports whether c is the zero Cursor.
func (c Cursor) IsZero() bool { return c == Cursor{} }

// Check is for implementations of [Store]. It tells whether reading can go on
// after c in the log that ends at head and is pruned up to and including the
// event numbered pruned.
func (c Cursor) Check(head Cursor, pruned int64) error {
	switch {
	case c.IsZero():
		return nil
	case c.log != head.log:
		return fmt.Errorf("%w: %s", ErrCursorForeign, c)
	case c.seq > head.seq:
		return fmt.Errorf("%w, which may have been restored from a backup: %s", ErrCursorAhead, c)
	case c.seq < pruned:
		return fmt.Errorf("%w: %s", ErrCursorPruned, c)
	}
	return nil
}

// ParseCursor reads what [Cursor.String] wrote.
func ParseCursor(text string) (c Cursor, err error) {
	if c.parse(text) != nil {
		err = fmt.Errorf("%w: %.60q", ErrCursorMalformed, text)
	}
	return c, err
}

// String returns the cursor as text that is safe in a URL, or "" for the zero Cursor.
func (c Cursor) String() string { return string(c.append(make([]byte, 0, cursorLength))) }

// MarshalText implements [encoding.TextMarshaler].
func (c Cursor) MarshalText() ([]byte, error) { return c.append(nil), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *Cursor) UnmarshalText(text []byte) error {
	parsed, err := ParseCursor(string(text))
	if err == nil {
		*c = parsed
	}
	return err
}

const cursorLength = 16 + 1 + 16

func (c Cursor) append(dst []byte) []byte {
	if c.IsZero() {
		return dst
	}
	var raw [16]byte
	binary.BigEndian.PutUint64(raw[:8], c.log)
	binary.BigEndian.PutUint64(raw[8:], uint64(c.seq))
	return hex.AppendEncode(append(hex.AppendEncode(dst, raw[:8]), '-'), raw[8:])
}

func (c *Cursor) parse(text string) error {
	if text == "" {
		*c = Cursor{}
		return nil
	}
	if len(text) == cursorLength && text[16] == '-' && !strings.ContainsAny(text, "ABCDEF") {
		log, logErr := strconv.ParseUint(text[:16], 16, 64)
		seq, seqErr := strconv.ParseUint(text[17:], 16, 63)
		if logErr == nil && seqErr == nil && log != 0 {
			*c = Cursor{log, int64(seq)}
			return nil
		}
	}
	return fmt.Errorf("%.60q is not a cursor", text)
}
