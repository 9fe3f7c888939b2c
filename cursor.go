package eventhub

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
)

// Cursor is a place in one log. The zero Cursor is the start of any log: the
// oldest event that it still has. Cursors can be compared with ==, and their
// text, which is opaque, sorts in log order.
type Cursor struct {
	log uint64 // the ID of the log
	seq int64  // the number of the last event before this place
}

// NewCursor is for implementations of [Store]. A log has a random, non-zero ID
// for life, and numbers its events upward from 1; 0 is the place before them.
func NewCursor(log uint64, seq int64) Cursor { return Cursor{log: log, seq: seq} }

// Seq returns the number that the store gave to [NewCursor].
func (c Cursor) Seq() int64 { return c.seq }

// Log returns the ID that the store gave to [NewCursor].
func (c Cursor) Log() uint64 { return c.log }

// IsZero reports whether c is the zero Cursor.
func (c Cursor) IsZero() bool { return c == Cursor{} }

// Check is for implementations of [Store]. It returns nil if reading can go on
// after c, and otherwise one of the cursor errors. The log ends at head, and has been
// pruned up to and including the event whose number is pruned.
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

// The text of a cursor is its log's ID and its number, each as 16 lower-case
// hexadecimal digits, with a hyphen between them.
const (
	cursorDigits = 16
	cursorLength = cursorDigits + len("-") + cursorDigits
)

// ParseCursor reads what [Cursor.String] wrote.
func ParseCursor(text string) (Cursor, error) {
	c, ok := parseCursor(text)
	if !ok {
		return Cursor{}, fmt.Errorf("%w: %.60q", ErrCursorMalformed, text)
	}
	return c, nil
}

// parseCursor accepts only what String can write, so that a cursor has one text.
func parseCursor(text string) (Cursor, bool) {
	if text == "" {
		return Cursor{}, true
	}
	if len(text) != cursorLength || text[cursorDigits] != '-' || strings.ContainsAny(text, "ABCDEF") {
		return Cursor{}, false
	}
	log, logErr := strconv.ParseUint(text[:cursorDigits], 16, 64)
	seq, seqErr := strconv.ParseUint(text[cursorDigits+1:], 16, 63) // it must fit an int64
	if logErr != nil || seqErr != nil || log == 0 {
		return Cursor{}, false
	}
	return Cursor{log: log, seq: int64(seq)}, true
}

// String returns the cursor as text that is safe in a URL, or "" for the zero Cursor.
func (c Cursor) String() string { return string(c.appendText(make([]byte, 0, cursorLength))) }

// MarshalText implements [encoding.TextMarshaler].
func (c Cursor) MarshalText() ([]byte, error) { return c.appendText(nil), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *Cursor) UnmarshalText(text []byte) error {
	parsed, err := ParseCursor(string(text))
	if err != nil {
		return err
	}
	*c = parsed
	return nil
}

func (c Cursor) appendText(dst []byte) []byte {
	if c.IsZero() {
		return dst
	}
	var log, seq [8]byte
	binary.BigEndian.PutUint64(log[:], c.log)
	binary.BigEndian.PutUint64(seq[:], uint64(c.seq))
	dst = hex.AppendEncode(dst, log[:])
	dst = append(dst, '-')
	return hex.AppendEncode(dst, seq[:])
}
