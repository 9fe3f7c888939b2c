package invalid_test

import (
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

func TestARefusalMatchesErrInvalidAndItsCause(t *testing.T) {
	for text, err := range map[string]error{
		"eventhub: invalid argument: line 3: EOF": invalid.Errorf("line %d: %w", 3, io.EOF),
		"eventhub: line 3: EOF":                   invalid.Briefly("line %d: %w", 3, io.EOF),
		"line 3: EOF":                             invalid.Plain("line %d: %w", 3, io.EOF),
	} {
		require.EqualError(t, err, text)
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		require.ErrorIs(t, err, io.EOF)
	}
}
