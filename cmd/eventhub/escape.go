package main

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// asciiDelete is the only control character in ASCII above the space.
const asciiDelete = 0x7F

// harmful reports whether r could move a terminal's cursor, or reorder a line.
func harmful(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == asciiDelete
	}
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// escape replaces harmful characters, and bytes that are not UTF-8, by Go's escapes for them.
func escape(text string) string {
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		notUTF8 := r == utf8.RuneError && size == 1
		if notUTF8 || harmful(r) {
			quoted := strconv.QuoteToASCII(text[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
	return out.String()
}

// escapeJSON returns JSON of the same meaning, in which the harmful characters that
// JSON allows in strings are escaped too.
func escapeJSON(text string) string {
	if !strings.ContainsFunc(text, harmfulInJSON) {
		return text
	}
	var out strings.Builder
	for _, r := range text {
		if !harmfulInJSON(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

// harmfulInJSON leaves out the characters below the space. JSON escapes those in its
// strings already, and outside strings they are its line breaks.
func harmfulInJSON(r rune) bool { return r >= asciiDelete && harmful(r) }
