package remote

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// Piece is a JSON string without its quotes and with its escapes unresolved,
// because it may begin or end in the middle of a character.
type Piece string

// UnmarshalJSON implements [json.Unmarshaler].
func (p *Piece) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case '"':
		*p = Piece(data[1 : len(data)-1])
	case 'n':
	default:
		return fmt.Errorf("a delta is no string but starts with %q", data[0])
	}
	return nil
}

// PieceOf returns text as a Piece.
func PieceOf(text string) Piece {
	quoted := jsonwire.AppendString(nil, text)
	return Piece(quoted[1 : len(quoted)-1])
}

// joiner puts pieces together. It holds back the start of a character, be it
// bytes of UTF-8 or the first of two escapes, until the rest has come.
type joiner struct {
	whole         strings.Builder
	escape, bytes string
}

// add returns the whole characters that piece adds.
func (j *joiner) add(piece Piece) string {
	escaped := j.escape + string(piece)
	cut := len(escaped) - openEscape(escaped)
	text := j.bytes + jsonwire.Unescape(escaped[:cut])
	j.escape = escaped[cut:]
	cut = len(text) - openRune(text)
	j.bytes = text[cut:]
	return j.keep(text[:cut])
}

// flush gives up on a character that was never finished.
func (j *joiner) flush() string {
	text := j.bytes + jsonwire.Unescape(j.escape)
	j.bytes, j.escape = "", ""
	return j.keep(text)
}

func (j *joiner) keep(text string) string {
	text = strings.ToValidUTF8(text, string(utf8.RuneError))
	j.whole.WriteString(text)
	return text
}

// openEscape returns the length of the escape of a high surrogate at the end, or 0.
func openEscape(escaped string) int {
	const size = len(`\ud83d`)
	if len(escaped) < size {
		return 0
	}
	before, last := escaped[:len(escaped)-size], strings.ToLower(escaped[len(escaped)-size:])
	if last < `\ud8` || last >= `\udc` || (len(before)-len(strings.TrimRight(before, `\`)))%2 == 1 {
		return 0
	}
	return size
}

// openRune returns the length of the unfinished UTF-8 sequence at the end, or 0.
func openRune(text string) int {
	for size := 1; size < utf8.UTFMax && size <= len(text); size++ {
		if tail := text[len(text)-size:]; utf8.RuneStart(tail[0]) {
			if utf8.FullRuneInString(tail) {
				return 0
			}
			return size
		}
	}
	return 0
}
