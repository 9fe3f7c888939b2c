package agui_test

import (
	"context"
	"iter"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/agui"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/workflow"
)

type query struct {
	Topic string `json:"topic"`
}

var search = workflow.NewTool("search", "", func(_ context.Context, q query) (string, error) { return "<" + q.Topic + ">", nil })

// beforeCalls is a model that runs a function between its text and each tool call.
type beforeCalls struct {
	do func()
	*provider.Scripted
}

func (m beforeCalls) Stream(ctx context.Context, request provider.Request) iter.Seq2[provider.Event, error] {
	return func(yield func(provider.Event, error) bool) {
		for event, err := range m.Scripted.Stream(ctx, request) {
			if _, isCall := event.(provider.ToolCall); isCall {
				m.do()
			}
			if !yield(event, err) {
				return
			}
		}
	}
}

// research has two agents whose first messages are open at the same time, and who
// give their tool calls the same ID.
func research() workflow.ForEach[doc, string, string] {
	var arrived sync.WaitGroup
	arrived.Add(2)
	return workflow.ForEach[doc, string, string]{
		Items:  func(d doc) []string { return strings.Fields(d.Prompt) },
		Prompt: func(_ doc, topic string) string { return topic },
		Update: func(d doc, _, found string) doc { return d.note(found) },
		Agent: workflow.Agent[doc, string]{Name: "scout", Tools: []workflow.Tool{search}, Provider: beforeCalls{
			func() { arrived.Done(); arrived.Wait() },
			provider.ScriptFunc(func(r provider.Request) provider.Reply {
				topic := r.Messages[0].Text()
				if len(r.Messages) > 1 {
					return provider.Reply{Text: "Found " + topic}
				}
				call := provider.ToolCall{ID: "call_1", Name: "search", Input: eventhub.ValueOf(query{topic})}
				return provider.Reply{Thinking: "Why " + topic + "?", Text: "Seeking " + topic, Calls: []provider.ToolCall{call}}
			}),
		}},
	}
}

func TestTheRealClientCompletesParallelAgentsAToolCallAndAnApproval(t *testing.T) {
	path, thread := filepath.Join(t.TempDir(), "events.db"), uuid.NewString()
	start := func() *node {
		store := must(sqlite.Open(t.Context(), path))(t)
		t.Cleanup(func() { assert.NoError(t, store.Close()) })
		return nodeOn(t, store, phases(research(), approval, writer(saying(provider.Reply{Text: "It is out 🐝"}))), config{})
	}

	first := start()
	asked := drive(t, order{Thread: thread, URL: first.server.URL, Say: "bees wasps"})
	assert.ElementsMatch(t, []string{
		"user: bees wasps",
		"reasoning: Why bees?", `assistant: Seeking bees search{"topic":"bees"}`, "tool: <bees>", "assistant: Found bees",
		"reasoning: Why wasps?", `assistant: Seeking wasps search{"topic":"wasps"}`, "tool: <wasps>", "assistant: Found wasps",
	}, asked.transcript())
	assert.JSONEq(t, `{"prompt":"bees wasps","notes":["Found bees","Found wasps"]}`, asked.State.String())
	assert.ElementsMatch(t, []string{"SUBAGENT_STARTED scout[0]", "SUBAGENT_STARTED scout[1]"}, asked.Events.of("SUBAGENT_STARTED").outline())
	beforeAnyEnd, _, _ := strings.Cut(strings.Join(asked.Events.outline(), "\n"), "TEXT_MESSAGE_END")
	assert.Equal(t, 2, strings.Count(beforeAnyEnd, "TEXT_MESSAGE_START"), "the messages overlap")
	require.Len(t, asked.Interrupts, 1)
	assert.Equal(t, "Publish bees wasps?", asked.Interrupts[0].Message)

	require.NoError(t, first.rt.Close(t.Context()))
	done := drive(t, order{Thread: thread, URL: start().server.URL, Resume: []entry{resolve(asked.Interrupts[0], `{"approved":true,"comment":", go"}`)}})
	assert.Equal(t, append(asked.transcript(), "assistant: It is out 🐝"), done.transcript())
	assert.JSONEq(t, `{"prompt":"bees wasps","notes":["Found bees","Found wasps","yes, go","It is out 🐝"]}`, done.State.String())
	assert.Equal(t, done.State, done.Result)
	assert.Empty(t, done.Interrupts)
}

