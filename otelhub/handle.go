package otelhub

import (
	"context"
	"errors"

	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

// maxBatchLinks limits how many of its events' spans the span of a batch links to.
const maxBatchLinks = 128

// Handle implements [eventhub.Instrument]. It puts a process span around the
// handler, unless the events are quiet, and counts the handler's failures.
func (in *instrument) Handle(
	ctx context.Context, subscriber string, events []eventhub.Envelope,
) (context.Context, func(error)) {
	var span trace.Span
	if len(events) == 1 {
		ctx, span = in.traceEvent(ctx, subscriber, &events[0])
	} else {
		ctx, span = in.traceBatch(ctx, subscriber, events)
	}
	count := len(events) // An instrument may not keep the events.
	return ctx, func(err error) {
		if err != nil && !wasCanceled(ctx, err) {
			in.metrics.recordFailure(ctx, subscriber, count, err)
		}
		if span != nil {
			endSpan(span, err)
		}
	}
}

// wasCanceled reports whether a handler returned err only because it was told to
// stop, which is no failure of the event.
func wasCanceled(ctx context.Context, err error) bool {
	return ctx.Err() != nil && errors.Is(err, context.Canceled)
}

// traceEvent starts a span under the one that env carries. For a quiet event it
// returns no span, and makes the carried one current.
func (in *instrument) traceEvent(
	ctx context.Context, subscriber string, env *eventhub.Envelope,
) (context.Context, trace.Span) {
	name := env.Name()
	parent := spanOf(env.Trace)
	if in.isQuiet(name) {
		return trace.ContextWithSpanContext(ctx, parent), nil
	}
	ctx, span := in.startProcessSpan(ctx, parent, subscriber, "process "+name,
		trace.WithAttributes(semconv.MessagingDestinationName(name)),
	)
	setEventIdentity(span, env.ID, env.Session)
	return ctx, span
}

// traceBatch starts a new trace, linked to the spans that the events carry, since
// a span can have only one parent. It returns no span if all the events are quiet.
func (in *instrument) traceBatch(
	ctx context.Context, subscriber string, events []eventhub.Envelope,
) (context.Context, trace.Span) {
	var links []trace.Link
	allQuiet := true
	for i := range events {
		if in.isQuiet(events[i].Name()) {
			continue
		}
		allQuiet = false
		if span := spanOf(events[i].Trace); span.IsValid() {
			links = append(links, trace.Link{SpanContext: span})
		}
		if len(links) == maxBatchLinks {
			break
		}
	}
	if allQuiet {
		return ctx, nil
	}
	return in.startProcessSpan(ctx, trace.SpanContext{}, subscriber, "process",
		trace.WithLinks(links...),
		trace.WithAttributes(semconv.MessagingBatchMessageCount(len(events))),
	)
}

// startProcessSpan starts the span of one call of a handler. Events published with
// the context that it returns carry that span.
func (in *instrument) startProcessSpan(
	ctx context.Context, parent trace.SpanContext, subscriber, name string, options ...trace.SpanStartOption,
) (context.Context, trace.Span) {
	options = append(options,
		trace.WithSpanKind(trace.SpanKindConsumer),
		trace.WithAttributes(
			messagingSystem,
			semconv.MessagingOperationTypeProcess,
			semconv.MessagingOperationName("process"),
			semconv.MessagingDestinationSubscriptionName(subscriber),
		),
	)
	ctx, span := in.startSpan(ctx, parent, name, options...)
	if attempt := consumer.AttemptOf(ctx); attempt > 0 {
		span.SetAttributes(attemptKey.Int(attempt))
	}
	return withEventTrace(ctx, span.SpanContext()), span
}
