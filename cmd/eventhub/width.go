package main

import (
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// runeColumns returns how many columns of a terminal r takes.
func runeColumns(r rune) int {
	switch {
	case r < utf8.RuneSelf:
		return 1
	case unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf): // combining marks and invisible formatting
		return 0
	}
	if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
		return 2
	}
	return 1
}

// columns returns how many columns of a terminal text takes.
func columns(text string) int {
	n := 0
	for _, r := range text {
		n += runeColumns(r)
	}
	return n
}

// clip cuts text to at most limit columns, the last of which then shows an ellipsis.
func clip(text string, limit int) string {
	if columns(text) <= limit {
		return text
	}
	used := 1 // by the ellipsis
	for i, r := range text {
		used += runeColumns(r)
		if used > limit {
			return text[:i] + "…"
		}
	}
	return text
}
