package otelhub

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/attribute"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
)

// workflowNameTimeout limits the lookup of a resumed run's workflow in the log.
const workflowNameTimeout = time.Second

// traceInOperation traces the event as part of a run, an agent or a tool call. It
// returns the zero eventTrace if the event belongs to none.
func (p publication) traceInOperation() eventTrace {
	run := p.findOpen(runKey)
	// The events that a fork copies from another run describe no new work, so they
	// begin and end nothing. The copy ends with a pause.
	if run != nil && run.copying.Load() {
		if _, endsCopy := p.event.(eventhub.WorkflowPaused); !endsCopy {
			return traceWithin(run)
		}
	}
	return p.traceByType(run)
}

// traceByType does what the type of the event calls for. run may be nil.
func (p publication) traceByType(run *operation) eventTrace {
	switch e := p.event.(type) {
	case eventhub.WorkflowStarted:
		return p.beginRun(e)
	case eventhub.WorkflowResumed:
		return p.resumeRun()
	case eventhub.WorkflowCompleted:
		return p.finish(runKey, func(trace.Span) {})
	case eventhub.WorkflowPaused:
		return p.finish(runKey, func(span trace.Span) { span.SetAttributes(pausedKey.Bool(true)) })
	case eventhub.WorkflowFailed:
		return p.failRun(e)

	case eventhub.AgentStarted:
		return p.beginAgent(e)
	case eventhub.AgentCompleted:
		return p.completeAgent(e)
	case eventhub.AgentFailed:
		return p.failAgent(e)
	case eventhub.TextDelta:
		return traceWithin(p.findOpen(agentKey(e.Agent), runKey))
	case eventhub.ThinkingDelta:
		return traceWithin(p.findOpen(agentKey(e.Agent), runKey))

	case eventhub.ToolCalled:
		return p.beginTool(e)
	case eventhub.ToolResult:
		return p.finishTool(e)

	case eventhub.PhaseEntered:
		return p.addRunEvent(phaseKey.String(spanText(e.Phase)))
	case eventhub.PhaseExited:
		return p.addRunEvent(phaseKey.String(spanText(e.Phase)))
	case eventhub.InputRequested:
		return p.addRunEvent(inputKey.String(spanText(e.ID)))
	case eventhub.InputReceived:
		return p.addRunEvent(inputKey.String(spanText(e.ID)))
	case eventhub.StateUpdated:
		return traceWithin(run)
	case eventhub.Custom:
		return traceBookkeeping(run, e.Name)
	}
	return eventTrace{}
}

func (p publication) beginRun(e eventhub.WorkflowStarted) eventTrace {
	return p.begin(operationSpec{
		key:        runKey,
		name:       semconv.GenAIOperationNameInvokeWorkflow,
		subject:    e.Workflow,
		attributes: []attribute.KeyValue{semconv.GenAIWorkflowName(spanText(e.Workflow))},
	})
}

// resumeRun begins a new span for a run that goes on after a pause or a crash.
func (p publication) resumeRun() eventTrace {
	// A run that lost its owner has left its operations open.
	endUnfinished(p.open.removeSession(p.session))
	run := p.openOperation(operationSpec{
		key:        runKey,
		name:       semconv.GenAIOperationNameInvokeWorkflow,
		attributes: []attribute.KeyValue{resumedKey.Bool(true)},
	})
	done := func(env eventhub.Envelope, err error) {
		p.endUnlessBegun(run, env, err)
		// The event lacks the workflow's name. Reading the log for it is acceptable
		// only where the caller waits for the store anyway.
		if p.commit && run.span.IsRecording() {
			p.nameResumedRun(run.span)
		}
	}
	return eventTrace{span: run.span.SpanContext(), done: done}
}

// nameResumedRun puts the workflow's name on span, if the log gives it in time.
func (p publication) nameResumedRun(span trace.Span) {
	ctx, cancel := context.WithTimeout(p.ctx, workflowNameTimeout)
	defer cancel()
	session, err := p.hub.Session(ctx, p.session)
	if err != nil || session.Workflow == "" {
		return
	}
	span.SetName(spanName(semconv.GenAIOperationNameInvokeWorkflow, session.Workflow))
	span.SetAttributes(semconv.GenAIWorkflowName(spanText(session.Workflow)))
}

