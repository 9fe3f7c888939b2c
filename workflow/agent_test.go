package workflow_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func textOf(events []eventhub.Envelope) (deltas []string) {
	for _, env := range events {
		if e, ok := env.Event.(eventhub.TextDelta); ok {
			deltas = append(deltas, e.Delta)
		}
	}
	return deltas
}

func TestTheModelIsToldWhatWentWrongWithItsTools(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		type sum struct {
			A int64 `json:"a" jsonschema:"the first number"`
			B int64 `json:"b,omitempty"`
		}
		add := workflow.NewTool("add", "Adds.", func(ctx context.Context, in sum) (int64, error) {
			if in.A < 0 {
				return 0, errors.New("too cold in " + workflow.SessionOf(ctx))
			}
			return in.A + in.B, nil
		})
		huge := workflow.NewTool("huge", "", func(_ context.Context, size int) (string, error) { return strings.Repeat("x", size), nil })
		model := provider.Script(provider.Reply{Usage: provider.Usage{InputTokens: 1, OutputTokens: 2}, Calls: []provider.ToolCall{
			provider.Call("add", sum{A: 9007199254740992, B: 1}), provider.Call("add", sum{A: -1}), provider.Call("add", query{"x"}),
			provider.Call("sub", sum{}), provider.Call("huge", map[string]int{"value": 5 << 20}),
		}}, provider.Reply{Text: "ok", Usage: provider.Usage{InputTokens: 10, OutputTokens: 20}, Delay: time.Second})
		must(define(n, onePhase[string](ask(model, add, huge))).Run(t.Context(), "x", workflow.WithSession("s")))(t)

		require.JSONEq(t, `{"type":"object","required":["a"],"additionalProperties":false,
			"properties":{"a":{"type":"integer","description":"the first number"},"b":{"type":"integer"}}}`, model.Requests()[0].Tools[0].Schema.String())
		results := last(model.Requests()[1].Messages).ToolResults()
		for i, want := range []string{"9007199254740993", "too cold in s", "does not fit the schema", `there is no tool \"sub\"`, "its result cannot be stored"} {
			require.Contains(t, results[i].Output.String(), want)
			require.Equal(t, i > 0, results[i].IsError)
		}
		require.Equal(t, eventhub.AgentCompleted{Agent: "a", Output: eventhub.ValueOf("ok"), DurationMs: 1000, Usage: eventhub.Usage{InputTokens: 11, OutputTokens: 22}},
			n.await("s", "agent:completed").Event)
	})
}

func TestOutputIsTypedAndValidated(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		type score struct{ Stars int }
		model := provider.Script(provider.Reply{Text: "Five!"}, provider.Reply{Text: `{"Stars": "5"}`}, provider.Reply{Text: `{"Stars": 9}`},
			provider.Reply{Text: "```json\n{\"Stars\": 5}\n```"}, provider.Reply{}, provider.Reply{Text: "{}"}, provider.Reply{Text: "[]"}, provider.Reply{Text: "1"})
		w := define(n, onePhase[int](workflow.Agent[int, score]{
			Name: "judge", Provider: model, Prompt: func(int) string { return "Rate it." },
			Update: func(_ int, s score) int { return s.Stars },
			Validate: func(s score) error {
				if s.Stars > 5 {
					return errors.New("at most 5 stars")
				}
				return nil
			},
		}))
		require.Equal(t, 5, must(w.Run(t.Context(), 0))(t).State)
		require.Contains(t, last(model.Requests()[3].Messages).Text(), "at most 5 stars")
		require.Contains(t, model.Requests()[0].OutputSchema.String(), `"Stars"`)
		_, err := w.Run(t.Context(), 0)
		require.ErrorIs(t, err, workflow.ErrOutput)
	})
}

func TestTransientErrorsAreRetriedAndTheTapeSaysSo(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		model := provider.Script(
			provider.Reply{Text: "half", Err: &provider.Error{Kind: provider.ErrRateLimited, RetryAfter: time.Minute}},
			provider.Reply{Text: "again", Err: provider.ErrAuthentication},
			provider.Reply{Text: "whole"},
		)
		var live []eventhub.Envelope
		w, began := define(n, onePhase[string](ask(model))), time.Now()
		result, err := w.Run(t.Context(), "x", workflow.WithObserver(eventhub.Observer{OnEvent: func(env eventhub.Envelope) { live = append(live, env) }}))
		require.ErrorIs(t, err, provider.ErrAuthentication)
		require.Equal(t, time.Minute, time.Since(began))
		require.Equal(t, []string{"half", "again"}, textOf(live))
		require.Equal(t, strings.Fields("agent:started text:delta agent:failed agent:started text:delta agent:failed phase:exited workflow:failed"), names(live[3:]))
		require.Equal(t, eventhub.AgentFailed{Agent: "a", Error: "provider: rate limited", WillRetry: true}, live[5].Event)
		require.Equal(t, []workflow.ProviderStatus{{Info: model.Info(), Calls: 2, Failures: 2, Error: "authentication failed"}}, n.Providers())

		require.Equal(t, "whole", must(w.Resume(t.Context(), result.Session))(t).State)
		require.Equal(t, strings.Fields("workflow:resumed phase:entered agent:started"), names(n.tape(result.Session)[len(live):][:3]))
	})
}

