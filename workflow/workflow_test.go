package workflow_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/hubtest"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestARunLeavesItsTape(t *testing.T) {
	hub := hubtest.New(t)
	rt := must(workflow.NewRuntime(hub.Hub, workflow.Config{Mode: provider.Live}))(t)
	w := must(workflow.New(rt, onePhase[string](ask(provider.Script(provider.Reply{Thinking: "hm", Text: "Hi there"})))))(t)
	result := must(w.Run(t.Context(), "Hello", workflow.WithSession("s")))(t)
	assert.Equal(t, "Hi there", result.State)
	assert.Equal(t, "only", result.ExitPhase)
	var tape []eventhub.Envelope
	for env, err := range result.Events(t.Context()) {
		tape = append(tape, must(env, err)(t))
	}
	require.Equal(t, strings.Fields(`workflow:started state:updated phase:entered agent:started thinking:delta text:delta text:delta
		agent:completed state:updated phase:exited workflow:completed`), names(tape))
	hub.Expect(eventhub.WorkflowCompleted{SessionID: "s", FinalState: eventhub.ValueOf("Hi there"), ExitPhase: "only"})

	_, err := w.Run(t.Context(), "Again", workflow.WithSession("s"))
	require.ErrorIs(t, err, workflow.ErrExists)
	require.Equal(t, result, must(w.Resume(t.Context(), "s"))(t))
}

func TestEveryEventHasItsCauseAndTheCallersTenant(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		actor := eventhub.Actor{Type: eventhub.ActorStaff, ID: "7"}
		ctx := eventhub.WithActor(eventhub.WithTenant(t.Context(), "acme"), actor)
		result := must(define(n, new(world).definition()).Run(ctx, "bees", workflow.WithInputHandler(approve)))(t)
		require.Equal(t, finalReport, result.State)
		earlier := map[eventhub.ID]bool{}
		for i, env := range n.tape(result.Session) {
			require.Equal(t, i > 0, earlier[env.CausedBy], env.Name())
			require.Equal(t, "acme", env.Tenant)
			require.Equal(t, actor, env.Actor)
			earlier[env.ID] = true
		}
	})
}

func TestRunReturnsAfterItsObserverHasSeenEveryWholeState(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		var seen []eventhub.Envelope
		var states []eventhub.Value
		result := must(define(n, new(world).definition()).Run(t.Context(), "bees", workflow.WithInputHandler(approve), workflow.WithObserver(eventhub.Observer{
			OnEvent: func(env eventhub.Envelope) {
				seen = append(seen, env)
				time.Sleep(2 * time.Second)
				panic("a failing observer")
			},
			OnStateChanged: func(e eventhub.StateUpdated) { states = append(states, e.State) },
			OnToolCalled:   func(eventhub.ToolCalled) { runtime.Goexit() },
		})))(t)
		require.ElementsMatch(t, names(n.tape(result.Session)), names(seen))
		updates := n.tape(result.Session, "state:updated")
		require.Len(t, states, len(updates))
		for i, env := range updates {
			require.JSONEq(t, must(workflow.StateAt(t.Context(), n.hub, result.Session, env.Position))(t).String(), states[i].String())
		}
		require.Equal(t, finalReport, decoded[report](t, last(states)))
	})
}

func counter(until func(int) bool) workflow.Definition[int, int] {
	return workflow.Definition[int, int]{Name: "counter", Until: until, Handlers: []workflow.Handler[int]{
		workflow.On(func(_ eventhub.WorkflowStarted, n int) (int, []eventhub.Event) {
			return n, []eventhub.Event{tick.New(1)}
		}),
		workflow.OnCustom(tick, func(by, n int) (int, []eventhub.Event) { return n + by, []eventhub.Event{tick.New(by)} }),
	}}
}

func TestAStepLimitEndsARunawayLoop(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		definition := counter(func(n int) bool { return n == 700 })
		definition.MaxSteps = 600
		result, err := define(n, definition).Run(t.Context(), 0)
		require.ErrorIs(t, err, workflow.ErrStepLimit)
		require.Equal(t, 599, result.State)
		require.Contains(t, n.info(result.Session).Error, "600 (Definition.MaxSteps)")

		definition.MaxSteps = 800
		require.Equal(t, 700, must(define(n.peer(), definition).Resume(t.Context(), result.Session))(t).State)
	})
}

