package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/openai"
)

func providerRows() []row {
	return []row{
		{
			name: "Model delta, read from loopback and recorded",
			ours: modelDeltas(provider.Live),
			n:    50_000,
		},
		{
			name: "Model delta, played back",
			ours: modelDeltas(provider.Playback),
			n:    50_000,
		},
	}
}

// The stream of the fake model server, in the format of Chat Completions.
const (
	deltaText  = "twelve bytes"
	deltaChunk = `data: {"id":"chatcmpl-0123456789abcdefghijklmnopqrs","object":"chat.completion.chunk",` +
		`"created":1800000000,"model":"bench",` +
		`"choices":[{"index":0,"delta":{"content":"` + deltaText + `"},"logprobs":null,"finish_reason":null}],` +
		`"usage":null}` + "\n\n"
	lastChunks = `data: {"choices":[{"finish_reason":"stop"}]}` + "\n\ndata: [DONE]\n\n"
)

// modelDeltas records an answer of n deltas, and then times the same call in mode.
func modelDeltas(mode provider.Mode) side {
	return func(_ string, n int) (result, error) {
		body := strings.Repeat(deltaChunk, n) + lastChunks
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, body) // the client notices a short answer
		}))
		defer server.Close()
		model, err := openai.New(openai.Config{Model: "bench", BaseURL: server.URL})
		if err != nil {
			return result{}, err
		}

		store := eventhub.NewMemoryStore()
		request := provider.Request{Messages: []provider.Message{provider.UserMessage("Go on.")}}
		call := func(mode provider.Mode) error {
			recorder, err := provider.NewRecorder(store, provider.RecorderConfig{Mode: mode})
			if err != nil {
				return err
			}
			answer, err := provider.Collect(recorder.Stream(context.Background(), model, request, 1))
			if err != nil {
				return err
			}
			if got := len(answer.Message.Text()) / len(deltaText); got != n {
				return fmt.Errorf("%d of %d deltas arrived", got, n)
			}
			return nil
		}
		if err := call(provider.Live); err != nil {
			return result{}, err
		}
		return timed(n, func() error { return call(mode) })
	}
}
