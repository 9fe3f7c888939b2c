package otelhub

import (
	"context"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
)

// WithCause is [eventhub.WithCause] that also makes the event's span the current
// one, so that spans started from the context join the event's trace. A handler's
// context needs neither.
func WithCause(ctx context.Context, env eventhub.Envelope) context.Context {
	return enter(eventhub.WithCause(ctx, env), spanOf(env.Trace))
}

// enteredKey holds the trace that this package last gave to a context.
type enteredKey struct{}

// enter makes span the context's, for OpenTelemetry and for the hub.
func enter(ctx context.Context, span trace.SpanContext) context.Context {
	if !trace.SpanContextFromContext(ctx).Equal(span) {
		ctx = trace.ContextWithSpanContext(ctx, span)
	}
	ctx = carry(ctx, span)
	return context.WithValue(ctx, enteredKey{}, eventhub.TraceOf(ctx))
}

// parentOf returns the span that an event published with ctx follows from. The
// current span gives way to another trace that the caller has named through the hub.
func parentOf(ctx context.Context) trace.SpanContext {
	current, named := trace.SpanContextFromContext(ctx), eventhub.TraceOf(ctx)
	if entered, _ := ctx.Value(enteredKey{}).(eventhub.Trace); named == entered && current.IsValid() {
		return current
	}
	if span := spanOf(named); span.IsValid() && span.TraceID() != current.TraceID() {
		return span
	}
	return current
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
