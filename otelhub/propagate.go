package otelhub

import (
	"context"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
)

// These are the headers of a W3C trace context.
const (
	parentHeader = "traceparent"
	stateHeader  = "tracestate"
)

// maxTraceState is the longest tracestate, in bytes, with which the hub accepts an event.
const maxTraceState = 512

// followCause is what [eventhub.WithCause] does for OpenTelemetry: it makes the span
// that the causing event carries the current one.
func followCause(ctx context.Context, parent, state string) context.Context {
	if span := spanOf(eventhub.Trace{Parent: parent, State: state}); span.IsValid() {
		return trace.ContextWithSpanContext(ctx, span)
	}
	return ctx
}

// parentOf returns the span that an event published with ctx follows from. That is
// the current span or, without one, the trace that ctx gives to events.
func parentOf(ctx context.Context) trace.SpanContext {
	if current := trace.SpanContextFromContext(ctx); current.IsValid() {
		return current
	}
	return spanOf(eventhub.TraceOf(ctx))
}

// withEventTrace returns a context whose events carry span, if that is valid.
func withEventTrace(ctx context.Context, span trace.SpanContext) context.Context {
	if !span.IsValid() {
		return ctx
	}
	return eventhub.WithTrace(ctx, traceOf(span))
}

// traceOf returns span in the form that an event carries.
func traceOf(span trace.SpanContext) eventhub.Trace {
	var c carrier
	ctx := trace.ContextWithSpanContext(context.Background(), span)
	propagation.TraceContext{}.Inject(ctx, &c)
	// The state comes from outside, and must not make the hub refuse the event.
	if len(c.State) > maxTraceState {
		c.State = ""
	}
	return eventhub.Trace(c)
}

// spanOf is the reverse of traceOf. The result is invalid if t is empty or malformed.
func spanOf(t eventhub.Trace) trace.SpanContext {
	if t.Parent == "" {
		return trace.SpanContext{}
	}
	c := carrier(t)
	ctx := propagation.TraceContext{}.Extract(context.Background(), &c)
	return trace.SpanContextFromContext(ctx)
}

// carrier is an event's trace as a [propagation.TextMapCarrier].
type carrier eventhub.Trace

func (c *carrier) Keys() []string { return []string{parentHeader, stateHeader} }

func (c *carrier) Get(key string) string {
	switch key {
	case parentHeader:
		return c.Parent
	case stateHeader:
		return c.State
	}
	return ""
}

func (c *carrier) Set(key, value string) {
	switch key {
	case parentHeader:
		c.Parent = value
	case stateHeader:
		c.State = value
	}
}
