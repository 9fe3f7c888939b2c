package otelhub_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/sample"
	"github.com/eventhub-go/eventhub/otelhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

// trip is an agent with a tool, and then an approval.
func (r *rig) trip(hub *eventhub.Hub) *workflow.Workflow[string, string] {
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	require.NoError(r.t, err)
	r.t.Cleanup(func() { assert.NoError(r.t, runtime.Close(context.Background())) })
	search := workflow.NewTool("search", "Finds trains.", func(ctx context.Context, _ struct{}) (string, error) {
		_, span := r.tracer.Start(ctx, "GET /trains")
		span.End()
		_, err := hub.Publish(ctx, workflow.SessionOf(ctx), sample.Named("train.found"))
		return "9:05", err
	})
	model := provider.Script(provider.Reply{Calls: []provider.ToolCall{provider.Call("search", struct{}{})}}, provider.Reply{Text: "Take the 9:05."})
	same := func(state string) string { return state }
	trip, err := workflow.New(runtime, workflow.Definition[string, string]{Name: "trip", Phases: []workflow.Phase[string]{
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
	var refusal error
	_, err := trip.Run(t.Context(), "Paris", workflow.WithSession("s"), workflow.WithInputHandler(func(ctx context.Context, question eventhub.InputRequested) (eventhub.InputReceived, error) {
		_, refusal = trip.Start(t.Context(), "Rome", workflow.WithSession("s"))
		return approve(ctx, question)
	}))
	require.NoError(t, err)
	require.ErrorIs(t, refusal, workflow.ErrExists)
	assert.Equal(t, r.spans("invoke_agent planner")[0].Parent.SpanID(), r.spans("invoke_workflow trip")[0].SpanContext.SpanID())
}
