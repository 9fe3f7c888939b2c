package ctxrun_test

import (
	"context"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/hub/ctxrun"
)

func TestAContextKeepsItsValueAndItsParent(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	var values ctxrun.Values[int]
	var contexts []context.Context
	parents := [...]*ctxrun.Parent[int]{{Context: t.Context()}, {Context: ended}}
	for i := range 5000 {
		value := values.Add(i)
		contexts = append(contexts, parents[0].With(value), parents[1].With(value))
	}
	runtime.GC()
	for i, ctx := range contexts {
		require.Equal(t, new(i/2), ctx.Value(ctxrun.Key[int]{}))
		require.Equal(t, i%2 == 1, ctx.Err() != nil)
		require.Nil(t, ctx.Value(ctxrun.Key[string]{}))
	}
}
