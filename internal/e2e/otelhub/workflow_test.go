package otelhub_test

import (
	"context"
	"iter"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/otelhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func (r *rig) runtime(hub *eventhub.Hub) *workflow.Runtime {
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	require.NoError(r.t, err)
	r.t.Cleanup(func() { assert.NoError(r.t, runtime.Close(context.Background())) })
	return runtime
}

// trip is an agent with a tool, and then an approval.
func (r *rig) trip(hub *eventhub.Hub) *workflow.Workflow[string, string] {
	search := workflow.NewTool("search", "Finds trains.", func(ctx context.Context, _ struct{}) (string, error) {
		_, span := r.tracer.Start(ctx, "GET /trains")
		span.End()
		_, err := hub.Publish(ctx, workflow.SessionOf(ctx), sample.Named("train.found"))
		return "9:05", err
	})
	model := provider.Script(provider.Reply{Calls: []provider.ToolCall{provider.Call("search", struct{}{})}}, provider.Reply{Text: "Take the 9:05."})
	same := func(state string) string { return state }
	trip, err := workflow.New(r.runtime(hub), workflow.Definition[string, string]{Name: "trip", Phases: []workflow.Phase[string]{
		{Name: "plan", Next: "ask", Do: workflow.Agent[string, string]{Name: "planner", Provider: model, Prompt: same, Tools: []workflow.Tool{search}}},
		{Name: "ask", Terminal: true, Do: workflow.Approval[string]{Prompt: same, Update: func(s string, _ bool, _ string) string { return s }}},
	}})
	require.NoError(r.t, err)
	return trip
}

func approve(context.Context, eventhub.InputRequested) (eventhub.InputReceived, error) {
	return eventhub.InputReceived{Approved: new(true)}, nil
}

func TestAWorkflowIsOneTraceAcrossProcesses(t *testing.T) {
	store := eventhub.NewMemoryStore()
	r := newRig(t, store, otelhub.Config{})
	trip := r.trip(r.Hub)
	ctx, request := r.tracer.Start(t.Context(), "request")
	_, err := trip.Run(ctx, "Paris", workflow.WithSession("s"), workflow.WithInputHandler(func(ctx context.Context, _ eventhub.InputRequested) (eventhub.InputReceived, error) {
		_ = trip.Runtime().Pause(ctx, "s") // the pause ends ctx
		<-ctx.Done()
		return eventhub.InputReceived{}, ctx.Err()
	}))
	require.ErrorIs(t, err, workflow.ErrPaused)
	request.End()
	assert.Positive(t, r.collect()["eventhub.commit.duration"])

	_, err = r.trip(r.node(store)).Resume(t.Context(), "s", workflow.WithInputHandler(approve))
	require.NoError(t, err)
	for env, err := range r.History(t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(t, err)
		assert.Contains(t, env.Trace.Parent, request.SpanContext().TraceID().String(), env.Name())
	}
	called, err := r.Read(t.Context(), eventhub.Query{Filter: eventhub.Filter{Names: []string{"tool:called"}}})
	require.NoError(t, err)
	_, err = trip.Runtime().Fork(t.Context(), workflow.Origin{Session: "s", Position: called.Events[0].Position})
	require.NoError(t, err)

	require.NoError(t, r.Close(t.Context()))
	assert.Equal(t, `
request
  invoke_workflow trip
    invoke_agent planner
      execute_tool search
        GET /trains
        publish train.found
    invoke_workflow trip
    invoke_workflow trip`, r.tree())
	runs := r.spans("invoke_workflow trip")
	for i, mark := range []string{"eventhub.paused", "eventhub.resumed", "eventhub.forked"} {
		assert.Contains(t, attributes(runs[i]), mark)
		assert.NotContains(t, attributes(runs[i]), "eventhub.unfinished")
	}
}

func TestARefusedStartDoesNotTakeOverTheRunsSpan(t *testing.T) {
	r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{})
	trip := r.trip(r.Hub)
	var refusal, forkRefusal error
	_, err := trip.Run(t.Context(), "Paris", workflow.WithSession("s"), workflow.WithInputHandler(func(ctx context.Context, question eventhub.InputRequested) (eventhub.InputReceived, error) {
		_, refusal = trip.Start(t.Context(), "Rome", workflow.WithSession("s"))
		_, forkRefusal = trip.Runtime().Fork(t.Context(), workflow.Origin{Session: "s"}, workflow.WithSession("s"))
		return approve(ctx, question)
	}))
	require.NoError(t, err)
	require.ErrorIs(t, refusal, workflow.ErrExists)
	require.ErrorIs(t, forkRefusal, workflow.ErrExists)
	assert.Equal(t, r.spans("invoke_agent planner")[0].Parent.SpanID(), r.spans("invoke_workflow trip")[0].SpanContext.SpanID())
	require.NoError(t, r.Close(t.Context()))
	assert.Len(t, r.spans("invoke_workflow trip"), 1)
}

