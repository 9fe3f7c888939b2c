package workflow

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
)

// callTools makes the pending tool calls, one at a time.
func (w *worker) callTools(ctx context.Context) error {
	for len(w.conversation.pendingCalls) > 0 {
		// Folding the call's result takes it off the list.
		if err := w.callTool(ctx, w.conversation.pendingCalls[0]); err != nil {
			return err
		}
	}
	return nil
}

// callTool stores a tool:called, runs the tool, and adds its tool:result. A failure of
// the tool becomes a result for the model to read, and is not returned.
func (w *worker) callTool(ctx context.Context, call provider.ToolCall) error {
	if err := w.storeToolCall(ctx, call); err != nil {
		return err
	}
	output, err := w.invokeTool(ctx, call)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx) // The call gets no result, so resuming repeats it.
	}
	if err != nil {
		return w.addToolError(call, err)
	}

	result := eventhub.ToolResult{Agent: w.started.Agent, ToolID: call.ID, Output: output}
	if err := w.addEvent(result, w.conversation.called); err != nil {
		return w.addToolError(call, fmt.Errorf("the tool has run, but its result cannot be stored: %w", err))
	}
	return nil
}

// storeToolCall returns nil once the call's tool:called is on the tape. A call that was
// interrupted keeps the event that it has, whose ID is its [IdempotencyKey].
func (w *worker) storeToolCall(ctx context.Context, call provider.ToolCall) error {
	if w.conversation.called.Event != nil {
		w.reopenToolSpan()
		return w.flush(ctx)
	}
	called := eventhub.ToolCalled{Agent: w.started.Agent, ToolID: call.ID, ToolName: call.Name, Input: call.Input}
	if err := w.addEvent(called, w.attempt); err != nil {
		return err
	}
	return w.flush(ctx)
}

// invokeTool runs the function of the tool that a call names.
func (w *worker) invokeTool(ctx context.Context, call provider.ToolCall) (eventhub.Value, error) {
	tool, ok := w.agent.tools[call.Name]
	if !ok {
		names := slices.Sorted(maps.Keys(w.agent.tools))
		return eventhub.Value{}, fmt.Errorf("there is no tool %.80q; the tools are %q", call.Name, names)
	}
	return tool.call(toolContext(ctx, w.conversation.called), call.Input)
}

// addToolError adds the tool:result that tells the model why its call failed.
func (w *worker) addToolError(call provider.ToolCall, failure error) error {
	result := eventhub.ToolResult{
		Agent:   w.started.Agent,
		ToolID:  call.ID,
		Output:  eventhub.ValueOf(errorText(failure)),
		IsError: true,
	}
	return w.addEvent(result, w.conversation.called)
}
