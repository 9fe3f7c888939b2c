package otelhub

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

// The attributes that no convention has.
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

var system = semconv.MessagingSystemKey.String("eventhub")

// settle is told how a publish went.
type settle = func(eventhub.Envelope, error)

func ignore(eventhub.Envelope, error) {}

// Publish implements [eventhub.Instrument].
func (in *instrument) Publish(ctx context.Context, session string, event eventhub.Event, commit bool) (context.Context, settle) {
	p := publication{in, ctx, parentOf(ctx), session, event, commit}
	span, done := p.traceRun()
	if done == nil {
		span, done = p.traceMessage()
	}
	return carry(ctx, span), done
}

// publication is an event on its way into the hub.
type publication struct {
	*instrument
	ctx     context.Context //nolint:containedctx // it lives for one call
	parent  trace.SpanContext
	session string
	event   eventhub.Event
	commit  bool
}

// find returns the open operation of the first key that has one, or nil.
func (p publication) find(keys ...key) *operation {
	return p.open.find(p.session, p.parent.SpanID(), keys...)
}

func (p publication) traceMessage() (trace.SpanContext, settle) {
	name, operation := text(eventhub.NameOf(p.event)), "publish"
	if p.commit {
		operation = "commit"
	}
	parent := p.parent
	if run := p.find(runKey); run != nil && (!parent.IsValid() || parent.SpanID() == run.outer) {
		parent = run.span.SpanContext()
	}
	if p.quiet(name) {
		return parent, ignore
	}
	_, span := p.start(p.ctx, parent, operation+" "+name, trace.WithSpanKind(trace.SpanKindProducer), trace.WithAttributes(
		system, semconv.MessagingOperationTypeSend, semconv.MessagingOperationName(operation), semconv.MessagingDestinationName(name)))
	return span.SpanContext(), func(env eventhub.Envelope, err error) {
		if err == nil {
			identify(span, env.ID, p.session)
		}
		end(span, err)
	}
}

func identify(span trace.Span, id eventhub.ID, session string) {
	if !span.IsRecording() {
		return
	}
	if span.SetAttributes(semconv.MessagingMessageID(id.String())); session != "" {
		span.SetAttributes(semconv.MessagingMessageConversationID(session))
	}
}

// Handle implements [eventhub.Instrument].
func (in *instrument) Handle(ctx context.Context, subscriber string, events []eventhub.Envelope) (context.Context, func(error)) {
	var span trace.Span
	switch {
	case len(events) != 1:
		ctx, span = in.traceBatch(ctx, subscriber, events)
	case in.quiet(events[0].Name()):
		ctx = trace.ContextWithSpanContext(ctx, spanOf(events[0].Trace))
	default:
		env, name := &events[0], events[0].Name()
		ctx, span = in.startProcess(ctx, spanOf(env.Trace), subscriber, "process "+name, trace.WithAttributes(semconv.MessagingDestinationName(name)))
		identify(span, env.ID, env.Session)
	}
	count := len(events)
	return ctx, func(err error) {
		if err != nil && (ctx.Err() == nil || !errors.Is(err, context.Canceled)) {
			in.metrics.fail(ctx, subscriber, count, err)
		}
		if span != nil {
			end(span, err)
		}
	}
}

// traceBatch starts a trace that is linked to the events' own. It returns no span
// if they are all quiet.
func (in *instrument) traceBatch(ctx context.Context, subscriber string, events []eventhub.Envelope) (context.Context, trace.Span) {
	const maxLinks = 128
	var links []trace.Link
	quiet := true
	for i := 0; i < len(events) && len(links) < maxLinks; i++ {
		if in.quiet(events[i].Name()) {
			continue
		}
		quiet = false
		if span := spanOf(events[i].Trace); span.IsValid() {
			links = append(links, trace.Link{SpanContext: span})
		}
	}
	if quiet {
		return ctx, nil
	}
	return in.startProcess(ctx, trace.SpanContext{}, subscriber, "process",
		trace.WithLinks(links...), trace.WithAttributes(semconv.MessagingBatchMessageCount(len(events))))
}

func (in *instrument) startProcess(ctx context.Context, parent trace.SpanContext, subscriber, name string, options ...trace.SpanStartOption) (context.Context, trace.Span) {
	ctx, span := in.start(ctx, parent, name, append(options, trace.WithSpanKind(trace.SpanKindConsumer), trace.WithAttributes(
		system, semconv.MessagingOperationTypeProcess, semconv.MessagingOperationName("process"), semconv.MessagingDestinationSubscriptionName(subscriber)))...)
	if attempt := consumer.AttemptOf(ctx); attempt > 0 {
		span.SetAttributes(attemptKey.Int(attempt))
	}
	return carry(ctx, span.SpanContext()), span
}

func end(span trace.Span, err error) {
	if err != nil {
		markFailed(span, errorType(err), err.Error())
	}
	span.End()
}

func markFailed(span trace.Span, kind attribute.KeyValue, description string) {
	span.SetAttributes(kind)
	span.SetStatus(codes.Error, text(description))
}

// errorType sorts errors into a few kinds, so that it can label a metric.
func errorType(err error) attribute.KeyValue {
	for _, known := range errorTypes {
		if errors.Is(err, known.err) {
			return semconv.ErrorTypeKey.String(known.name)
		}
	}
	return semconv.ErrorTypeOther
}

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
