package formats

import (
	"context"
	"iter"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

// This file is the application that wrote the fixtures, and goes on with them.

const fixtureSchema = "eventhub_fixture"

var chat = conversation.Key{User: "u", Agent: "a", Thread: "t"}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		require.NoError(t, err)
		return value
	}
}

func all[T any](t *testing.T, values iter.Seq2[T, error]) (list []T) {
	t.Helper()
	for value, err := range values {
		list = append(list, must(value, err)(t))
	}
	return list
}

func newHub(t *testing.T, store eventhub.Store) *eventhub.Hub {
	hub := eventhub.New(eventhub.Config{Store: store, Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() { assert.NoError(t, hub.Close(context.Background())) })
	return hub
}

func commitKeyed(t *testing.T, hub *eventhub.Hub) eventhub.Envelope {
	ctx := eventhub.WithActor(eventhub.WithTenant(t.Context(), "acme"), eventhub.Actor{Type: eventhub.ActorStaff, ID: "7"})
	ctx = eventhub.WithTrace(ctx, eventhub.Trace{Parent: "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01", State: "a=b"})
	return must(hub.Commit(ctx, "billing", sample.Named("invoice.sent"), eventhub.IdempotencyKey("invoice-1"), eventhub.WithPriority(eventhub.PriorityLow)))(t)
}

// consumeUntil runs the application's consumer up to and including an event.
func consumeUntil(t *testing.T, hub *eventhub.Hub, name string, handle func(eventhub.Envelope) error) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	require.NoError(t, consumer.Run(ctx, hub, consumer.Config{Name: "audit", KeepAttempts: 2, Handler: func(_ context.Context, env eventhub.Envelope) error {
		if env.Name() == name {
			cancel()
		}
		return handle(env)
	}}))
}

type draft struct {
	Topic, Text string
	Lookups     int
	Approved    bool
}

var (
	counted = eventhub.Define[int]("lookup.counted")
	approve = workflow.WithInputHandler(func(context.Context, eventhub.InputRequested) (eventhub.InputReceived, error) {
		return eventhub.InputReceived{Approved: new(true)}, nil
	})
	finished = draft{Topic: "bees", Text: strings.Repeat("z ", 350), Lookups: 1, Approved: true} // long enough for a snapshot
)

func essay(lookUp func(context.Context) error) workflow.Definition[string, draft] {
	model := provider.ScriptFunc(func(r provider.Request) provider.Reply {
		if len(r.Messages) == 1 {
			return provider.Reply{Thinking: "hm", Calls: []provider.ToolCall{provider.Call("look", map[string]string{"value": "bees"})}}
		}
		return provider.Reply{Text: finished.Text}
	})
	look := workflow.NewTool("look", "Looks up.", func(ctx context.Context, word string) (string, error) { return word, lookUp(ctx) })
	return workflow.Definition[string, draft]{
		Name: "essay",
		Init: func(topic string) draft { return draft{Topic: topic} },
		Phases: []workflow.Phase[draft]{
			{Name: "write", Next: "review", Do: workflow.Agent[draft, string]{
				Name: "writer", Provider: model, Tools: []workflow.Tool{look},
				Prompt: func(d draft) string { return d.Topic },
				Update: func(d draft, text string) draft { d.Text = text; return d },
			}},
			{Name: "review", Terminal: true, Do: workflow.Approval[draft]{
				Prompt: func(draft) string { return "Publish?" },
				Update: func(d draft, approved bool, _ string) draft { d.Approved = approved; return d },
			}},
		},
		Handlers: []workflow.Handler[draft]{
			workflow.On(func(_ eventhub.ToolResult, d draft) (draft, []eventhub.Event) {
				return d, []eventhub.Event{counted.New(1)}
			}),
			workflow.OnCustom(counted, func(n int, d draft) (draft, []eventhub.Event) { d.Lookups += n; return d, nil }),
		},
	}
}
