package remote

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
	"github.com/eventhub-go/eventhub/internal/wire/runes"
)

// Piece is a delta as the server sent it: a JSON string without its quotes, and with
// its escapes unresolved. A delta may begin or end in the middle of a character, and
// decoding it into a plain string would replace each half with U+FFFD.
type Piece string

// UnmarshalJSON implements [json.Unmarshaler]. Null leaves p as it is.
func (p *Piece) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case '"':
		*p = Piece(data[1 : len(data)-1])
		return nil
	case 'n': // the data is valid JSON, so this is null
		return nil
	default:
		return fmt.Errorf("a delta is no string but starts with %q", data[0])
	}
}

// PieceOf returns text as a Piece.
func PieceOf(text string) Piece {
	quoted := jsonwire.AppendString(nil, text)
	return Piece(quoted[1 : len(quoted)-1])
}

// textBuilder joins pieces into valid UTF-8. A server can split a character in two
// ways: between the two escapes of a surrogate pair, as in \ud83d and \ude00, or between
// its UTF-8 bytes. The builder holds back the first half until the rest has come.
type textBuilder struct {
	// whole has all the text that add and flush have returned.
	whole strings.Builder
	// heldEscape is the first escape of a surrogate pair, if the last piece ended in one.
	heldEscape string
	// characters holds back the first bytes of a character.
	characters runes.Joiner
}

// add takes the next piece, and returns the characters that are now complete.
func (b *textBuilder) add(piece Piece) string {
	escaped := b.heldEscape + string(piece)
	ready, held := cutHighSurrogate(escaped)
	b.heldEscape = held
	text := b.characters.Add(jsonwire.Unescape(ready))
	return b.appendValid(text)
}

// flush gives up on a character that was never finished, and returns its replacement.
// It returns "" if nothing is held back.
func (b *textBuilder) flush() string {
	text := b.characters.Flush() + jsonwire.Unescape(b.heldEscape)
	b.heldEscape = ""
	return b.appendValid(text)
}

// appendValid replaces what is not UTF-8 in text, adds the result to the whole and returns it.
func (b *textBuilder) appendValid(text string) string {
	text = strings.ToValidUTF8(text, string(utf8.RuneError))
	b.whole.WriteString(text)
	return text
}

// cutHighSurrogate splits off the first escape of a surrogate pair, \ud800 to \udbff,
// if the text ends in one. Otherwise it returns the whole text and "".
func cutHighSurrogate(escaped string) (before, escape string) {
	cut := len(escaped) - len(`\ud800`)
	if cut < 0 {
		return escaped, ""
	}
	before = escaped[:cut]
	escape = escaped[cut:]

	// Hex digits of the same case sort as their numbers do.
	lower := strings.ToLower(escape)
	inRange := lower >= `\ud8` && lower < `\udc`
	if !inRange {
		return escaped, ""
	}
	// After an odd number of backslashes, the backslash is itself escaped and starts nothing.
	backslashes := len(before) - len(strings.TrimRight(before, `\`))
	if backslashes%2 == 1 {
		return escaped, ""
	}
	return before, escape
}
