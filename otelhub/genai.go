package otelhub

import (
	"context"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
)

// traceRun returns the span of the run, agent or tool call that the event belongs
// to, or no function if it belongs to none.
func (p publication) traceRun() (trace.SpanContext, settle) {
	run := p.find(runKey)
	if run != nil && run.copying.Load() {
		if _, ends := p.event.(eventhub.WorkflowPaused); !ends {
			return run.carried()
		}
	}
	return p.traceStep(run)
}

func (p publication) traceStep(run *operation) (trace.SpanContext, settle) {
	switch e := p.event.(type) {
	case eventhub.WorkflowStarted:
		return p.begin(runKey, e.Workflow, nil, semconv.GenAIOperationNameInvokeWorkflow, semconv.GenAIWorkflowName(text(e.Workflow)))
	case eventhub.WorkflowResumed:
		return p.resume()
	case eventhub.WorkflowCompleted:
		return p.finish(runKey, func(trace.Span) {})
	case eventhub.WorkflowPaused:
		return p.finish(runKey, func(span trace.Span) { span.SetAttributes(pausedKey.Bool(true)) })
	case eventhub.WorkflowFailed:
		kind := semconv.ErrorTypeOther
		if e.Canceled {
			kind = errorType(context.Canceled)
		}
		return p.finish(runKey, func(span trace.Span) { markFailed(span, kind, e.Error) })

	case eventhub.AgentStarted:
		return p.beginAgent(e)
	case eventhub.AgentCompleted:
		return p.finish(agentKey(e.Agent), func(span trace.Span) {
			if e.Usage != (eventhub.Usage{}) {
				span.SetAttributes(semconv.GenAIUsageInputTokensKey.Int64(e.Usage.InputTokens), semconv.GenAIUsageOutputTokensKey.Int64(e.Usage.OutputTokens))
			}
		})
	case eventhub.AgentFailed:
		return p.finish(agentKey(e.Agent), func(span trace.Span) { markFailed(span, semconv.ErrorTypeOther, e.Error) })
	case eventhub.TextDelta:
		return p.within(e.Agent)
	case eventhub.ThinkingDelta:
		return p.within(e.Agent)

	case eventhub.ToolCalled:
		return p.begin(toolKey(e.Agent, e.ToolID), e.ToolName, p.find(agentKey(e.Agent), runKey), semconv.GenAIOperationNameExecuteTool,
			semconv.GenAIToolName(text(e.ToolName)), semconv.GenAIToolCallID(text(e.ToolID)), semconv.GenAIAgentName(text(e.Agent)))
	case eventhub.ToolResult:
		return p.finish(toolKey(e.Agent, e.ToolID), func(span trace.Span) {
			if e.IsError {
				markFailed(span, semconv.ErrorTypeKey.String("tool_error"), "")
			}
		})

	case eventhub.PhaseEntered:
		return p.note(phaseKey.String(text(e.Phase)))
	case eventhub.PhaseExited:
		return p.note(phaseKey.String(text(e.Phase)))
	case eventhub.InputRequested:
		return p.note(inputKey.String(text(e.ID)))
	case eventhub.InputReceived:
		return p.note(inputKey.String(text(e.ID)))
	case eventhub.StateUpdated:
		return run.carried()
	case eventhub.Custom:
		return run.mark(e.Name)
	}
	return trace.SpanContext{}, nil
}

// mark keeps the events with which package workflow does its bookkeeping from
// getting spans of their own.
func (op *operation) mark(name string) (trace.SpanContext, settle) {
	switch {
	case op == nil:
	case name == "workflow:forked":
		op.copying.Store(true)
		op.span.SetAttributes(forkedKey.Bool(true))
		return op.carried()
	case name == "agent:turn", name == "input:handled", name == "workflow:pausing":
		return op.carried()
	}
	return trace.SpanContext{}, nil
}

func (p publication) beginAgent(e eventhub.AgentStarted) (trace.SpanContext, settle) {
	attributes := []attribute.KeyValue{semconv.GenAIAgentName(text(e.Agent)), attemptKey.Int(max(e.Attempt, 1))}
	if e.Phase != "" {
		attributes = append(attributes, phaseKey.String(text(e.Phase)))
	}
	return p.begin(agentKey(e.Agent), e.Agent, p.find(runKey), semconv.GenAIOperationNameInvokeAgent, attributes...)
}

