package provider_test

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/modeltest"
	"github.com/eventhub-go/eventhub/provider/openai"
)

// oneByte keeps the socket from joining again what the server sent apart.
type oneByte struct{}

func (oneByte) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := http.DefaultTransport.RoundTrip(r)
	if err == nil {
		response.Body = struct {
			io.Reader
			io.Closer
		}{iotest.OneByteReader(response.Body), response.Body}
	}
	return response, err
}

func drip(body []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := range body {
			_, _ = w.Write(body[i : i+1])
			_ = http.NewResponseController(w).Flush()
		}
	}
}

func TestRealResponsesGiveTheirValuesLiveAndInPlayback(t *testing.T) {
	var expected map[string]struct {
		Text, Thinking, Stop, Error string
		OutputTokens                int64
		ToolCalls                   []provider.ToolCall
	}
	text, err := os.ReadFile(testenv.Shared(t, "streams/expected.json"))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &expected))
	require.Len(t, expected, 21)
	store := openStore(t)
	live, err := provider.NewRecorder(store, provider.RecorderConfig{Mode: provider.Live, RecordFailures: true})
	require.NoError(t, err)

	for name, want := range expected {
		body, err := os.ReadFile(testenv.Shared(t, "streams/"+name+".sse"))
		require.NoError(t, err)
		v := vendors[0]
		if strings.HasPrefix(name, "openai") {
			v = vendors[1]
		}
		for _, how := range []string{"whole", "bytes"} {
			t.Run(name+"/"+how, func(t *testing.T) {
				handler, client := modeltest.Stream(string(body)), &http.Client{}
				if how == "bytes" {
					handler, client.Transport = drip(body), oneByte{}
				}
				server := modeltest.Serve(t, handler)
				p, request := v.with(t, openai.Config{BaseURL: server.URL, APIKey: key, Client: client}), ask(t.Name())
				got := read(t, live.Stream(t.Context(), p, request, 1))
				if want.Error == "" {
					require.NoError(t, got.Err)
					assert.Positive(t, got.Usage.InputTokens)
				} else {
					require.ErrorContains(t, got.Err, want.Error)
				}
				assert.Equal(t, want.Text, got.Text)
				assert.Equal(t, want.Thinking, got.Thinking)
				assert.Equal(t, want.Stop, got.Stop.Raw)
				assert.Equal(t, want.OutputTokens, got.Usage.OutputTokens)
				assert.Equal(t, want.ToolCalls, append([]provider.ToolCall{}, got.Calls...))

				elsewhere := recorder(t, eventhub.NewMemoryStore(), provider.Playback)
				_, err := elsewhere.Import(t.Context(), strings.NewReader(export(t, live)))
				require.NoError(t, err)
				for _, playback := range []*provider.Recorder{recorder(t, store, provider.Playback), elsewhere} {
					again := read(t, playback.Stream(t.Context(), p, request, 1))
					assert.Equal(t, got.Events, again.Events)
					if want.Error != "" {
						require.EqualError(t, again.Err, got.Err.Error())
					}
				}
				assert.Len(t, server.Seen(), 1, "playback must not reach the server")
				require.NoError(t, live.Delete(t.Context(), list(t, live)[0].Hash))
			})
		}
	}
}
