// Package label checks the short texts that name things.
package label

import (
	"fmt"
	"unicode"
	"unicode/utf8"
)

// Max is the usual limit, in bytes.
const Max = 256

// Check refuses text that is unfit for an index, a header or a terminal.
func Check(what, text string, limit int) error {
	if len(text) > limit {
		return fmt.Errorf("%s %.32q… is %d bytes, over the limit of %d", what, text, len(text), limit)
	}
	i := 0
	for i < len(text) && text[i]-' ' < 0x7F-' ' {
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

// Required is Check for a name that must not be empty.
func Required(what, text string) error {
	if text == "" {
		return fmt.Errorf("%s is empty", what)
	}
	return Check(what, text, Max)
}

// Cut shortens free text, such as an error's, to about limit bytes.
func Cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	for limit > 0 && !utf8.RuneStart(text[limit]) {
		limit--
	}
	return text[:limit] + "…"
}
