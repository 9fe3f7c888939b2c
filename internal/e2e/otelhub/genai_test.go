package otelhub_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/codes"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/otelhub"
)

func TestRunsAgentsAndToolsAreSpans(t *testing.T) {
	r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{})
	ctx, request := r.tracer.Start(t.Context(), "request")
	secret := eventhub.ValueOf("secret")
	delta := r.commit(ctx, "s",
		eventhub.WorkflowStarted{Workflow: "trip", Input: secret},
		eventhub.PhaseEntered{Phase: "plan"},
		eventhub.AgentStarted{Agent: "flights", Phase: "plan"},
		eventhub.AgentStarted{Agent: "hotels"},
		eventhub.ToolCalled{Agent: "flights", ToolID: "1", ToolName: "search", Input: secret},
		eventhub.ToolCalled{Agent: "hotels", ToolID: "1", ToolName: "book"},
		eventhub.TextDelta{Agent: "flights", Delta: "secret"})
	result := r.commit(ctx, "s", eventhub.ToolResult{Agent: "flights", ToolID: "1", Output: secret})
	other, answer := r.tracer.Start(t.Context(), "answer")
	r.commit(other, "s", eventhub.InputReceived{ID: "q", Value: "secret"})
	r.commit(ctx, "s",
		eventhub.ToolResult{Agent: "hotels", ToolID: "1", IsError: true, Output: secret},
		eventhub.AgentFailed{Agent: "hotels", Error: "overloaded", WillRetry: true},
		eventhub.AgentStarted{Agent: "hotels", Attempt: 2},
		eventhub.AgentCompleted{Agent: "hotels"},
		eventhub.AgentCompleted{Agent: "flights", Output: secret, Usage: eventhub.Usage{InputTokens: 12, OutputTokens: 3}},
		eventhub.StateUpdated{State: secret},
		sample.Named("trip.planned"),
		eventhub.WorkflowCompleted{FinalState: secret})
	request.End()

	assert.Equal(t, `
request
  invoke_workflow trip
    invoke_agent flights
      execute_tool search
    invoke_agent hotels
      execute_tool book
    invoke_agent hotels
    commit trip.planned`, r.tree())
	run, flights, search := r.spans("invoke_workflow trip")[0], r.spans("invoke_agent flights")[0], r.spans("execute_tool search")[0]
	assert.Equal(t, map[string]string{
		"gen_ai.operation.name": "invoke_agent", "gen_ai.conversation.id": "s", "gen_ai.agent.name": "flights",
		"gen_ai.usage.input_tokens": "12", "gen_ai.usage.output_tokens": "3", "eventhub.phase": "plan", "eventhub.attempt": "1",
	}, attributes(flights))
	assert.Equal(t, map[string]string{
		"gen_ai.operation.name": "execute_tool", "gen_ai.conversation.id": "s", "gen_ai.agent.name": "flights",
		"gen_ai.tool.name": "search", "gen_ai.tool.call.id": "1",
	}, attributes(search))
	assert.Equal(t, traceparent(flights), delta.Trace.Parent)
	assert.Equal(t, traceparent(search), result.Trace.Parent)
	assert.Equal(t, codes.Error, r.spans("execute_tool book")[0].Status.Code)
	assert.Equal(t, "overloaded", r.spans("invoke_agent hotels")[0].Status.Description)
	require.Len(t, run.Events, 2)
	assert.Equal(t, "phase:entered", run.Events[0].Name)
	require.Len(t, run.Links, 1)
	assert.Equal(t, answer.SpanContext(), run.Links[0].SpanContext)
	for _, span := range r.exporter.GetSpans() {
		assert.NotContains(t, fmt.Sprint(attributes(span), span.Events, span.Status), "secret")
	}
}

func TestAResumedRunIsNamedFromTheLog(t *testing.T) {
	store := eventhub.NewMemoryStore()
	r := newRig(t, store, otelhub.Config{})
	r.commit(t.Context(), "s", eventhub.WorkflowStarted{Workflow: "trip"}, eventhub.AgentStarted{Agent: "a"}, eventhub.WorkflowPaused{})
	r.Hub = r.node(store)
	r.commit(t.Context(), "s", eventhub.WorkflowResumed{}, eventhub.WorkflowFailed{Error: "stopped", Canceled: true})

	runs := r.spans("invoke_workflow trip")
	require.Len(t, runs, 2)
	assert.Equal(t, "true", attributes(runs[0])["eventhub.paused"])
	assert.Equal(t, "true", attributes(r.spans("invoke_agent a")[0])["eventhub.unfinished"])
	assert.Subset(t, attributes(runs[1]), map[string]string{"eventhub.resumed": "true", "error.type": "canceled"})
}

func TestRefusedAndRepeatedEventsLeaveTheOpenSpansAlone(t *testing.T) {
	r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{})
	for range 2 {
		_, err := r.Commit(t.Context(), "s", eventhub.AgentStarted{Agent: "a"}, eventhub.IdempotencyKey("k"))
		require.NoError(t, err)
	}
	broken := eventhub.ValueOf(func() {})
	for _, event := range []eventhub.Event{eventhub.AgentStarted{Agent: "a", Context: broken}, eventhub.AgentCompleted{Agent: "a", Output: broken}} {
		_, err := r.Publish(t.Context(), "s", event)
		require.Error(t, err)
	}
	last := r.commit(t.Context(), "s", eventhub.AgentCompleted{Agent: "a"})

	spans := r.spans("invoke_agent a")
	require.Len(t, spans, 3)
	assert.Equal(t, "true", attributes(spans[0])["eventhub.repeat"])
	assert.Equal(t, codes.Error, spans[1].Status.Code)
	assert.Equal(t, traceparent(spans[2]), last.Trace.Parent)
}

func TestAHandlerMayAnswerAToolCallAtOnce(t *testing.T) {
	const calls = 500
	r := newRig(t, nil, otelhub.Config{})
	r.subscribe("tools", "tool:called", func(ctx context.Context, env eventhub.Envelope) error {
		call, _ := env.Event.(eventhub.ToolCalled)
		_, err := r.Publish(ctx, "s", eventhub.ToolResult{ToolID: call.ToolID})
		return err
	})
	for i := range calls {
		_, err := r.Publish(t.Context(), "s", eventhub.ToolCalled{ToolID: fmt.Sprint(i), ToolName: "echo"})
		require.NoError(t, err)
	}
	require.NoError(t, r.Flush(t.Context()))
	assert.Len(t, r.spans("execute_tool echo"), calls)
}

func TestOpenSpansAreBoundedAndEndWithTheHub(t *testing.T) {
	r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{MaxOpenSpans: 2})
	for _, name := range []string{"a", "b", "c"} {
		r.commit(t.Context(), name, eventhub.WorkflowStarted{Workflow: name})
	}
	assert.Equal(t, "\ninvoke_workflow a", r.tree())
	r.commit(t.Context(), "a", eventhub.WorkflowCompleted{})
	require.NoError(t, r.Close(t.Context()))
	assert.Equal(t, "\ninvoke_workflow a\ninvoke_workflow b\ninvoke_workflow c\ncommit workflow:completed", r.tree())
	assert.Equal(t, "true", attributes(r.spans("invoke_workflow c")[0])["eventhub.unfinished"])
}
