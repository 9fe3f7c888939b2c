// Package label checks the short texts that name things.
package label

import (
	"fmt"
	"unicode"
	"unicode/utf8"
)

// Max is the usual limit on a label's length, in bytes.
const Max = 256

// Check refuses text that is unfit for an index, a header or a terminal: text that
// is over limit bytes, is not UTF-8, or has a control character. The error calls
// the text by the name what.
func Check(what, text string, limit int) error {
	if len(text) > limit {
		return fmt.Errorf("%s %.32q… is %d bytes, over the limit of %d", what, text, len(text), limit)
	}
	// Nearly all labels are plain ASCII, and need no decoding.
	i := 0
	for i < len(text) && isPrintableASCII(text[i]) {
		i++
	}
	if i == len(text) {
		return nil
	}
	if !utf8.ValidString(text) {
		return fmt.Errorf("%s %q is not UTF-8", what, text)
	}
	for _, r := range text[i:] {
		if unicode.IsControl(r) {
			return fmt.Errorf("%s %q has the control character %U", what, text, r)
		}
	}
	return nil
}

func isPrintableASCII(c byte) bool { return ' ' <= c && c <= '~' }

// Required is [Check], with the limit [Max], for a name that must not be empty.
func Required(what, text string) error {
	if text == "" {
		return fmt.Errorf("%s is empty", what)
	}
	return Check(what, text, Max)
}

// Cut shortens free text, such as an error's, that is over limit bytes. It keeps as
// many whole characters as fit the limit, and adds an ellipsis after them.
func Cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	for limit > 0 && !utf8.RuneStart(text[limit]) {
		limit--
	}
	return text[:limit] + "…"
}
