package main

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/provider"
)

func transcript(t *testing.T, input string, args ...string) (string, error) {
	var out strings.Builder
	err := run(t.Context(), args, strings.NewReader(input), &out)
	text, _, _ := strings.Cut(out.String(), "Session ")
	return text, err
}

func TestTheScriptNeedsNoKeyAndNoNetwork(t *testing.T) {
	for input, answers := range map[string]bool{"": true, "y\r\n": true, "n\n": false} {
		out, err := transcript(t, input)
		require.NoError(t, err)
		require.Equal(t, answers, strings.Contains(out, "<- 604800\nA week has 604800 seconds."), out)
	}
}

func TestARealAnswerIsPrintedLiveAndInPlayback(t *testing.T) {
	for vendor, name := range map[string]string{"anthropic": "anthropic-01-text", "openai": "openai-01-tool-turn2"} {
		body, err := os.ReadFile(testenv.Shared(t, "streams/"+name+".sse"))
		require.NoError(t, err)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body) }))
		args := []string{"-provider", vendor, "-base-url", server.URL, "-model", "m", "-db", filepath.Join(t.TempDir(), "agent.db"), "-yes"}
		live, err := transcript(t, "n\n", append(args, "Why?")...)
		server.Close()
		require.NoError(t, err)
		require.Regexp(t, `\[answer\]\n\S+`, live)

		replayed, err := transcript(t, "", append(args, "-mode", "playback", "Why?")...)
		require.NoError(t, err)
		require.Equal(t, live, replayed)
		_, err = transcript(t, "", append(args, "-mode", "playback", "How?")...)
		require.ErrorIs(t, err, provider.ErrPlaybackMiss)
	}
}
