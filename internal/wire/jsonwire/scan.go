// Package jsonwire reads and writes the pieces of JSON that the wire format is
// made of. Unlike encoding/json it keeps every byte of a Go string, limits
// nesting, and takes an object apart without reflection or copying.
package jsonwire

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// ErrTooDeep is returned for JSON nested deeper than the caller allows.
var ErrTooDeep = errors.New("JSON is nested too deep")

// Member is one member of an object. Raw is the value's JSON text.
type Member struct{ Key, Raw string }

// Members checks that src is one JSON object, whose values nest at most depth
// levels, and appends its members to dst.
func Members(dst []Member, src string, depth int) ([]Member, error) {
	s := scanner{src: src}
	if s.peek() != '{' {
		return dst, s.unexpected("a JSON object")
	}
	for more := s.open('}'); more; {
		key, err := s.key()
		if err != nil {
			return dst, err
		}
		s.peek()
		start := s.pos
		if err = s.value(depth); err != nil {
			return dst, err
		}
		dst = append(dst, Member{Unquote(key), src[start:s.pos]})
		if more, err = s.next('}'); err != nil {
			return dst, err
		}
	}
	return dst, s.end()
}

// Compact checks that src is one JSON value nested at most depth levels, and
// returns it without the white space between its tokens.
func Compact(src string, depth int) (string, error) {
	s := scanner{src: src}
	if err := s.value(depth); err != nil {
		return "", err
	}
	if err := s.end(); err != nil {
		return "", err
	}
	if !s.spaced {
		return src, nil
	}
	var out strings.Builder
	out.Grow(len(src))
	for s.pos = 0; s.peek() != 0; {
		start := s.pos
		if src[start] == '"' {
			_ = s.text() // checked above
		} else {
			s.pos++
		}
		out.WriteString(src[start:s.pos])
	}
	return out.String(), nil
}

type scanner struct {
	src    string
	pos    int
	spaced bool // white space was passed
}

// peek moves to the next token and returns its first byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.pos < len(s.src); s.pos++ {
		if c := s.src[s.pos]; c > ' ' || c != ' ' && c != '\t' && c != '\n' && c != '\r' {
			return c
		}
		s.spaced = true
	}
	return 0
}

func (s *scanner) end() error {
	if s.peek(); s.pos < len(s.src) {
		return s.unexpected("nothing more")
	}
	return nil
}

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

// open enters an object or array and reports whether it has any content.
func (s *scanner) open(closer byte) bool {
	s.pos++
	s.peek()
	return !s.accept(closer)
}

// next passes the comma or bracket after an element and reports whether
// another element follows.
func (s *scanner) next(closer byte) (bool, error) {
	s.peek()
	switch {
	case s.accept(','):
		return true, nil
	case s.accept(closer):
		return false, nil
	}
	return false, s.unexpected(fmt.Sprintf("',' or '%c'", closer))
}

func (s *scanner) accept(c byte) bool {
	if s.pos < len(s.src) && s.src[s.pos] == c {
		s.pos++
		return true
	}
	return false
}

func (s *scanner) key() (string, error) {
	if s.peek() != '"' {
		return "", s.unexpected("a name in double quotes")
	}
	start := s.pos
	if err := s.text(); err != nil {
		return "", err
	}
	key := s.src[start:s.pos]
	if s.peek(); !s.accept(':') {
		return "", s.unexpected("':'")
	}
	return key, nil
}

func (s *scanner) value(depth int) error {
	switch c := s.peek(); {
	case c == '"':
		return s.text()
	case c == '{':
		return s.container('}', depth)
	case c == '[':
		return s.container(']', depth)
	case c == '-' || '0' <= c && c <= '9':
		return s.number()
	}
	for _, word := range [...]string{"true", "false", "null"} {
		if strings.HasPrefix(s.src[s.pos:], word) {
			s.pos += len(word)
			return nil
		}
	}
	return s.unexpected("a value")
}

func (s *scanner) container(closer byte, depth int) (err error) {
	if depth == 0 {
		return ErrTooDeep
	}
	for more := s.open(closer); more && err == nil; {
		if closer == '}' {
			if _, err = s.key(); err != nil {
				return err
			}
		}
		if err = s.value(depth - 1); err == nil {
			more, err = s.next(closer)
		}
	}
	return err
}

func (s *scanner) text() error {
	for s.pos++; s.pos < len(s.src); {
		switch c := s.src[s.pos]; {
		case plain[c]:
			s.pos++
		case c == '"':
			s.pos++
			return nil
		case c == '\\':
			if _, size := escape(s.src[s.pos:]); size > 0 {
				s.pos += size
				continue
			}
			s.pos++
			return s.unexpected(`an escape such as \n or \u00e9`)
		case c < ' ':
			return s.unexpected("an escape in place of a control character")
		default:
			_, size := utf8.DecodeRuneInString(s.src[s.pos:])
			if size == 1 {
				return s.unexpected("UTF-8")
			}
			s.pos += size
		}
	}
	return s.unexpected("a closing quote")
}

func (s *scanner) number() error {
	s.accept('-')
	ok := s.accept('0') || s.digits()
	if ok && s.accept('.') {
		ok = s.digits()
	}
	if ok && (s.accept('e') || s.accept('E')) {
		_ = s.accept('+') || s.accept('-')
		ok = s.digits()
	}
	if !ok {
		return s.unexpected("a digit")
	}
	return nil
}

func (s *scanner) digits() bool {
	start := s.pos
	for s.pos < len(s.src) && s.src[s.pos]-'0' <= 9 {
		s.pos++
	}
	return s.pos > start
}

// Elements returns the JSON text of each element of src, which is known to be
// a valid array.
func Elements(src string) []string {
	var list []string
	s := scanner{src: src}
	for more := s.open(']'); more; more, _ = s.next(']') {
		s.peek()
		start := s.pos
		_ = s.value(len(src))
		list = append(list, src[start:s.pos])
	}
	return list
}
