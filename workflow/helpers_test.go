package workflow_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// node is one process's hub and runtime.
type node struct {
	*workflow.Runtime
	t   *testing.T
	hub *eventhub.Hub
}

func newNode(t *testing.T, store eventhub.Store, config workflow.Config) *node {
	t.Helper()
	return newNodeOn(t, eventhub.Config{Store: store}, config)
}

func newNodeOn(t *testing.T, hubConfig eventhub.Config, config workflow.Config) *node {
	t.Helper()
	hubConfig.Logger = slog.New(slog.DiscardHandler)
	hub := eventhub.New(hubConfig)
	if config.Mode == "" {
		config.Mode = provider.Live
	}
	rt, err := workflow.NewRuntime(hub, config)
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, rt.Close(context.Background()))
		assert.NoError(t, hub.Close(context.Background()))
	})
	return &node{rt, t, hub}
}

func inBubble(t *testing.T, test func(*testing.T, *node)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newNode(t, eventhub.NewMemoryStore(), workflow.Config{})) })
}

// peer returns another node on the same store.
func (n *node) peer() *node { return newNode(n.t, n.hub.Store(), workflow.Config{}) }

func (n *node) serve() {
	done := make(chan error)
	go func() { done <- n.Serve(n.t.Context()) }()
	n.t.Cleanup(func() { assert.NoError(n.t, <-done) })
}

func (n *node) tape(session string, names ...string) (events []eventhub.Envelope) {
	n.t.Helper()
	for env, err := range n.hub.History(n.t.Context(), eventhub.Filter{Session: session, Names: names}, eventhub.Cursor{}) {
		require.NoError(n.t, err)
		events = append(events, env)
	}
	return events
}

// await returns the session's first stored event of that name.
func (n *node) await(session, name string) eventhub.Envelope {
	n.t.Helper()
	for env, err := range n.hub.Follow(n.t.Context(), eventhub.Filter{Session: session, Names: []string{name}}, eventhub.Cursor{}) {
		require.NoError(n.t, err)
		return env
	}
	return eventhub.Envelope{}
}

func (n *node) info(session string) workflow.Info { return must(n.Info(n.t.Context(), session))(n.t) }

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		require.NoError(t, err)
		return value
	}
}

func define[I, S any](n *node, definition workflow.Definition[I, S]) *workflow.Workflow[I, S] {
	n.t.Helper()
	return must(workflow.New(n.Runtime, definition))(n.t)
}

func names(events []eventhub.Envelope) (list []string) {
	for _, env := range events {
		list = append(list, env.Name())
	}
	return list
}

func last[T any](list []T) T { return list[len(list)-1] }

func decoded[T any](t *testing.T, value eventhub.Value) (typed T) {
	t.Helper()
	require.NoError(t, value.Decode(&typed))
	return typed
}

func approve(context.Context, eventhub.InputRequested) (eventhub.InputReceived, error) {
	return eventhub.InputReceived{Approved: new(true)}, nil
}

// ask is an agent whose prompt is the state, and whose answer becomes the state.
func ask(model provider.Provider, tools ...workflow.Tool) workflow.Agent[string, string] {
	return workflow.Agent[string, string]{
		Name: "a", Provider: model, Tools: tools,
		Prompt: func(s string) string { return s },
		Update: func(_, answer string) string { return answer },
	}
}

func onePhase[S any](step workflow.Step[S]) workflow.Definition[S, S] {
	return workflow.Definition[S, S]{Name: "w", Phases: []workflow.Phase[S]{{Name: "only", Do: step, Terminal: true}}}
}

// The rest is a workflow that uses every part of the engine.

type report struct {
	Topic    string
	Parts    []string
	Texts    []string
	Lookups  int
	Ticks    int
	Title    string
	Approved bool
}

var tick = eventhub.Define[int]("clock.ticked")

// world is what the workflow has done outside of its tape.
type world struct {
	mu   sync.Mutex
	log  []string
	tell func(string)
}

func (w *world) did(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.log = append(w.log, fmt.Sprintf(format, args...)); w.tell != nil {
		w.tell(last(w.log))
	}
}

func (w *world) deeds(prefix string) []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.log), func(deed string) bool { return !strings.HasPrefix(deed, prefix) })
}

func (w *world) model() provider.Provider {
	return provider.ScriptFunc(func(r provider.Request) provider.Reply {
		prompt, results := r.Messages[0].Text(), last(r.Messages).ToolResults()
		w.did("model %s %d", prompt, len(r.Messages))
		switch {
		case strings.HasPrefix(prompt, "plan"):
			return provider.Reply{Text: `{"value": ["x", "y", "z"]}`}
		case strings.HasPrefix(prompt, "title"):
			return provider.Reply{Text: "On " + prompt}
		case results == nil:
			return provider.Reply{Thinking: "hm", Calls: []provider.ToolCall{provider.Call("look", query{prompt + "1"}), provider.Call("look", query{prompt + "2"})}}
		}
		return provider.Reply{Text: fmt.Sprint(results[0].Output, results[1].Output)}
	})
}

type query struct{ Text string }

func (w *world) definition() workflow.Definition[string, report] {
	model := w.model()
	look := workflow.NewTool("look", "", func(ctx context.Context, q query) (string, error) {
		w.did("tool %s", workflow.IdempotencyKey(ctx))
		return strings.ToUpper(q.Text), nil
	})
	return workflow.Definition[string, report]{
		Name: "report",
		Init: func(topic string) report { return report{Topic: topic} },
		Phases: []workflow.Phase[report]{
			{Name: "plan", Next: "write", Do: workflow.Agent[report, []string]{
				Name: "planner", Provider: model,
				Prompt: func(r report) string { return "plan " + r.Topic },
				Update: func(r report, parts []string) report { r.Parts = parts; return r },
			}},
			{Name: "write", Next: "wait", Do: workflow.ForEach[report, string, string]{
				Agent: workflow.Agent[report, string]{Name: "writer", Provider: model, Tools: []workflow.Tool{look}}, Parallel: 2,
				Items:  func(r report) []string { return r.Parts },
				Prompt: func(r report, part string) string { return fmt.Sprint(part, len(r.Texts), r.Lookups) },
				Update: func(r report, _, text string) report { r.Texts = append(r.Texts, text); return r },
			}},
			{Name: "wait", Next: "review"},
			{Name: "review", Next: "done", Do: workflow.Approval[report]{
				Prompt: func(report) string { return "Publish?" },
				Update: func(r report, approved bool, _ string) report { r.Approved = approved; return r },
			}},
			{Name: "done", Terminal: true, Do: workflow.Agent[report, string]{
				Name: "titler", Provider: model,
				Prompt: func(r report) string { return fmt.Sprint("title ", r.Lookups) },
				Update: func(r report, title string) report { r.Title = title; return r },
			}},
		},
		Handlers: []workflow.Handler[report]{
			workflow.On(func(_ eventhub.ToolResult, r report) (report, []eventhub.Event) {
				r.Lookups++
				return r, []eventhub.Event{tick.New(1)}
			}),
			workflow.OnCustom(tick, func(n int, r report) (report, []eventhub.Event) {
				if r.Ticks++; n == 0 {
					return r, nil
				}
				return r, []eventhub.Event{tick.New(n - 1), tick.New(n - 1)}
			}),
		},
	}
}

var finalReport = report{
	Topic: "bees", Parts: []string{"x", "y", "z"}, Lookups: 6, Ticks: 18, Title: "On title 6", Approved: true,
	Texts: []string{`"X0 01" "X0 02"`, `"Y0 01" "Y0 02"`, `"Z0 01" "Z0 02"`},
}
