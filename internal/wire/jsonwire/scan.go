package jsonwire

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// ErrTooDeep is returned for JSON nested deeper than the caller allows.
var ErrTooDeep = errors.New("JSON is nested too deep")

// Member is one member of an object. Key is unquoted, and Raw is the value's JSON text.
type Member struct{ Key, Raw string }

// Members checks that src is one JSON object, whose values nest at most depth
// levels, and appends its members to dst. Beside an error it returns the members
// that came before the fault.
func Members(dst []Member, src string, depth int) ([]Member, error) {
	s := scanner{src: src}
	if s.skipSpace() != '{' {
		return dst, s.unexpected("a JSON object")
	}
	more := s.enter('}')
	for more {
		key, err := s.scanKey()
		if err != nil {
			return dst, err
		}
		s.skipSpace()
		start := s.pos
		err = s.scanValue(depth)
		if err != nil {
			return dst, err
		}
		dst = append(dst, Member{Key: Unquote(key), Raw: src[start:s.pos]})
		more, err = s.scanSeparator('}')
		if err != nil {
			return dst, err
		}
	}
	return dst, s.scanEnd()
}

// Elements returns the JSON text of each element of src, which is known to be
// a valid array.
func Elements(src string) []string {
	var elements []string
	s := scanner{src: src}
	more := s.enter(']')
	for more {
		s.skipSpace()
		start := s.pos
		_ = s.scanValue(len(src)) // no text nests deeper than it is long
		elements = append(elements, src[start:s.pos])
		more, _ = s.scanSeparator(']')
	}
	return elements
}

// Compact checks that src is one JSON value nested at most depth levels, and
// returns it without the white space between its tokens.
func Compact(src string, depth int) (string, error) {
	s := scanner{src: src}
	if err := s.scanValue(depth); err != nil {
		return "", err
	}
	if err := s.scanEnd(); err != nil {
		return "", err
	}
	if !s.sawSpace {
		return src, nil
	}
	return withoutSpace(src), nil
}

// withoutSpace copies src, which is known to be valid JSON, without the white space
// between its tokens.
func withoutSpace(src string) string {
	var out strings.Builder
	out.Grow(len(src))
	s := scanner{src: src}
	for {
		c := s.skipSpace()
		if c == 0 {
			return out.String()
		}
		start := s.pos
		if c == '"' {
			_ = s.scanString() // the space within a string stays
		} else {
			s.pos++
		}
		out.WriteString(src[start:s.pos])
	}
}

// scanner moves through JSON text and checks it. Each scan method moves past what
// it is named for, or returns an error that says where the text went wrong.
type scanner struct {
	src      string
	pos      int  // the index of the next byte to read
	sawSpace bool // it has passed white space between tokens
}

// skipSpace moves to the next token and returns its first byte, or 0 at the end.
func (s *scanner) skipSpace() byte {
	for ; s.pos < len(s.src); s.pos++ {
		c := s.src[s.pos]
		// The first comparison alone settles nearly every byte.
		if c > ' ' || (c != ' ' && c != '\t' && c != '\n' && c != '\r') {
			return c
		}
		s.sawSpace = true
	}
	return 0
}

// at reports whether the next byte is c.
func (s *scanner) at(c byte) bool { return s.pos < len(s.src) && s.src[s.pos] == c }

// unexpected returns the error for finding something else than want at the position.
func (s *scanner) unexpected(want string) error {
	if s.pos >= len(s.src) {
		return fmt.Errorf("JSON ends early: expected %s", want)
	}
	r, size := utf8.DecodeRuneInString(s.src[s.pos:])
	if r == utf8.RuneError && size == 1 {
		return fmt.Errorf("byte %d (0x%02X) is not UTF-8; save the text as UTF-8", s.pos+1, s.src[s.pos])
	}
	return fmt.Errorf("invalid JSON at byte %d: expected %s, found %q", s.pos+1, want, r)
}

// scanEnd checks that only white space is left.
func (s *scanner) scanEnd() error {
	s.skipSpace()
	if s.pos < len(s.src) {
		return s.unexpected("nothing more")
	}
	return nil
}