func TestWhatGoesWrongEndsTheTape(t *testing.T) {
	handle := func(f func() []eventhub.Event) workflow.Definition[string, string] {
		return workflow.Definition[string, string]{Name: "w", Until: func(string) bool { return false }, Handlers: []workflow.Handler[string]{
			workflow.On(func(_ eventhub.WorkflowStarted, s string) (string, []eventhub.Event) { return s, f() }),
		}}
	}
	emit := func(events ...eventhub.Event) workflow.Definition[string, string] {
		return handle(func() []eventhub.Event { return events })
	}
	useTool := func(f func()) workflow.Definition[string, string] {
		model := provider.ScriptFunc(func(provider.Request) provider.Reply {
			return provider.Reply{Calls: []provider.ToolCall{provider.Call("t", struct{}{})}}
		})
		return onePhase[string](ask(model, workflow.NewTool("t", "", func(context.Context, struct{}) (int, error) { f(); return 0, nil })))
	}
	reply := func(r provider.Reply) workflow.Definition[string, string] {
		return onePhase[string](ask(provider.Script(r)))
	}
	question := eventhub.InputRequested{ID: "q", Type: eventhub.InputApproval}
	for want, definition := range map[string]workflow.Definition[string, string]{
		"can make no progress: after clock.ticked": emit(tick.New(1)),
		"out of luck":                     emit(eventhub.WorkflowFailed{Error: "out of luck"}),
		"not a eventhub.TextDelta":        emit(eventhub.TextDelta{}),
		`named "agent:turn"`:              emit(eventhub.Custom{Name: "agent:turn"}),
		"not a <nil>":                     emit(nil),
		"Config.MaxEventSize":             emit(eventhub.Custom{Name: "a.b", Data: eventhub.ValueOf(strings.Repeat("x", 5<<20))}),
		"while it is still open":          emit(question, question),
		"has no options":                  emit(eventhub.InputRequested{Type: eventhub.InputChoice}),
		"panic: in a handler":             handle(func() []eventhub.Event { panic("in a handler") }),
		"failed: panic: runtime.Goexit":   handle(func() []eventhub.Event { runtime.Goexit(); return nil }),
		`agent "a": panic: in a tool`:     useTool(func() { panic("in a tool") }),
		`agent "a": panic: runtime.Goexi`: useTool(runtime.Goexit),
		"25 turns (Agent.MaxTurns)":       useTool(func() {}),
		"refused to answer":               reply(provider.Reply{Text: "No.", Stop: provider.StopRefusal}),
		"Options.MaxTokens":               reply(provider.Reply{Thinking: "so", Stop: provider.StopMaxTokens}),
		`leads to "nowhere"`: {Name: "w", Phases: []workflow.Phase[string]{
			{Name: "a", Route: func(string) string { return "nowhere" }}, {Name: "b", Terminal: true},
		}},
	} {
		t.Run(want, func(t *testing.T) {
			inBubble(t, func(t *testing.T, n *node) {
				result, err := define(n, definition).Run(t.Context(), "x")
				require.ErrorContains(t, err, want)
				failed, ok := last(n.tape(result.Session)).Event.(eventhub.WorkflowFailed)
				require.True(t, ok)
				require.Contains(t, err.Error(), failed.Error)
				require.False(t, failed.Canceled)
			})
		})
	}
}

func TestCancellationEndsTheTapeEvenIfAToolIgnoresIt(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		stuck := workflow.NewTool("t", "", func(context.Context, struct{}) (int, error) { <-t.Context().Done(); return 0, nil })
		model := provider.Script(provider.Reply{Calls: []provider.ToolCall{provider.Call("t", struct{}{})}})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		result, err := define(n, onePhase[string](ask(model, stuck))).Run(ctx, "x")
		require.ErrorIs(t, err, context.DeadlineExceeded)
		tape := n.tape(result.Session)
		require.Equal(t, []string{"tool:called", "agent:failed", "phase:exited", "workflow:failed"}, names(tape[len(tape)-4:]))
		require.Equal(t, eventhub.WorkflowFailed{SessionID: result.Session, Error: "context deadline exceeded", Canceled: true}, last(tape).Event)
	})
}