func TestRetriesEnd(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		model := provider.ScriptFunc(func(provider.Request) provider.Reply { return provider.Reply{Err: provider.ErrServer} })
		_, err := define(n, onePhase[string](ask(model))).Run(t.Context(), "x")
		require.ErrorIs(t, err, provider.ErrServer)
		require.Len(t, model.Requests(), 4)
	})
}

func TestPlaybackRepeatsARunWithoutTheModel(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		var calls atomic.Int32
		definition := workflow.Definition[string, []string]{Name: "w", Phases: []workflow.Phase[[]string]{
			{Name: "same", Route: func(s []string) string { return map[bool]string{true: "same", false: "end"}[len(s) < 6] }, Do: workflow.ForEach[[]string, int, string]{
				Agent: workflow.Agent[[]string, string]{Name: "a", Provider: provider.ScriptFunc(func(provider.Request) provider.Reply {
					n := calls.Add(1)
					return provider.Reply{Deltas: []string{fmt.Sprint(n, "\xf0\x9f"), "\x90", "\x9d"}, Delay: time.Duration(9-n) * time.Second}
				})},
				Items:  func([]string) []int { return make([]int, 3) },
				Prompt: func([]string, int) string { return "the same request" },
				Update: func(s []string, _ int, answer string) []string { return append(s, answer) },
			}},
			{Name: "end", Terminal: true},
		}}
		live := must(define(n, definition).Run(t.Context(), ""))(t)
		require.ElementsMatch(t, strings.Fields("1🐝 2🐝 3🐝 4🐝 5🐝 6🐝"), live.State)
		deltas := strings.Fields("1 2 3 4 5 6 🐝 🐝 🐝 🐝 🐝 🐝")
		require.ElementsMatch(t, deltas, textOf(n.tape(live.Session)))

		ci := newNode(t, eventhub.NewMemoryStore(), workflow.Config{Mode: provider.Playback})
		w := define(ci, definition)
		_, err := w.Run(t.Context(), "")
		require.ErrorIs(t, err, provider.ErrPlaybackMiss)
		require.ErrorContains(t, err, "the same request")
		var file bytes.Buffer
		require.NoError(t, n.Recorder().Export(t.Context(), &file))
		must(ci.Recorder().Import(t.Context(), &file))(t)
		replayed := must(w.Run(t.Context(), ""))(t)
		require.Equal(t, live.State, replayed.State)
		require.ElementsMatch(t, deltas, textOf(ci.tape(replayed.Session)))
		require.EqualValues(t, 6, calls.Load())
	})
}

func TestATurnThatSucceedsRenewsTheAttempts(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		failures := slices.Repeat([]provider.Reply{{Err: provider.ErrServer}}, 3)
		call := provider.Reply{Calls: []provider.ToolCall{provider.Call("t", struct{}{})}}
		model := provider.Script(slices.Concat(failures, []provider.Reply{call}, failures, []provider.Reply{{Text: "done"}})...)
		require.Equal(t, "done", must(define(n, onePhase[string](ask(model))).Run(t.Context(), "x"))(t).State)
	})
}

// pausingModel stops its first turn as Anthropic's API stops one that is to be continued.
type pausingModel struct{ *provider.Scripted }

func (m pausingModel) Stream(ctx context.Context, request provider.Request) iter.Seq2[provider.Event, error] {
	return func(yield func(provider.Event, error) bool) {
		result, err := provider.Collect(m.Scripted.Stream(ctx, request))
		if len(request.Messages) == 1 {
			result.Stop.Raw = "pause_turn"
		}
		yield(result, err)
	}
}

func TestAPausedTurnIsContinued(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		model := pausingModel{provider.Script(provider.Reply{Text: "Searching."}, provider.Reply{Text: "Found."})}
		require.Equal(t, "Found.", must(define(n, onePhase[string](ask(model))).Run(t.Context(), "x"))(t).State)
		require.Equal(t, "Searching.", last(model.Requests()[1].Messages).Text())
	})
}

func TestForEachPromptsDoNotSeeAnUpdateMadeInPlace(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		type answers = map[string]string
		echo := provider.ScriptFunc(func(r provider.Request) provider.Reply { return provider.Reply{Text: r.Messages[0].Text()} })
		w := define(n, onePhase[answers](workflow.ForEach[answers, string, string]{
			Agent: workflow.Agent[answers, string]{Name: "a", Provider: echo}, Parallel: 1,
			Items:  func(answers) []string { return []string{"x", "y"} },
			Prompt: func(s answers, _ string) string { return fmt.Sprint(len(s)) },
			Update: func(s answers, item, answer string) answers { s[item] = answer; return s },
		}))
		require.Equal(t, answers{"x": "0", "y": "0"}, must(w.Run(t.Context(), answers{}))(t).State)
	})
}
