package main

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

// Each side fails unless it has handled all its events, so a short run checks
// the benchmarks without timing anything.
func TestEveryRowRuns(t *testing.T) {
	for _, r := range allRows() {
		t.Run(r.name, func(t *testing.T) {
			r.n, r.peerN = min(r.n, 200), min(r.n, 200)
			var out strings.Builder
			err := table(&out, []row{r}, 1)
			if errors.Is(err, pgtest.ErrNotInstalled) {
				testenv.Lacks(t, err.Error())
			}
			require.NoError(t, err)
			require.Contains(t, out.String(), "| "+r.name+" |")
		})
	}
}

func TestTheScaleTableRuns(t *testing.T) {
	var out strings.Builder
	require.NoError(t, scaleTable(&out, rareEvery))
	require.Contains(t, out.String(), "bytes per event")
}