func TestAnOutageDelaysOnlyWhatMustBeDurable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := faulty.New()
		n := newNode(t, store, workflow.Config{})
		var deltas, calls atomic.Int32
		tool := workflow.NewTool("t", "", func(context.Context, struct{}) (int32, error) { return calls.Add(1), nil })
		model := provider.Script(provider.Reply{Text: "a b c", Delay: time.Second, Calls: []provider.ToolCall{provider.Call("t", struct{}{})}}, provider.Reply{Text: "done"})
		time.AfterFunc(time.Millisecond, func() { store.Down.Store(true) })
		time.AfterFunc(time.Hour, func() {
			assert.EqualValues(t, 3, deltas.Load())
			assert.Zero(t, calls.Load(), "a tool ran before its call was stored")
			store.LoseAnswers.Store(2)
			store.Down.Store(false)
		})
		observer := eventhub.Observer{OnTextDelta: func(eventhub.TextDelta) { deltas.Add(1) }}
		result := must(define(n, onePhase[string](ask(model, tool))).Run(t.Context(), "x", workflow.WithObserver(observer)))(t)
		require.Equal(t, "done", result.State)
		require.Len(t, n.tape(result.Session, "tool:*", "text:delta"), 6)
	})
}

func TestARunCanceledInAnOutageReturnsAndEndsItsTapeLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := faulty.New()
		n := newNode(t, store, workflow.Config{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		time.AfterFunc(time.Millisecond, func() { store.Down.Store(true) })
		result, err := define(n, onePhase[string](ask(provider.Script(provider.Reply{Text: "x", Delay: time.Hour})))).Run(ctx, "x")
		require.ErrorIs(t, err, context.DeadlineExceeded)
		store.Down.Store(false)
		n.await(result.Session, "workflow:failed")
	})
}

func TestParallelAgentsLoseNoUpdate(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		definition := workflow.Definition[int, map[string]int]{
			Name:  "w",
			Init:  func(int) map[string]int { return map[string]int{} },
			Until: func(s map[string]int) bool { return s["sum"] == 20*19/2 && len(s) == 21 },
		}
		for i := range 21 {
			definition.Agents = append(definition.Agents, workflow.Agent[map[string]int, int]{
				Name: fmt.Sprint(i), ActivatesOn: []string{"workflow:started"},
				When:     func(map[string]int) bool { return i < 20 },
				Provider: provider.Script(provider.Reply{Text: fmt.Sprintf(`{"value": %d}`, i), Delay: time.Second}),
				Prompt:   func(map[string]int) string { return fmt.Sprint(i) },
				Update:   func(s map[string]int, n int) map[string]int { s["sum"] += n; s[fmt.Sprint(i)] = n; return s },
			})
		}
		began := time.Now()
		result := must(define(n, definition).Run(t.Context(), 0))(t)
		require.Equal(t, 2*time.Second, time.Since(began), "the agents stream at the same time")
		require.Len(t, n.tape(result.Session, "agent:started"), 20)
	})
}

func TestForEachIsBoundedAndUpdatesInOrder(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		model := provider.ScriptFunc(func(r provider.Request) provider.Reply {
			prompt := r.Messages[0].Text()
			return provider.Reply{Text: prompt, Delay: time.Duration('z'-prompt[0]) * time.Second}
		})
		w := define(n, onePhase[string](workflow.ForEach[string, string, string]{
			Agent: workflow.Agent[string, string]{Name: "a", Provider: model}, Parallel: 3,
			Items:  func(s string) []string { return strings.Split(s, "") },
			Prompt: func(_, item string) string { return item },
			Update: func(s, _, answer string) string { return s + answer },
		}))
		result := must(w.Run(t.Context(), "axbyczd"))(t)
		require.Equal(t, "axbyczdaxbyczd", result.State)
		working, most := 0, 0
		for _, name := range names(n.tape(result.Session, "agent:*")) {
			working += map[string]int{"agent:started": 1, "agent:completed": -1}[name]
			most = max(most, working)
		}
		require.Equal(t, 3, most)
		require.Empty(t, must(w.Run(t.Context(), ""))(t).State)
	})
}

