// Package otelhub traces and measures a hub with OpenTelemetry:
//
//	hub := eventhub.New(eventhub.Config{Instrument: otelhub.New(otelhub.Config{})})
//
// An event carries the span that it was published in, through the log and into
// other processes. Handlers, consumers and webhooks continue that trace.
//
// Runs, agents and tool calls become spans that follow the GenAI conventions. These
// spans are made from the events, so any code that publishes those events gets them.
//
// Spans never hold prompts, answers or other payloads. They do hold the texts of errors.
package otelhub

import (
	"context"
	"slices"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/tracehook"
)

const (
	// scopeName is the instrumentation scope of all spans and metrics.
	scopeName = "github.com/eventhub-go/eventhub/otelhub"

	defaultMaxOpenSpans = 10_000
)

// Config sets up the instrumentation. The zero Config uses the global providers.
type Config struct {
	// TracerProvider defaults to [otel.GetTracerProvider].
	TracerProvider trace.TracerProvider
	// MeterProvider defaults to [otel.GetMeterProvider].
	MeterProvider metric.MeterProvider
	// Attributes go on every span and metric. They tell the hubs of one process apart.
	Attributes []attribute.KeyValue

	// Quiet holds the name patterns, as in [eventhub.Filter.Names], of events that get
	// no publish and process spans. Those events still carry their trace. Default, if
	// nil: "text:delta" and "thinking:delta".
	Quiet []string
	// MaxOpenSpans limits the runs, agents and tool calls that have begun and not
	// ended. Beyond it, the span of the oldest is ended and marked as unfinished.
	// Default: 10,000.
	MaxOpenSpans int
}

// New returns the value for [eventhub.Config.Instrument]. Close the hub before
// shutting the providers down. Errors of the providers go to [otel.Handle].
//
// New has one effect on the whole process: from its first call on,
// [eventhub.WithCause] makes the event's span the current one.
func New(config Config) func(*eventhub.Hub) eventhub.Instrument {
	tracehook.Set(followCause)
	config = config.withDefaults()
	return func(hub *eventhub.Hub) eventhub.Instrument {
		return &instrument{
			hub:     hub,
			config:  config,
			tracer:  config.TracerProvider.Tracer(scopeName, trace.WithSchemaURL(semconv.SchemaURL)),
			metrics: newMetrics(hub, config),
			open:    newOperations(config.MaxOpenSpans),
		}
	}
}

// withDefaults returns c with its defaults filled in, and with slices of its own.
func (c Config) withDefaults() Config {
	if c.TracerProvider == nil {
		c.TracerProvider = otel.GetTracerProvider()
	}
	if c.MeterProvider == nil {
		c.MeterProvider = otel.GetMeterProvider()
	}
	if c.Quiet == nil {
		c.Quiet = []string{eventhub.NameOf(eventhub.TextDelta{}), eventhub.NameOf(eventhub.ThinkingDelta{})}
	}
	c.MaxOpenSpans = defaults.PositiveOr(c.MaxOpenSpans, defaultMaxOpenSpans)
	c.Attributes = slices.Clone(c.Attributes)
	c.Quiet = slices.Clone(c.Quiet)
	return c
}

// instrument is the [eventhub.Instrument] of one hub. Its fields never change, and
// metrics and open have their own locks. Its work is divided among these files:
//
//	publish.go     choosing the span of a published event, and messaging spans for it
//	genai.go       which events begin, end or belong to a run, an agent or a tool call
//	lifecycle.go   beginning and ending the spans of those operations
//	operations.go  the table of open operations
//	handle.go      spans around handlers
//	span.go        attributes, texts and errors on spans
//	propagate.go   converting between span contexts and the traces of events
//	metrics.go     the metrics, and those recorded as things happen
//	observe.go     the metrics that are read when they are collected
type instrument struct {
	hub     *eventhub.Hub
	config  Config
	tracer  trace.Tracer
	metrics *metrics
	open    *operations
}

// Committed implements [eventhub.Instrument].
func (in *instrument) Committed(ctx context.Context, took time.Duration, err error) {
	in.metrics.recordCommit(ctx, took, err)
}

// Report implements [eventhub.Instrument].
func (in *instrument) Report(failure *eventhub.SubscriberError) { in.metrics.recordReport(failure) }

// Close implements [eventhub.Instrument].
func (in *instrument) Close() {
	endUnfinished(in.open.removeAll())
	in.metrics.close()
}

// isQuiet reports whether events of that name get no publish and process spans.
func (in *instrument) isQuiet(name string) bool { return glob.Any(in.config.Quiet, name) }
