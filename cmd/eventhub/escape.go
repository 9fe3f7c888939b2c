package main

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// harmful reports whether r could move a terminal's cursor, or reorder a line.
func harmful(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7F
	}
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// escape spells out what is harmful in text, and bytes that are not UTF-8.
func escape(text string) string {
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if harmful(r) || r == utf8.RuneError && size == 1 {
			quoted := strconv.QuoteToASCII(text[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
	return out.String()
}

// escapeJSON returns the same JSON with the harmful characters escaped that JSON
// allows in its strings.
func escapeJSON(text string) string {
	allowed := func(r rune) bool { return r >= 0x7F && harmful(r) }
	if !strings.ContainsFunc(text, allowed) {
		return text
	}
	var out strings.Builder
	for _, r := range text {
		if !allowed(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

func runeColumns(r rune) int {
	switch {
	case r < utf8.RuneSelf:
		return 1
	case unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf):
		return 0
	}
	if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
		return 2
	}
	return 1
}

// columns returns how wide a terminal shows text.
func columns(text string) (n int) {
	for _, r := range text {
		n += runeColumns(r)
	}
	return n
}

// clip cuts text to at most limit columns.
func clip(text string, limit int) string {
	if columns(text) <= limit {
		return text
	}
	for i, r := range text {
		if limit -= runeColumns(r); limit < 1 {
			return text[:i] + "…"
		}
	}
	return text
}
