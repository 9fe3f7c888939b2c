package limits

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/hubtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/webhook"
	"github.com/eventhub-go/eventhub/workflow"
	"github.com/eventhub-go/eventhub/workflow/workflowapi"
)

// endless reads as one character for ever.
type endless byte

func (e endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(e)
	}
	return len(p), nil
}

// blankLines is endless too, in lines that are not too long.
type blankLines struct{}

func (*blankLines) Read(p []byte) (int, error) {
	n, err := endless(' ').Read(p)
	p[0] = '\n'
	return n, err
}

func errorOf[T any](_ T, err error) error { return err }

func TestInputFarBeyondALimitIsRefusedCheaply(t *testing.T) {
	const size = 64 << 20
	ctx, hub := t.Context(), hubtest.New(t).Hub
	huge, deep := strings.Repeat("x", size), json.RawMessage(strings.Repeat("[", 100_000)+strings.Repeat("]", 100_000))
	hugeKey := "u:a:" + huge
	large := eventhub.ValueOf(huge[:17<<20])
	rt, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Playback})
	require.NoError(t, err)
	w, err := workflow.New(rt, workflow.Definition[string, string]{Name: "w", Phases: []workflow.Phase[string]{{Name: "end", Terminal: true}}})
	require.NoError(t, err)
	api, err := httpapi.New(hub, httpapi.Config{Authorize: httpapi.AllowAll, Routes: workflowapi.Routes(rt)})
	require.NoError(t, err)
	chat, err := conversation.New(hub, func(context.Context, *conversation.Turn[int]) error { return nil }, conversation.Config{Authorize: conversation.AllowAll})
	require.NoError(t, err)
	key, manyNames := conversation.Key{User: "u", Agent: "a", Thread: "t"}, slices.Repeat([]string{"a.*"}, 1<<20)
	request := func(method, target string, body io.Reader) error {
		r, answer := httptest.NewRequestWithContext(ctx, method, target, body), httptest.NewRecorder()
		r.Header.Set("Content-Type", "application/json")
		api.ServeHTTP(answer, r)
		return errors.New(answer.Body.String())
	}
	read := func(r io.Reader) error {
		for _, err := range eventhub.NewReader(r).All() {
			return err
		}
		return nil
	}
	publish := func(session string, event eventhub.Event) error { return errorOf(hub.Publish(ctx, session, event)) }
	handler := func(context.Context, eventhub.Envelope) error { return nil }

	for _, c := range []struct {
		what, cause string
		budget      uint64 // MiB that it may allocate, garbage included
		call        func() error
	}{
		{"event", "Config.MaxEventSize", 1, func() error { return publish("s", sample.Delta(huge)) }},
		{"session", "256", 1, func() error { return publish(huge, sample.Delta("x")) }},
		{"name", "256", 1, func() error { return publish("s", sample.Named(huge)) }},
		{"tenant", "256", 1, func() error { return errorOf(hub.Publish(eventhub.WithTenant(ctx, huge), "s", sample.Delta("x"))) }},
		{"key", "256", 1, func() error { return errorOf(hub.Commit(ctx, "s", sample.Delta("x"), eventhub.IdempotencyKey(huge))) }},
		{"nesting", "512", 2, func() error { return new(eventhub.Value).UnmarshalJSON(deep) }},
		{"nesting in ValueOf", "512", 4, func() error { return publish("s", eventhub.Custom{Name: "a.b", Data: eventhub.ValueOf(deep)}) }},
		{"filter", "128", 1, func() error { return errorOf(hub.Subscribe("s", eventhub.Filter{Names: manyNames}, handler)) }},
		{"filter text", "Filter.Contains", 1, func() error { return errorOf(hub.Subscribe("s", eventhub.Filter{Contains: []string{huge}}, handler)) }},
		{"cursor", "not a cursor", 1, func() error { return errorOf(eventhub.ParseCursor(huge)) }},
		{"line", "line 1", 128, func() error { return read(endless('x')) }},
		{"recordings", "longer than", 512, func() error {
			return errorOf(rt.Recorder().Import(ctx, io.MultiReader(strings.NewReader(`{"a":"`), endless('x'))))
		}},
		{"file of recordings", "256 MiB", 2, func() error { return errorOf(rt.Recorder().Import(ctx, &blankLines{})) }},
		{"body", "Config.MaxBodySize", 8, func() error { return request(http.MethodPost, "/sessions", endless(' ')) }},
		{"query", "128", 64, func() error { return request(http.MethodGet, "/log?types="+strings.Join(manyNames[:1<<18], ","), nil) }},
		{"consumer", "256", 1, func() error { return consumer.Run(ctx, hub, consumer.Config{Name: huge, Handler: handler}) }},
		{"concurrency", "4096", 1, func() error {
			return consumer.Run(ctx, hub, consumer.Config{Name: "c", Handler: handler, Concurrency: 1 << 30})
		}},
		{"endpoint", "over the limit", 65, func() error {
			return webhook.Run(ctx, hub, webhook.Config{Allow: []string{"example.com"}, Endpoints: []webhook.Endpoint{{Name: huge, URL: "https://example.com", Secret: webhook.NewSecret()}}})
		}},
		{"session key", "256", 1, func() error { return errorOf(conversation.ParseKey(hugeKey)) }},
		{"message", "MaxMessageSize", 1, func() error {
			return errorOf(chat.Submit(ctx, key, conversation.Event{Kind: conversation.UserMessage, RequestID: "r", Text: huge}))
		}},
		{"effect", "8388608", 1, func() error {
			return errorOf(outbox.Add(ctx, hub, outbox.Draft{Session: "s", CheckpointID: "c", Type: "t", Payload: large}))
		}},
		{"input", "Config.MaxEventSize", 128, func() error { return errorOf(rt.Start(ctx, "w", large)) }},
		{"run", "256", 2, func() error { return errorOf(w.Run(ctx, "", workflow.WithSession(huge[:1<<20]))) }},
	} {
		t.Run(c.what, func(t *testing.T) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			err := c.call()
			runtime.ReadMemStats(&after)
			require.Error(t, err)
			require.Less(t, len(err.Error()), 500)
			require.ErrorContains(t, err, c.cause)
			require.Less(t, after.TotalAlloc-before.TotalAlloc, c.budget<<20)
		})
	}
}
