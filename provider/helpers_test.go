package provider_test

import (
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/anthropic"
	"github.com/eventhub-go/eventhub/provider/internal/modeltest"
	"github.com/eventhub-go/eventhub/provider/openai"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var (
	ask  = modeltest.Ask
	read = modeltest.Read
)

const key = "sk-made-up-0123456789"

// vendor writes streams in one of the two formats.
type vendor struct {
	name string
	// text has one delta for each of the given JSON strings, without their quotes.
	text func(deltas ...string) string
	// call has a text delta, and then a tool call with the given input.
	call func(input, stop string) string
	// toolStop and lengthStop are stop reasons.
	toolStop, lengthStop string
}

var vendors = []vendor{{
	name: "anthropic", toolStop: "tool_use", lengthStop: "max_tokens",
	text: func(deltas ...string) string {
		data := []string{`{"type":"content_block_start","index":0,"content_block":{"type":"text","text":""}}`}
		for _, delta := range deltas {
			data = append(data, `{"type":"content_block_delta","index":0,"delta":{"type":"text_delta","text":"`+delta+`"}}`)
		}
		return modeltest.Events(append(data, `{"type":"message_delta","delta":{"stop_reason":"end_turn"}}`, `{"type":"message_stop"}`)...)
	},
	call: func(input, stop string) string {
		return modeltest.Events(
			`{"type":"content_block_start","index":0,"content_block":{"type":"text","text":"On it"}}`,
			`{"type":"content_block_start","index":1,"content_block":{"type":"tool_use","id":"t1","name":"pay","input":{}}}`,
			`{"type":"content_block_delta","index":1,"delta":{"type":"input_json_delta","partial_json":"`+input+`"}}`,
			`{"type":"content_block_stop","index":1}`,
			`{"type":"message_delta","delta":{"stop_reason":"`+stop+`"}}`, `{"type":"message_stop"}`)
	},
}, {
	name: "openai", toolStop: "tool_calls", lengthStop: "length",
	text: func(deltas ...string) string {
		var data []string
		for _, delta := range deltas {
			data = append(data, `{"choices":[{"delta":{"content":"`+delta+`"}}]}`)
		}
		return modeltest.Events(append(data, `{"choices":[{"delta":{},"finish_reason":"stop"}]}`, `[DONE]`)...)
	},
	call: func(input, stop string) string {
		return modeltest.Events(`{"choices":[{"delta":{"content":"On it"}}]}`,
			`{"choices":[{"delta":{"tool_calls":[{"index":0,"id":"t1","function":{"name":"pay","arguments":"`+input+`"}}]}}]}`,
			`{"choices":[{"delta":{},"finish_reason":"`+stop+`"}]}`)
	},
}}

func eachVendor(t *testing.T, test func(*testing.T, vendor)) {
	for _, v := range vendors {
		t.Run(v.name, func(t *testing.T) { test(t, v) })
	}
}

func (v vendor) new(config openai.Config) (provider.Provider, error) {
	if v.name == "anthropic" {
		return anthropic.New(anthropic.Config(config))
	}
	return openai.New(config)
}

func (v vendor) with(t testing.TB, config openai.Config) provider.Provider {
	t.Helper()
	require.Contains(t, config.BaseURL, "127.0.0.1")
	config.Model = "m"
	p, err := v.new(config)
	require.NoError(t, err)
	return p
}

func (v vendor) at(t testing.TB, server *modeltest.Server) provider.Provider {
	return v.with(t, openai.Config{BaseURL: server.URL, APIKey: key})
}

// canned returns a provider that gets body without a connection.
func (v vendor) canned(t testing.TB, body string) provider.Provider {
	return v.with(t, openai.Config{BaseURL: "http://127.0.0.1", Client: modeltest.Canned([]byte(body))})
}

func openStore(t *testing.T) eventhub.Store {
	t.Helper()
	store, err := sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "events.db"))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func recorder(t testing.TB, store eventhub.Store, mode provider.Mode) *provider.Recorder {
	t.Helper()
	r, err := provider.NewRecorder(store, provider.RecorderConfig{Mode: mode, Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	return r
}

func export(t testing.TB, r *provider.Recorder) string {
	t.Helper()
	var file strings.Builder
	require.NoError(t, r.Export(t.Context(), &file))
	return file.String()
}

func list(t testing.TB, r *provider.Recorder) []provider.Recording {
	t.Helper()
	all, err := r.List(t.Context(), provider.Key{}, 0)
	require.NoError(t, err)
	return all
}