// enter moves past the opening bracket of an object or array, and reports whether
// that has any content. If not, it moves past the closing bracket too.
func (s *scanner) enter(closer byte) bool {
	s.pos++
	s.skipSpace()
	if s.at(closer) {
		s.pos++
		return false
	}
	return true
}

// scanSeparator moves past the comma or closing bracket after an element, and
// reports whether another element follows.
func (s *scanner) scanSeparator(closer byte) (more bool, err error) {
	s.skipSpace()
	switch {
	case s.at(','):
		s.pos++
		return true, nil
	case s.at(closer):
		s.pos++
		return false, nil
	}
	return false, s.unexpected(fmt.Sprintf("',' or '%c'", closer))
}

// scanKey moves past a member's name and its colon, and returns the name still quoted.
func (s *scanner) scanKey() (string, error) {
	if s.skipSpace() != '"' {
		return "", s.unexpected("a name in double quotes")
	}
	start := s.pos
	if err := s.scanString(); err != nil {
		return "", err
	}
	key := s.src[start:s.pos]
	s.skipSpace()
	if !s.at(':') {
		return "", s.unexpected("':'")
	}
	s.pos++
	return key, nil
}

// scanValue moves past any value that nests at most depth levels.
func (s *scanner) scanValue(depth int) error {
	c := s.skipSpace()
	switch {
	case c == '"':
		return s.scanString()
	case c == '{':
		return s.scanContainer('}', depth)
	case c == '[':
		return s.scanContainer(']', depth)
	case c == '-' || isDigit(c):
		return s.scanNumber()
	}
	for _, word := range [...]string{"true", "false", "null"} {
		if strings.HasPrefix(s.src[s.pos:], word) {
			s.pos += len(word)
			return nil
		}
	}
	return s.unexpected("a value")
}

// scanContainer starts at the opening bracket of the object or array that closer ends.
func (s *scanner) scanContainer(closer byte, depth int) error {
	if depth == 0 {
		return ErrTooDeep
	}
	more := s.enter(closer)
	for more {
		if closer == '}' {
			if _, err := s.scanKey(); err != nil {
				return err
			}
		}
		err := s.scanValue(depth - 1)
		if err != nil {
			return err
		}
		more, err = s.scanSeparator(closer)
		if err != nil {
			return err
		}
	}
	return nil
}

// scanString starts at a string's opening quote.
func (s *scanner) scanString() error {
	s.pos++
	for s.pos < len(s.src) {
		c := s.src[s.pos]
		switch {
		case isPlain[c]:
			s.pos++
		case c == '"':
			s.pos++
			return nil
		case c == '\\':
			_, size := decodeEscape(s.src[s.pos:])
			if size == 0 {
				s.pos++ // the fault is what follows the backslash
				return s.unexpected(`an escape such as \n or \u00e9`)
			}
			s.pos += size
		case c < ' ':
			return s.unexpected("an escape in place of a control character")
		default:
			// The byte is not ASCII, so it must begin a character of several bytes.
			_, size := utf8.DecodeRuneInString(s.src[s.pos:])
			if size == 1 {
				return s.unexpected("UTF-8")
			}
			s.pos += size
		}
	}
	return s.unexpected("a closing quote")
}

// scanNumber moves past a number: its sign, whole part, fraction and exponent.
func (s *scanner) scanNumber() error {
	if s.at('-') {
		s.pos++
	}
	if s.at('0') {
		s.pos++ // a leading zero is the whole of the whole part
	} else if err := s.scanDigits(); err != nil {
		return err
	}

	if s.at('.') {
		s.pos++
		if err := s.scanDigits(); err != nil {
			return err
		}
	}

	if s.at('e') || s.at('E') {
		s.pos++
		if s.at('+') || s.at('-') {
			s.pos++
		}
		return s.scanDigits()
	}
	return nil
}

// scanDigits moves past one or more digits.
func (s *scanner) scanDigits() error {
	start := s.pos
	for s.pos < len(s.src) && isDigit(s.src[s.pos]) {
		s.pos++
	}
	if s.pos == start {
		return s.unexpected("a digit")
	}
	return nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
