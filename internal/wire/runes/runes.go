// Package runes joins characters that a stream of text has split between two pieces.
package runes

import "unicode/utf8"

// Joiner holds back the first bytes of a UTF-8 character until the rest has come.
// Bytes that can be part of no character pass through as they are. The zero Joiner
// is ready for use.
type Joiner struct {
	held string
}

// Add takes the next piece, and returns the text that is now complete.
func (j *Joiner) Add(piece string) string {
	text := j.held + piece
	end := len(text) - unfinished(text)
	j.held = text[end:]
	return text[:end]
}

// Flush returns the start of a character that was never finished, and forgets it.
func (j *Joiner) Flush() string {
	held := j.held
	j.held = ""
	return held
}

// unfinished returns the length of the incomplete character that ends text, or 0.
func unfinished(text string) int {
	for size := 1; size < utf8.UTFMax && size <= len(text); size++ {
		tail := text[len(text)-size:]
		if !utf8.RuneStart(tail[0]) {
			continue
		}
		if utf8.FullRuneInString(tail) {
			return 0
		}
		return size
	}
	return 0
}
