package otelhub

import (
	"context"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
)

// followCause is what [eventhub.WithCause] does for OpenTelemetry.
func followCause(ctx context.Context, parent, state string) context.Context {
	if span := spanOf(eventhub.Trace{Parent: parent, State: state}); span.IsValid() {
		return trace.ContextWithSpanContext(ctx, span)
	}
	return ctx
}

// parentOf returns the span that an event published with ctx follows from.
func parentOf(ctx context.Context) trace.SpanContext {
	if current := trace.SpanContextFromContext(ctx); current.IsValid() {
		return current
	}
	return spanOf(eventhub.TraceOf(ctx))
}

// carry returns a context whose events carry span, if that is valid.
func carry(ctx context.Context, span trace.SpanContext) context.Context {
	if !span.IsValid() {
		return ctx
	}
	return eventhub.WithTrace(ctx, traceOf(span))
}

func traceOf(span trace.SpanContext) eventhub.Trace {
	// The hub refuses an event with a longer one, and the state comes from outside.
	const maxState = 512
	var c carrier
	propagation.TraceContext{}.Inject(trace.ContextWithSpanContext(context.Background(), span), &c)
	if len(c.State) > maxState {
		c.State = ""
	}
	return eventhub.Trace(c)
}

func spanOf(t eventhub.Trace) trace.SpanContext {
	if t.Parent == "" {
		return trace.SpanContext{}
	}
	return trace.SpanContextFromContext(propagation.TraceContext{}.Extract(context.Background(), new(carrier(t))))
}

// carrier is an event's trace as a [propagation.TextMapCarrier].
type carrier eventhub.Trace

const parentHeader, stateHeader = "traceparent", "tracestate"

func (c *carrier) Keys() []string { return []string{parentHeader, stateHeader} }

func (c *carrier) Get(key string) string { return *c.field(key) }

func (c *carrier) Set(key, value string) { *c.field(key) = value }

func (c *carrier) field(key string) *string {
	switch key {
	case parentHeader:
		return &c.Parent
	case stateHeader:
		return &c.State
	}
	return new(string)
}
