package features

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/webhook"
	"github.com/eventhub-go/eventhub/workflow"
)

// layer is the log of the store that it wraps, and shows none of its other methods.
type layer struct{ eventhub.Store }

func (l layer) Unwrap() eventhub.Store { return l.Store }

// storeWith returns a store that has the log and only the interfaces named.
func storeWith(t *testing.T, names []string) eventhub.Store {
	all := eventhub.NewMemoryStore()
	var s eventhub.Store = struct{ eventhub.Store }{all}
	for _, name := range names {
		switch name {
		case "eventhub.Pruner":
			s = struct {
				layer
				eventhub.Pruner
			}{layer{s}, all}
		case "Leases":
			s = struct {
				layer
				store.Leases
			}{layer{s}, all}
		case "Consumers":
			s = struct {
				layer
				consumers
			}{layer{s}, all}
		case "Outbox":
			s = struct {
				layer
				store.Outbox
			}{layer{s}, all}
		case "Recordings":
			s = struct {
				layer
				recordings
			}{layer{s}, all}
		default:
			t.Fatalf("this test does not know the interface %s", name)
		}
	}
	return s
}

// Embedded under their own names, these would hide their methods of the same names.
type (
	consumers  = store.Consumers
	recordings = store.Recordings
)

// uses holds, by its row in the table, a use of each feature that needs only a store.
// One that would run for ever stops when it has done its first piece of work.
var uses = map[string]func(ctx context.Context, stop func(), hub *eventhub.Hub) error{
	"Hub.Prune, Retention": func(ctx context.Context, _ func(), hub *eventhub.Hub) error {
		_, err := hub.Prune(ctx, eventhub.Retention{MaxEvents: 1})
		return err
	},
	"consumer": func(ctx context.Context, stop func(), hub *eventhub.Hub) error {
		return consumer.Run(ctx, hub, consumer.Config{Name: "c", Handler: func(context.Context, eventhub.Envelope) error {
			stop()
			return nil
		}})
	},
	"webhook": func(ctx context.Context, stop func(), hub *eventhub.Hub) error {
		receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { stop() }))
		defer receiver.Close()
		sender, err := webhook.New(hub, webhook.Config{
			Allow:     []string{"127.0.0.1"},
			Endpoints: []webhook.Endpoint{{Name: "w", URL: receiver.URL, Secret: webhook.NewSecret()}},
		})
		if err != nil {
			return err
		}
		return sender.Run(ctx)
	},
	"conversation": func(ctx context.Context, stop func(), hub *eventhub.Hub) error {
		service, err := conversation.New(hub, func(context.Context, *conversation.Turn[int]) error {
			stop()
			return nil
		}, conversation.Config{Authorize: func(*http.Request, conversation.Key) error { return nil }})
		if err != nil {
			return err
		}
		key := conversation.Key{User: "u", Agent: "a", Thread: "t"}
		message := conversation.Event{Kind: conversation.UserMessage, RequestID: "r1", Text: "Hello"}
		if _, err := service.Submit(ctx, key, message); err != nil {
			return err
		}
		return service.Run(ctx)
	},
	"outbox": func(ctx context.Context, stop func(), hub *eventhub.Hub) error {
		if _, err := outbox.Add(ctx, hub, outbox.Draft{Session: "s", CheckpointID: "c", Type: "mail"}); err != nil {
			return err
		}
		return outbox.Run(ctx, hub, outbox.Config{Handlers: map[string]outbox.Handler{
			"mail": func(context.Context, outbox.Effect) error {
				stop()
				return nil
			},
		}})
	},
	"provider.Recorder": func(ctx context.Context, _ func(), hub *eventhub.Hub) error {
		recorder, err := provider.NewRecorder(hub.Store(), provider.RecorderConfig{Mode: provider.Live})
		if err != nil {
			return err
		}
		return recorder.Export(ctx, io.Discard)
	},
	"workflow": func(ctx context.Context, _ func(), hub *eventhub.Hub) error {
		rt, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
		if err != nil {
			return err
		}
		defer rt.Close(ctx)
		echo, err := workflow.New(rt, workflow.Definition[string, string]{
			Name: "echo",
			Init: func(input string) string { return input },
			Phases: []workflow.Phase[string]{{Name: "answer", Terminal: true, Do: workflow.Agent[string, string]{
				Name:     "bot",
				Provider: provider.ScriptFunc(func(provider.Request) provider.Reply { return provider.Reply{Text: "Hi"} }),
				Prompt:   func(state string) string { return state },
				Update:   func(_, answer string) string { return answer },
			}}},
		})
		if err != nil {
			return err
		}
		_, err = echo.Run(ctx, "Hello")
		return err
	},
}

// table returns the column "Needs" of package store's table, by feature.
func table(t *testing.T) map[string][]string {
	doc, err := os.ReadFile(filepath.Join(testenv.Root(), "store", "doc.go"))
	require.NoError(t, err)
	needs := map[string][]string{}
	columnGap := regexp.MustCompile(`  +`)
	for line := range strings.Lines(string(doc)) {
		row, inTable := strings.CutPrefix(strings.TrimSpace(line), "//\t")
		if inTable && !strings.HasPrefix(row, "Feature") {
			cells := columnGap.Split(row, -1)
			needs[cells[0]] = strings.Split(cells[1], ", ")
		}
	}
	return needs
}

func try(t *testing.T, feature string, interfaces []string) error {
	hub := eventhub.New(eventhub.Config{Store: storeWith(t, interfaces)})
	defer func() { assert.NoError(t, hub.Close(t.Context())) }()
	_, err := hub.Commit(t.Context(), "s", sample.Named("task.created"))
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	return uses[feature](ctx, stop, hub)
}

func TestEachFeatureNeedsJustWhatTheTableSays(t *testing.T) {
	rows := table(t)
	for feature := range uses {
		require.Contains(t, rows, feature)
	}
	for feature, needs := range rows {
		if slices.Contains(needs, "eventhub.Tx") {
			continue // these rows are about a transaction, not about the store
		}
		t.Run(feature, func(t *testing.T) {
			require.Contains(t, uses, feature)
			require.NoError(t, try(t, feature, needs))
			for i, missing := range needs {
				others := slices.Delete(slices.Clone(needs), i, i+1)
				assert.ErrorIs(t, try(t, feature, others), errors.ErrUnsupported, "without %s", missing)
			}
		})
	}
}