func TestAWrongDefinitionFailsWhenItIsBuilt(t *testing.T) {
	type (
		def    = workflow.Definition[string, string]
		phases = []workflow.Phase[string]
	)
	n, model := newNode(t, eventhub.NewMemoryStore(), workflow.Config{}), provider.Script()
	agent := func(change func(*workflow.Agent[string, string])) workflow.Agent[string, string] {
		a := ask(model)
		change(&a)
		return a
	}
	tool := workflow.NewTool("t", "", func(context.Context, query) (int, error) { return 0, nil })
	never := func(string) bool { return false }
	for want, definition := range map[string]def{
		"Name":                    {Phases: phases{{Name: "a", Terminal: true}}},
		"give it Phases or Until": {Name: "w"},
		"nothing sets it going":   {Name: "w", Until: never},
		`"b", is not a phase`:     {Name: "w", Phases: phases{{Name: "a", Next: "b"}}},
		"its name is taken":       {Name: "w", Phases: phases{{Name: "a", Next: "a"}, {Name: "a", Terminal: true}}},
		"exactly one of":          {Name: "w", Phases: phases{{Name: "a", Next: "a", Terminal: true}}},
		"no phase is Terminal":    {Name: "w", Phases: phases{{Name: "a", Route: strings.ToLower}}},
		"go round for ever":       {Name: "w", Phases: phases{{Name: "a", Next: "b"}, {Name: "b", Next: "a"}, {Name: "c", Terminal: true}}},
		`no phase leads to "b"`:   {Name: "w", Phases: phases{{Name: "a", Terminal: true}, {Name: "b", Terminal: true}}},
		"needs a Provider":        onePhase[string](ask(nil)),
		"needs a Prompt":          onePhase[string](agent(func(a *workflow.Agent[string, string]) { a.Prompt = nil })),
		"cannot have ActivatesOn": onePhase[string](agent(func(a *workflow.Agent[string, string]) { a.When = never })),
		`two tools are named "t"`: onePhase[string](ask(model, tool, tool)),
		"not made by NewTool":     onePhase[string](ask(model, workflow.Tool{})),
		`tool "a b": its name`:    onePhase[string](ask(model, workflow.NewTool[query, int]("a b", "", nil))),
		"chan int":                onePhase[string](workflow.Agent[string, chan int]{Name: "a", Provider: model, Prompt: strings.ToLower}),
		"Items and Prompt":        onePhase[string](workflow.ForEach[string, int, string]{Agent: ask(model)}),
		"an Approval needs":       onePhase[string](workflow.Approval[string]{}),
		"a Choice needs":          onePhase[string](workflow.Choice[string]{}),
		"needs ActivatesOn":       {Name: "w", Until: never, Agents: []workflow.AnyAgent[string]{ask(model)}},
		"agent 0 is nil":          {Name: "w", Until: never, Agents: []workflow.AnyAgent[string]{nil}},
		"needs a function":        {Name: "w", Until: never, Handlers: []workflow.Handler[string]{{}}},
		"reaches only observers": {Name: "w", Until: never, Handlers: []workflow.Handler[string]{
			workflow.On(func(_ eventhub.TextDelta, s string) (string, []eventhub.Event) { return s, nil }),
		}},
	} {
		_, err := workflow.New(n.Runtime, definition)
		require.ErrorIs(t, err, eventhub.ErrInvalid, want)
		require.ErrorContains(t, err, want)
	}

	type hidden struct{ Notes []struct{ text string } }
	_, err := workflow.New(n.Runtime, onePhase[hidden](nil))
	require.ErrorContains(t, err, "the field text of")
	define(n, onePhase[struct{ At time.Time }](nil))
	_, err = workflow.New(n.Runtime, onePhase[int](nil))
	require.ErrorContains(t, err, `a workflow named "w" already`)
}

func TestARuntimeNeedsAModeAStoreAndRoom(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		_, err := workflow.NewRuntime(n.hub, workflow.Config{})
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		bare := eventhub.New(eventhub.Config{})
		_, err = workflow.NewRuntime(bare, workflow.Config{Mode: provider.Live})
		require.ErrorIs(t, errors.Join(err, bare.Close(t.Context())), eventhub.ErrNoStore)

		small := newNode(t, n.hub.Store(), workflow.Config{MaxRuns: 1})
		w := define(small, new(world).definition())
		_, err = small.Start(t.Context(), "report", eventhub.ValueOf(7))
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		must(w.Start(t.Context(), "bees"))(t)
		_, err = w.Start(t.Context(), "wasps")
		require.ErrorIs(t, err, workflow.ErrTooManyRuns)
		require.NoError(t, small.Close(t.Context()))
		_, err = w.Start(t.Context(), "wasps")
		require.ErrorIs(t, err, eventhub.ErrClosed)
	})
}
