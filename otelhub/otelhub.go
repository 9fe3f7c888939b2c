// Package otelhub traces and measures a hub with OpenTelemetry:
//
//	hub := eventhub.New(eventhub.Config{Instrument: otelhub.New(otelhub.Config{})})
//
// An event carries the span that it was published in, through the log and into
// other processes, and handlers, consumers and webhooks go on with that trace. Runs,
// agents and tool calls are spans by the GenAI conventions. They are made from the
// events, so any code that publishes those gets them.
//
// Prompts, answers and other payloads stay out of spans. The texts of errors do not.
package otelhub

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/base/tracehook"
)

const scope = "github.com/eventhub-go/eventhub/otelhub"

// Config sets up the instrumentation. The zero Config uses the global providers.
type Config struct {
	// TracerProvider defaults to [otel.GetTracerProvider].
	TracerProvider trace.TracerProvider
	// MeterProvider defaults to [otel.GetMeterProvider].
	MeterProvider metric.MeterProvider
	// Attributes go on every span and metric. They tell the hubs of one process apart.
	Attributes []attribute.KeyValue

	// Quiet holds the patterns, as in [eventhub.Filter.Names], of events that get no
	// publish and process spans. They still carry their trace. Default, if nil:
	// "text:delta" and "thinking:delta".
	Quiet []string
	// MaxOpenSpans limits the runs, agents and tool calls that have begun and not
	// ended. Beyond it the oldest is ended as unfinished. Default: 10,000.
	MaxOpenSpans int
}

// New returns the value for [eventhub.Config.Instrument]. Close the hub before
// shutting the providers down. Errors of the providers go to [otel.Handle].
//
// From the first call on, [eventhub.WithCause] makes the event's span the current
// one, in the whole process.
func New(config Config) func(*eventhub.Hub) eventhub.Instrument {
	tracehook.Set(followCause)
	if config.TracerProvider == nil {
		config.TracerProvider = otel.GetTracerProvider()
	}
	if config.MeterProvider == nil {
		config.MeterProvider = otel.GetMeterProvider()
	}
	if config.Quiet == nil {
		config.Quiet = []string{eventhub.NameOf(eventhub.TextDelta{}), eventhub.NameOf(eventhub.ThinkingDelta{})}
	}
	config.Attributes, config.Quiet = slices.Clone(config.Attributes), slices.Clone(config.Quiet)
	return func(hub *eventhub.Hub) eventhub.Instrument {
		return &instrument{
			hub: hub, config: config,
			tracer:  config.TracerProvider.Tracer(scope, trace.WithSchemaURL(semconv.SchemaURL)),
			metrics: newMetrics(hub, config),
			open:    newOperations(cmp.Or(max(config.MaxOpenSpans, 0), 10_000)),
		}
	}
}

type instrument struct {
	hub     *eventhub.Hub
	config  Config
	tracer  trace.Tracer
	metrics *metrics
	open    *operations
}

// Committed implements [eventhub.Instrument].
func (in *instrument) Committed(ctx context.Context, took time.Duration, err error) {
	in.metrics.committed(ctx, took, err)
}

// Report implements [eventhub.Instrument].
func (in *instrument) Report(failure *eventhub.SubscriberError) { in.metrics.report(failure) }

// Close implements [eventhub.Instrument].
func (in *instrument) Close() {
	abandon(in.open.removeAll())
	in.metrics.close()
}

func (in *instrument) quiet(name string) bool { return glob.Any(in.config.Quiet, name) }

// start starts a span under parent or, if that is not valid, a new trace.
func (in *instrument) start(ctx context.Context, parent trace.SpanContext, name string, options ...trace.SpanStartOption) (context.Context, trace.Span) {
	options = append(options, trace.WithAttributes(in.config.Attributes...))
	return in.tracer.Start(trace.ContextWithSpanContext(ctx, parent), name, options...)
}

// text makes a user's text fit for a span: one byte that is not UTF-8 would make an
// OTLP exporter drop its whole batch.
func text(s string) string { return strings.ToValidUTF8(label.Cut(s, 1024), "\uFFFD") }
