package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

func TestEverySubscriberSeesTheWholeRealTape(t *testing.T) {
	tape, db := testenv.Shared(t, "tapes/agent-runs.jsonl"), filepath.Join(t.TempDir(), "events.db")
	seen, err := replay(t.Context(), tape, db)
	require.NoError(t, err)

	lines, err := os.ReadFile(tape)
	require.NoError(t, err)
	var want []eventhub.ID
	for _, match := range regexp.MustCompile(`(?m)^\{"id":"([^"]+)"`).FindAllSubmatch(lines, -1) {
		var id eventhub.ID
		require.NoError(t, id.UnmarshalText(match[1]))
		want = append(want, id)
	}
	require.Len(t, want, 658)
	require.Equal(t, want, seen.observer)
	require.Equal(t, want, seen.broadcast)
	require.Equal(t, want, seen.store)

	data, err := os.ReadFile(testenv.Shared(t, "streams/expected.json"))
	require.NoError(t, err)
	var expected map[string]struct{ Text string }
	require.NoError(t, json.Unmarshal(data, &expected))
	require.Len(t, seen.text, 20)
	for session, text := range seen.text {
		require.Contains(t, expected, session)
		require.Equal(t, expected[session].Text, text, session)
	}

	again, err := replay(t.Context(), tape, db)
	require.NoError(t, err)
	var out strings.Builder
	again.print(&out)
	require.Contains(t, out.String(), "observer 658, broadcast 658, store 0 events")
}

func TestABadLineIsNamed(t *testing.T) {
	tape := filepath.Join(t.TempDir(), "tape.jsonl")
	require.NoError(t, os.WriteFile(tape, []byte("\n{\"name\":\"task.created\"}\n"), 0o600))
	_, err := replay(t.Context(), tape, ":memory:")
	require.ErrorContains(t, err, "tape.jsonl: eventhub: line 2:")
}
