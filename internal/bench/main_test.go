package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Each side fails unless it has handled all its events, so a short run checks
// the benchmarks without timing anything.
func TestEveryRowRuns(t *testing.T) {
	for _, r := range allRows() {
		t.Run(r.name, func(t *testing.T) {
			r.n, r.peerN = min(r.n, 200), min(r.n, 200)
			var out strings.Builder
			require.NoError(t, table(&out, []row{r}, 1))
			require.Contains(t, out.String(), "| "+r.name+" |")
		})
	}
}
