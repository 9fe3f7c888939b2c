package jsonwire

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// A byte that is not UTF-8, such as half of a character split between two
// deltas, is written as the lone surrogate rawByte+b and read back as that byte.
const rawByte = 0xDC00

// MaxExpansion is the most bytes that AppendString writes for one of its input.
const MaxExpansion = len(`\u0000`)

// plain marks the bytes that stand for themselves in a JSON string.
var plain = func() (table [256]bool) {
	for c := ' '; c < utf8.RuneSelf; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// AppendString appends s as a JSON string.
func AppendString(dst []byte, s string) []byte {
	dst = append(dst, '"')
	start := 0
	for i := 0; i < len(s); {
		c := s[i]
		if plain[c] {
			i++
			continue
		}
		if _, size := utf8.DecodeRuneInString(s[i:]); size > 1 {
			i += size
			continue
		}
		dst = appendEscape(append(dst, s[start:i]...), c)
		i++
		start = i
	}
	return append(append(dst, s[start:]...), '"')
}

func appendEscape(dst []byte, c byte) []byte {
	const hex = "0123456789abcdef"
	if i := strings.IndexByte("\"\\\n\r\t", c); i >= 0 {
		return append(dst, '\\', `"\nrt`[i])
	}
	if c >= utf8.RuneSelf {
		return append(dst, '\\', 'u', 'd', 'c', hex[c>>4], hex[c&15])
	}
	return append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
}

// Unquote returns the text of raw, which is known to be a valid JSON string.
func Unquote(raw string) string { return Unescape(raw[1 : len(raw)-1]) }

// Unescape resolves the escapes in s, which is valid JSON or part of a valid
// JSON string.
func Unescape(s string) string {
	i := strings.IndexByte(s, '\\')
	if i < 0 {
		return s
	}
	var out strings.Builder
	out.Grow(len(s))
	for ; i >= 0; i = strings.IndexByte(s, '\\') {
		out.WriteString(s[:i])
		r, size := escape(s[i:])
		s = s[i+max(size, 1):]
		if utf16.IsSurrogate(r) {
			low, size := escape(s)
			if pair := utf16.DecodeRune(r, low); pair != utf8.RuneError {
				r, s = pair, s[size:]
			}
		}
		if r >= rawByte+utf8.RuneSelf && r <= rawByte+0xFF {
			out.WriteByte(byte(r - rawByte))
		} else {
			out.WriteRune(r)
		}
	}
	out.WriteString(s)
	return out.String()
}

// escape decodes the escape that s starts with. The size is 0 if there is none.
func escape(s string) (r rune, size int) {
	if len(s) < 2 || s[0] != '\\' {
		return 0, 0
	}
	if i := strings.IndexByte(`"\/bfnrt`, s[1]); i >= 0 {
		return rune("\"\\/\b\f\n\r\t"[i]), 2
	}
	if s[1] == 'u' && len(s) >= 6 {
		if n, err := strconv.ParseUint(s[2:6], 16, 16); err == nil {
			return rune(n), 6
		}
	}
	return 0, 0
}