func (p publication) failRun(e eventhub.WorkflowFailed) eventTrace {
	kind := semconv.ErrorTypeOther
	if e.Canceled {
		kind = errorType(context.Canceled)
	}
	return p.finish(runKey, func(span trace.Span) { markFailed(span, kind, e.Error) })
}

func (p publication) beginAgent(e eventhub.AgentStarted) eventTrace {
	attributes := []attribute.KeyValue{
		semconv.GenAIAgentName(spanText(e.Agent)),
		attemptKey.Int(max(e.Attempt, 1)),
	}
	if e.Phase != "" {
		attributes = append(attributes, phaseKey.String(spanText(e.Phase)))
	}
	return p.begin(operationSpec{
		key:        agentKey(e.Agent),
		name:       semconv.GenAIOperationNameInvokeAgent,
		subject:    e.Agent,
		parent:     p.findOpen(runKey),
		attributes: attributes,
	})
}

func (p publication) completeAgent(e eventhub.AgentCompleted) eventTrace {
	return p.finish(agentKey(e.Agent), func(span trace.Span) {
		if e.Usage == (eventhub.Usage{}) {
			return
		}
		span.SetAttributes(
			semconv.GenAIUsageInputTokensKey.Int64(e.Usage.InputTokens),
			semconv.GenAIUsageOutputTokensKey.Int64(e.Usage.OutputTokens),
		)
	})
}

func (p publication) failAgent(e eventhub.AgentFailed) eventTrace {
	return p.finish(agentKey(e.Agent), func(span trace.Span) {
		markFailed(span, semconv.ErrorTypeOther, e.Error)
	})
}

func (p publication) beginTool(e eventhub.ToolCalled) eventTrace {
	return p.begin(operationSpec{
		key:     toolKey(e.Agent, e.ToolID),
		name:    semconv.GenAIOperationNameExecuteTool,
		subject: e.ToolName,
		parent:  p.findOpen(agentKey(e.Agent), runKey),
		attributes: []attribute.KeyValue{
			semconv.GenAIToolName(spanText(e.ToolName)),
			semconv.GenAIToolCallID(spanText(e.ToolID)),
			semconv.GenAIAgentName(spanText(e.Agent)),
		},
	})
}

func (p publication) finishTool(e eventhub.ToolResult) eventTrace {
	return p.finish(toolKey(e.Agent, e.ToolID), func(span trace.Span) {
		if e.IsError {
			// The tool's output is a payload, so it cannot serve as the description.
			markFailed(span, semconv.ErrorTypeKey.String("tool_error"), "")
		}
	})
}

// addRunEvent records the event on the run's span, as a span event. If it comes from
// another trace, such as the request that answers a question, the run is linked to
// that trace.
func (p publication) addRunEvent(detail attribute.KeyValue) eventTrace {
	run := p.findOpen(runKey)
	if run == nil {
		return eventTrace{}
	}
	run.span.AddEvent(eventhub.NameOf(p.event), trace.WithAttributes(detail))
	if p.parent.IsValid() && p.parent.TraceID() != run.span.SpanContext().TraceID() {
		run.span.AddLink(trace.Link{SpanContext: p.parent})
	}
	return traceWithin(run)
}

// traceBookkeeping keeps the custom events that package workflow publishes for its
// own use from getting spans of their own. run may be nil.
func traceBookkeeping(run *operation, name string) eventTrace {
	if run == nil {
		return eventTrace{}
	}
	switch name {
	case "workflow:forked":
		run.copying.Store(true)
		run.span.SetAttributes(forkedKey.Bool(true))
		return traceWithin(run)
	case "agent:turn", "input:handled", "workflow:pausing":
		return traceWithin(run)
	}
	return eventTrace{}
}
