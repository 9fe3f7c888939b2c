package otelhub

import (
	"context"
	"errors"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/label"
)

// These are the attributes that no semantic convention has.
const (
	subscriberKey = attribute.Key("eventhub.subscriber")
	consumerKey   = attribute.Key("eventhub.consumer")
	attemptKey    = attribute.Key("eventhub.attempt")
	phaseKey      = attribute.Key("eventhub.phase")
	inputKey      = attribute.Key("eventhub.input.id")
	pausedKey     = attribute.Key("eventhub.paused")
	resumedKey    = attribute.Key("eventhub.resumed")
	forkedKey     = attribute.Key("eventhub.forked")
	repeatKey     = attribute.Key("eventhub.repeat")
	unfinishedKey = attribute.Key("eventhub.unfinished")
)

// maxSpanText limits a user's text on a span, in bytes.
const maxSpanText = 1024

// messagingSystem goes on every publish and process span.
var messagingSystem = semconv.MessagingSystemKey.String("eventhub")

// startSpan starts a span under parent or, if that is not valid, in a new trace.
func (in *instrument) startSpan(
	ctx context.Context, parent trace.SpanContext, name string, options ...trace.SpanStartOption,
) (context.Context, trace.Span) {
	options = append(options, trace.WithAttributes(in.config.Attributes...))
	return in.tracer.Start(trace.ContextWithSpanContext(ctx, parent), name, options...)
}

// spanText makes a user's text fit for a span: short, and valid UTF-8. One byte that
// is not UTF-8 would make an OTLP exporter drop its whole batch.
func spanText(s string) string { return strings.ToValidUTF8(label.Cut(s, maxSpanText), "\uFFFD") }

// setEventIdentity puts an event's ID and session on a publish or process span.
func setEventIdentity(span trace.Span, id eventhub.ID, session string) {
	if !span.IsRecording() {
		return
	}
	span.SetAttributes(semconv.MessagingMessageID(id.String()))
	if session != "" {
		span.SetAttributes(semconv.MessagingMessageConversationID(session))
	}
}

// endSpan ends span, as a failed one if err is set.
func endSpan(span trace.Span, err error) {
	if err != nil {
		markFailed(span, errorType(err), err.Error())
	}
	span.End()
}

// markFailed gives span the error status, and kind as its error.type attribute.
func markFailed(span trace.Span, kind attribute.KeyValue, description string) {
	span.SetAttributes(kind)
	span.SetStatus(codes.Error, spanText(description))
}

// errorType returns the error.type attribute of err. It has only a few values, so
// that it can label a metric.
func errorType(err error) attribute.KeyValue {
	for _, known := range errorTypes {
		if errors.Is(err, known.err) {
			return semconv.ErrorTypeKey.String(known.name)
		}
	}
	return semconv.ErrorTypeOther
}

// errorTypes names the kinds of error. The first that matches applies.
var errorTypes = []struct {
	err  error
	name string
}{
	{eventhub.ErrPanic, "panic"},
	{eventhub.ErrInvalid, "invalid"},
	{eventhub.ErrNotStored, "not_stored"},
	{eventhub.ErrClosed, "closed"},
	{context.DeadlineExceeded, "timeout"},
	{context.Canceled, "canceled"},
}