func TestTheRealClientHoldsAConversation(t *testing.T) {
	model := provider.Script(
		provider.Reply{Text: "Hel", Err: provider.ErrRateLimited}, provider.Reply{Thinking: "Hm.", Text: "Hello."}, provider.Reply{Text: "Ada."})
	n := serve(t, newRuntime(t, eventhub.NewMemoryStore(), workflow.Config{}), workflow.Definition[agui.Input, agui.Input]{
		Phases: []workflow.Phase[agui.Input]{{Name: "chat", Terminal: true, Do: workflow.Agent[agui.Input, string]{
			Name: "bot", Provider: model, History: agui.Input.History, RetryDelay: 1,
		}}},
	}, agui.Config[agui.Input]{})

	thread := uuid.NewString()
	drive(t, order{Thread: thread, URL: n.server.URL, Say: "I am Ada."})
	second := drive(t, order{Thread: thread, URL: n.server.URL, Say: "Who am I?"})
	assert.Equal(t, []string{"user: I am Ada.", "assistant: Hel", "reasoning: Hm.", "assistant: Hello.", "user: Who am I?", "assistant: Ada."}, second.transcript())
	assert.Equal(t, []provider.Message{
		provider.UserMessage("I am Ada."), provider.AssistantMessage("Hello."), provider.UserMessage("Who am I?"),
	}, model.Requests()[2].Messages)
	assert.Equal(t, 2, n.sessions())
}

func TestTheRealClientGetsOnlyWhatItMissed(t *testing.T) {
	release := make(chan struct{})
	model := provider.Script(
		provider.Reply{Thinking: "Let me see.", Text: "One moment.", Calls: []provider.ToolCall{provider.Call("search", query{"bees"})}},
		provider.Reply{Text: "Bees “hum” a lot.", Wait: release})
	n := newNode(t, phases(writer(model, search)))

	thread := uuid.NewString()
	left := drive(t, order{Thread: thread, URL: n.server.URL, Say: "bees", RunID: "r", AbortAt: "“hum” "})
	require.Equal(t, "RUN_ERROR abort", left.Events.outline()[len(left.Events)-1])
	<-n.served
	close(release)
	back := drive(t, order{Thread: thread, URL: n.server.URL, RunID: "r"})
	assert.Equal(t, []string{
		"user: bees", "reasoning: Let me see.", `assistant: One moment. search{"topic":"bees"}`, "tool: <bees>", "assistant: Bees “hum” a lot.",
	}, back.transcript())
	assert.Len(t, model.Requests(), 2)
}

func TestTheRealClientGoesOnAfterAResumedRunHasFailed(t *testing.T) {
	n := newNode(t, phases(approval, writer(saying(provider.Reply{Err: provider.ErrInvalidRequest}))))
	o := order{Thread: uuid.NewString(), URL: n.server.URL, Say: "bees"}
	question := drive(t, o).Interrupts[0]

	o.Say, o.Resume = "", []entry{resolve(question, "true")}
	failed := drive(t, o)
	require.Equal(t, "failed", failed.Events.last().Code)
	require.Len(t, failed.Interrupts, 1, "the client keeps its interrupts after an error")

	o.Say, o.Resume = "wasps", []entry{cancel(question)}
	assert.Equal(t, "Publish wasps?", drive(t, o).Events.interrupt(t).Message)
}

func TestTheRealClientFollowsAStateWithKeysThatJavaScriptGuards(t *testing.T) {
	d := phases(writer(saying(provider.Reply{Text: "__proto__"})), approval)
	d.Handlers = []workflow.Handler[doc]{
		workflow.On(func(_ eventhub.AgentStarted, d doc) (doc, []eventhub.Event) {
			d.Counts = map[string]int{strings.Repeat("long ", 20): 1}
			return d, nil
		}),
		workflow.On(func(_ eventhub.AgentCompleted, d doc) (doc, []eventhub.Event) {
			d.Counts[d.Notes[0]]++
			return d, nil
		}),
	}
	report := drive(t, order{Thread: uuid.NewString(), URL: newNode(t, d).server.URL, Say: "bees"})
	assert.Contains(t, report.State.String(), `"__proto__":1`)
}
