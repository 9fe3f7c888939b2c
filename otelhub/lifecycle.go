package otelhub

import (
	"slices"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
)

// operationSpec describes an operation that is about to begin.
type operationSpec struct {
	key        operationKey
	name       attribute.KeyValue // Its gen_ai.operation.name.
	subject    string             // The name of the workflow, agent or tool.
	parent     *operation         // If nil, the span goes under the publisher's.
	attributes []attribute.KeyValue
}

// begin traces an operation's first event. It opens the operation before the hub has
// accepted the event, since whoever sees the event may publish its end at once.
func (p publication) begin(spec operationSpec) eventTrace {
	op := p.openOperation(spec)
	done := func(env eventhub.Envelope, err error) { p.endUnlessBegun(op, env, err) }
	return eventTrace{span: op.span.SpanContext(), done: done}
}

// openOperation starts an operation's span, and adds the operation to the open ones.
func (p publication) openOperation(spec operationSpec) *operation {
	parent := p.parent
	if spec.parent != nil {
		parent = spec.parent.span.SpanContext()
	}
	_, span := p.startSpan(p.ctx, parent, spanName(spec.name, spec.subject),
		trace.WithAttributes(spec.name, semconv.GenAIConversationID(spanText(p.session))),
		trace.WithAttributes(spec.attributes...),
	)
	op := &operation{
		session:    p.session,
		key:        spec.key,
		span:       span,
		parent:     spec.parent,
		parentSpan: parent.SpanID(),
	}
	evicted := p.open.add(op)
	endUnfinished(evicted)
	return op
}

// spanName returns a name such as "invoke_agent planner". The subject may be empty.
func spanName(operationName attribute.KeyValue, subject string) string {
	return strings.TrimSpace(operationName.Value.AsString() + " " + spanText(subject))
}

// endUnlessBegun is told the result of publishing the first event of op. If that
// event was refused or was a repeat, the operation never began, and is ended.
func (p publication) endUnlessBegun(op *operation, env eventhub.Envelope, err error) {
	// A commit of a repeat returns the earlier event, which carries another span.
	committed := !env.Cursor.IsZero()
	repeat := committed && op.span.IsRecording() && spanOf(env.Trace).SpanID() != op.span.SpanContext().SpanID()
	if err == nil && !repeat {
		return
	}
	inner, removed := p.open.remove(op)
	if !removed {
		return
	}
	endUnfinished(inner)
	if repeat {
		op.span.SetAttributes(repeatKey.Bool(true))
	}
	endSpan(op.span, err)
}

// finish traces an operation's last event. Once the hub has accepted the event,
// setOutcome is called with the operation's span, and the span is ended.
func (p publication) finish(key operationKey, setOutcome func(trace.Span)) eventTrace {
	op := p.findOpen(key)
	if op == nil {
		return eventTrace{}
	}
	done := func(_ eventhub.Envelope, err error) {
		if err != nil {
			return // The publisher may try again.
		}
		inner, removed := p.open.remove(op)
		if !removed {
			return
		}
		endUnfinished(inner)
		setOutcome(op.span)
		op.span.End()
	}
	return eventTrace{span: op.span.SpanContext(), done: done}
}

// traceWithin makes an event carry the span of op, and gives it none of its own. It
// returns the zero eventTrace if op is nil.
func traceWithin(op *operation) eventTrace {
	if op == nil {
		return eventTrace{}
	}
	return eventTrace{span: op.span.SpanContext(), done: ignoreResult}
}

// endUnfinished ends the spans of operations whose last event this hub will not see.
// It goes backward, so that an operation ends before the one that it is inside.
func endUnfinished(removed []*operation) {
	for _, op := range slices.Backward(removed) {
		op.span.SetAttributes(unfinishedKey.Bool(true))
		op.span.End()
	}
}