// begin opens the span before the event is out, since whoever sees the event may
// publish its end at once.
func (p publication) begin(k key, subject string, under *operation, name attribute.KeyValue, attributes ...attribute.KeyValue) (trace.SpanContext, settle) {
	op := p.newOperation(k, subject, under, name, attributes)
	return op.span.SpanContext(), func(env eventhub.Envelope, err error) { p.confirm(op, env, err) }
}

func (p publication) newOperation(k key, subject string, under *operation, name attribute.KeyValue, attributes []attribute.KeyValue) *operation {
	parent := p.parent
	if under != nil {
		parent = under.span.SpanContext()
	}
	_, span := p.start(p.ctx, parent, spanName(name, subject),
		trace.WithAttributes(name, semconv.GenAIConversationID(text(p.session))), trace.WithAttributes(attributes...))
	op := &operation{session: p.session, key: k, span: span, under: under, outer: parent.SpanID()}
	abandon(p.open.add(op))
	return op
}

func spanName(operation attribute.KeyValue, subject string) string {
	return strings.TrimSpace(operation.Value.AsString() + " " + text(subject))
}

// confirm ends an operation whose first event was refused, or was a repeat.
func (p publication) confirm(op *operation, env eventhub.Envelope, err error) {
	repeat := !env.Cursor.IsZero() && op.span.IsRecording() && spanOf(env.Trace).SpanID() != op.span.SpanContext().SpanID()
	if err == nil && !repeat {
		return
	}
	if inner, ok := p.open.remove(op); ok {
		abandon(inner)
		if repeat {
			op.span.SetAttributes(repeatKey.Bool(true))
		}
		end(op.span, err)
	}
}

// resume asks the log for the workflow's name, which the event lacks, but only
// where the caller waits for the store anyway.
func (p publication) resume() (trace.SpanContext, settle) {
	abandon(p.open.removeSession(p.session)) // what a run that lost its owner has left
	name := semconv.GenAIOperationNameInvokeWorkflow
	op := p.newOperation(runKey, "", nil, name, []attribute.KeyValue{resumedKey.Bool(true)})
	return op.span.SpanContext(), func(env eventhub.Envelope, err error) {
		if p.confirm(op, env, err); !p.commit || !op.span.IsRecording() {
			return
		}
		ctx, cancel := context.WithTimeout(p.ctx, time.Second)
		defer cancel()
		if session, err := p.hub.Session(ctx, p.session); err == nil && session.Workflow != "" {
			op.span.SetName(spanName(name, session.Workflow))
			op.span.SetAttributes(semconv.GenAIWorkflowName(text(session.Workflow)))
		}
	}
}

// finish ends an operation once the hub has accepted its last event.
func (p publication) finish(k key, describe func(trace.Span)) (trace.SpanContext, settle) {
	op := p.find(k)
	if op == nil {
		return trace.SpanContext{}, nil
	}
	return op.span.SpanContext(), func(_ eventhub.Envelope, err error) {
		if err != nil {
			return
		}
		if inner, ok := p.open.remove(op); ok {
			abandon(inner)
			describe(op.span)
			op.span.End()
		}
	}
}

func (p publication) within(agent string) (trace.SpanContext, settle) {
	return p.find(agentKey(agent), runKey).carried()
}

func (op *operation) carried() (trace.SpanContext, settle) {
	if op == nil {
		return trace.SpanContext{}, nil
	}
	return op.span.SpanContext(), ignore
}

// note makes the event an event of the run's span. One that comes from another
// trace, such as the request that answers a question, links the run to that.
func (p publication) note(detail attribute.KeyValue) (trace.SpanContext, settle) {
	run := p.find(runKey)
	if run == nil {
		return trace.SpanContext{}, nil
	}
	run.span.AddEvent(eventhub.NameOf(p.event), trace.WithAttributes(detail))
	if p.parent.IsValid() && p.parent.TraceID() != run.span.SpanContext().TraceID() {
		run.span.AddLink(trace.Link{SpanContext: p.parent})
	}
	return run.carried()
}
