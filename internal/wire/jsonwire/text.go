package jsonwire

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// rawByteBase lets JSON carry a byte b that is not UTF-8, such as half of a character
// that was split between two deltas. It is written as the lone surrogate
// rawByteBase+b, and read back as that byte.
const rawByteBase = 0xDC00

// MaxExpansion is the most bytes that AppendString writes for one byte of its input.
const MaxExpansion = len(`\u0000`)

// isPlain marks the ASCII bytes that stand for themselves in a JSON string.
var isPlain = func() (table [256]bool) {
	for c := ' '; c < utf8.RuneSelf; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// AppendString appends s as a JSON string. s need not be UTF-8: [Unquote] gives
// back every byte.
func AppendString(dst []byte, s string) []byte {
	dst = append(dst, '"')
	start := 0 // s[start:i] needs no escape, and is yet to be appended
	for i := 0; i < len(s); {
		c := s[i]
		if isPlain[c] {
			i++
			continue
		}
		if _, size := utf8.DecodeRuneInString(s[i:]); size > 1 {
			i += size
			continue
		}
		dst = append(dst, s[start:i]...)
		dst = appendEscape(dst, c)
		i++
		start = i
	}
	dst = append(dst, s[start:]...)
	return append(dst, '"')
}

// appendEscape appends the escape for a quote, a backslash, a control character or a
// byte that is not UTF-8.
func appendEscape(dst []byte, c byte) []byte {
	// Each of these characters is written as a backslash and the letter at its index.
	const characters, letters = "\"\\\n\r\t", `"\nrt`
	if i := strings.IndexByte(characters, c); i >= 0 {
		return append(dst, '\\', letters[i])
	}
	const hex = "0123456789abcdef"
	if c >= utf8.RuneSelf {
		return append(dst, '\\', 'u', 'd', 'c', hex[c>>4], hex[c&15]) // rawByteBase+c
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
	for i >= 0 {
		out.WriteString(s[:i])
		r, size := decodeEscape(s[i:])
		s = s[i+max(size, 1):] // even a broken escape moves the loop on

		// A character beyond U+FFFF is written as two escapes.
		if utf16.IsSurrogate(r) {
			low, lowSize := decodeEscape(s)
			if pair := utf16.DecodeRune(r, low); pair != utf8.RuneError {
				r = pair
				s = s[lowSize:]
			}
		}

		isRawByte := r >= rawByteBase+utf8.RuneSelf && r <= rawByteBase+0xFF
		if isRawByte {
			out.WriteByte(byte(r - rawByteBase))
		} else {
			out.WriteRune(r)
		}
		i = strings.IndexByte(s, '\\')
	}
	out.WriteString(s)
	return out.String()
}

// decodeEscape decodes the escape that s starts with, and returns its length in
// bytes. That is 0 if s starts with no valid escape.
func decodeEscape(s string) (r rune, size int) {
	if len(s) < 2 || s[0] != '\\' {
		return 0, 0
	}
	// After a backslash, each of these letters stands for the character at its index.
	const letters, characters = `"\/bfnrt`, "\"\\/\b\f\n\r\t"
	if i := strings.IndexByte(letters, s[1]); i >= 0 {
		return rune(characters[i]), 2
	}
	const longSize = len(`\u0000`)
	if s[1] != 'u' || len(s) < longSize {
		return 0, 0
	}
	code, err := strconv.ParseUint(s[2:longSize], 16, 16)
	if err != nil {
		return 0, 0
	}
	return rune(code), longSize
}
