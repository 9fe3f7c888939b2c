package otelhub

import (
	"context"

	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
)

// Publish implements [eventhub.Instrument]. An event of a run, an agent or a tool
// call carries the span of that operation. Any other is traced as a message.
func (in *instrument) Publish(
	ctx context.Context, session string, event eventhub.Event, commit bool,
) (context.Context, func(eventhub.Envelope, error)) {
	p := publication{
		instrument: in,
		ctx:        ctx,
		parent:     parentOf(ctx),
		session:    session,
		event:      event,
		commit:     commit,
	}
	traced := p.traceInOperation()
	if traced.done == nil {
		traced = p.traceMessage()
	}
	return withEventTrace(ctx, traced.span), traced.done
}

// publication is an event on its way into the hub.
type publication struct {
	*instrument
	ctx     context.Context   //nolint:containedctx // it lives for one call
	parent  trace.SpanContext // The publisher's span, which may be invalid.
	session string
	event   eventhub.Event
	commit  bool // The call is a Commit or a Prepare.
}

// eventTrace says how a published event is traced. The zero value, whose done is
// nil, means that the event belongs to no operation.
type eventTrace struct {
	// span is what the event carries to its handlers.
	span trace.SpanContext
	// done is told the result of the publishing call.
	done func(eventhub.Envelope, error)
}

// ignoreResult is the done of an event that neither begins nor ends a span.
func ignoreResult(eventhub.Envelope, error) {}

// findOpen returns the session's open operation for the first of keys that has one,
// or nil.
func (p publication) findOpen(keys ...operationKey) *operation {
	return p.open.find(p.session, p.parent.SpanID(), keys...)
}

// traceMessage gives the event a producer span of its own, unless it is quiet.
func (p publication) traceMessage() eventTrace {
	name := spanText(eventhub.NameOf(p.event))
	parent := p.messageParent()
	if p.isQuiet(name) {
		return eventTrace{span: parent, done: ignoreResult}
	}

	verb := "publish"
	if p.commit {
		verb = "commit"
	}
	_, span := p.startSpan(p.ctx, parent, verb+" "+name,
		trace.WithSpanKind(trace.SpanKindProducer),
		trace.WithAttributes(
			messagingSystem,
			semconv.MessagingOperationTypeSend,
			semconv.MessagingOperationName(verb),
			semconv.MessagingDestinationName(name),
		),
	)
	done := func(env eventhub.Envelope, err error) {
		if err == nil {
			setEventIdentity(span, env.ID, p.session)
		}
		endSpan(span, err)
	}
	return eventTrace{span: span.SpanContext(), done: done}
}

// messageParent returns the span under which a message belongs. That is the
// publisher's, unless the session has a run that describes it better.
func (p publication) messageParent() trace.SpanContext {
	run := p.findOpen(runKey)
	if run == nil {
		return p.parent
	}
	// The code that began the run still has its own span, since the run's span
	// never enters its context. What it publishes belongs to the run all the same.
	fromRunStarter := p.parent.SpanID() == run.parentSpan
	if fromRunStarter || !p.parent.IsValid() {
		return run.span.SpanContext()
	}
	return p.parent
}