// tracedModel starts a span for each call, as an instrumented HTTP client does.
type tracedModel struct {
	provider.Provider
	tracer trace.Tracer
}

func (m tracedModel) Stream(ctx context.Context, request provider.Request) iter.Seq2[provider.Event, error] {
	ctx, span := m.tracer.Start(ctx, "POST /messages")
	defer span.End()
	return m.Provider.Stream(ctx, request)
}

// searcher is an agent whose tool takes a minute.
func (r *rig) searcher() workflow.Agent[int, string] {
	search := workflow.NewTool("search", "", func(ctx context.Context, _ struct{}) (int, error) {
		_, span := r.tracer.Start(ctx, "GET /trains")
		defer span.End()
		return 0, backoff.Sleep(ctx, time.Minute)
	})
	model := provider.ScriptFunc(func(request provider.Request) provider.Reply {
		if len(request.Messages) > 1 {
			return provider.Reply{Text: "done"}
		}
		return provider.Reply{Text: "so", Delay: time.Second, Calls: []provider.ToolCall{provider.Call("search", struct{}{})}}
	})
	return workflow.Agent[int, string]{
		Name: "a", Provider: tracedModel{model, r.tracer}, Tools: []workflow.Tool{search},
		Prompt: strconv.Itoa, Update: func(n int, _ string) int { return n + 1 },
	}
}

func TestAToolThatIsCalledAgainHasASpanEachTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, ctx := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{}), t.Context()
		w, err := workflow.New(r.runtime(r.Hub), workflow.Definition[int, int]{Name: "w", Phases: []workflow.Phase[int]{{Name: "p", Do: r.searcher(), Terminal: true}}})
		require.NoError(t, err)
		session, err := w.Start(ctx, 0)
		require.NoError(t, err)
		time.Sleep(30 * time.Second)
		require.NoError(t, w.Runtime().Pause(ctx, session))
		fork, err := w.Runtime().Fork(ctx, workflow.Origin{Session: session})
		require.NoError(t, err)
		for _, session := range []string{fork, session} {
			_, err = w.Resume(ctx, session)
			require.NoError(t, err)
		}
		assert.Equal(t, `
invoke_workflow w
  invoke_agent a
    POST /messages
    execute_tool search
      GET /trains
  invoke_workflow w
    invoke_workflow w
      invoke_agent a
        execute_tool search
          GET /trains
        POST /messages
  invoke_workflow w
    invoke_agent a
      execute_tool search
        GET /trains
      POST /messages`, r.tree())
		for i, span := range r.spans("execute_tool search") {
			assert.Equal(t, i == 0, attributes(span)["eventhub.unfinished"] != "")
		}
	})
}

func TestAnAgentThatWorksTwiceAtOnceKeepsItsSpansApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{Quiet: []string{"*"}})
		agent := r.searcher()
		agent.ActivatesOn = []string{"work.*"}
		w, err := workflow.New(r.runtime(r.Hub), workflow.Definition[int, int]{
			Name: "w", Agents: []workflow.AnyAgent[int]{agent}, Until: func(n int) bool { return n == 2 },
			Handlers: []workflow.Handler[int]{workflow.On(func(_ eventhub.WorkflowStarted, n int) (int, []eventhub.Event) {
				return n, []eventhub.Event{sample.Named("work.asked"), sample.Named("work.asked")}
			})},
		})
		require.NoError(t, err)
		_, err = w.Run(t.Context(), 0)
		require.NoError(t, err)
		assert.Equal(t, "\ninvoke_workflow w"+strings.Repeat(`
  invoke_agent a
    POST /messages
    execute_tool search
      GET /trains
    POST /messages`, 2), r.tree())
	})
}

func TestARunThatWaitsUnderServeHoldsNoSpan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, ctx := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{}), t.Context()
		trip := r.trip(r.Hub)
		go func() { assert.NoError(t, trip.Runtime().Serve(ctx)) }()
		synctest.Wait()
		session, err := trip.Start(ctx, "Paris")
		require.NoError(t, err)
		time.Sleep(time.Hour)
		require.Len(t, r.spans("invoke_workflow trip"), 1)

		commits := r.collect()["eventhub.commit.duration"]
		require.NoError(t, trip.Runtime().Answer(ctx, session, eventhub.InputReceived{Approved: new(true)}))
		synctest.Wait()
		assert.InDelta(t, commits+2, r.collect()["eventhub.commit.duration"], 0, "the answer's Commit and the run's CommitAll")
		runs := r.spans("invoke_workflow trip")
		require.Len(t, runs, 2)
		assert.Contains(t, attributes(runs[0]), "eventhub.paused")
		assert.Contains(t, attributes(runs[1]), "eventhub.resumed")
		assert.Equal(t, runs[0].SpanContext.SpanID(), runs[1].Parent.SpanID())
		assert.Equal(t, "phase:exited", runs[1].Events[0].Name)
	})
}
