package runes_test

import (
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/wire/runes"
)

func TestTextCutAnywhereComesOutWholeAndAsEarlyAsItCan(t *testing.T) {
	const text = "aé€😀z😀"
	for first := range len(text) + 1 {
		for second := first; second <= len(text); second++ {
			var joiner runes.Joiner
			joined, from := "", 0
			for _, to := range []int{first, second, len(text)} {
				joined += joiner.Add(text[from:to])
				from = to
				require.True(t, utf8.ValidString(joined), "cut at %d and %d", first, second)
				require.False(t, utf8.FullRuneInString(text[len(joined):to]), "a whole character was held back")
			}
			require.Equal(t, text, joined)
			require.Empty(t, joiner.Flush())
		}
	}
}

func TestBytesThatMakeNoCharacterAreNotLost(t *testing.T) {
	var joiner runes.Joiner
	assert.Equal(t, "\x80\xff", joiner.Add("\x80\xff"))
	assert.Equal(t, "a", joiner.Add("a\xf0\x9f"))
	assert.Equal(t, "\xf0\x9fb", joiner.Add("b\xe2"))
	assert.Equal(t, "\xe2", joiner.Flush())
	assert.Empty(t, joiner.Flush())
}
