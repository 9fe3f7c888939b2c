package otelhub_test

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/attribute"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/otelhub"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// rig is a hub whose spans and metrics stay in memory.
type rig struct {
	*eventhub.Hub
	t        *testing.T
	config   otelhub.Config
	exporter *tracetest.InMemoryExporter
	reader   *sdkmetric.ManualReader
	tracer   trace.Tracer
}

func newRig(t *testing.T, store eventhub.Store, config otelhub.Config) *rig {
	t.Helper()
	r := &rig{t: t, config: config, exporter: tracetest.NewInMemoryExporter(), reader: sdkmetric.NewManualReader()}
	r.config.TracerProvider = sdktrace.NewTracerProvider(sdktrace.WithSyncer(r.exporter))
	r.config.MeterProvider = sdkmetric.NewMeterProvider(sdkmetric.WithReader(r.reader))
	r.tracer, r.Hub = r.config.TracerProvider.Tracer("app"), r.node(store)
	return r
}

// node returns another hub that reports to the same place.
func (r *rig) node(store eventhub.Store) *eventhub.Hub {
	hub := eventhub.New(eventhub.Config{Store: store, Logger: slog.New(slog.DiscardHandler), Instrument: otelhub.New(r.config)})
	r.t.Cleanup(func() { _ = hub.Close(context.Background()) })
	return hub
}

func (r *rig) commit(ctx context.Context, session string, events ...eventhub.Event) (last eventhub.Envelope) {
	r.t.Helper()
	for _, event := range events {
		var err error
		last, err = r.Commit(ctx, session, event)
		require.NoError(r.t, err)
	}
	require.NoError(r.t, r.Flush(ctx))
	return last
}

func (r *rig) subscribe(name, pattern string, handler eventhub.Handler, options ...eventhub.SubscribeOption) *eventhub.Subscription {
	r.t.Helper()
	sub, err := r.Subscribe(name, eventhub.Filter{Names: []string{pattern}}, handler, options...)
	require.NoError(r.t, err)
	return sub
}

// tree draws the spans that have ended, each under its parent, in the order of their starts.
func (r *rig) tree() string {
	spans := r.exporter.GetSpans()
	slices.SortStableFunc(spans, func(a, b tracetest.SpanStub) int { return a.StartTime.Compare(b.StartTime) })
	var out strings.Builder
	var draw func(parent trace.SpanContext, indent string)
	draw = func(parent trace.SpanContext, indent string) {
		for _, span := range spans {
			if span.Parent.SpanID() == parent.SpanID() && span.Parent.TraceID() == parent.TraceID() {
				out.WriteString("\n" + indent + span.Name)
				draw(span.SpanContext, indent+"  ")
			}
		}
	}
	draw(trace.SpanContext{}, "")
	return out.String()
}

func (r *rig) spans(name string) (found tracetest.SpanStubs) {
	r.t.Helper()
	found = slices.DeleteFunc(r.exporter.GetSpans(), func(s tracetest.SpanStub) bool { return s.Name != name })
	require.NotEmpty(r.t, found, "no span %q in %s", name, r.tree())
	return found
}

func attributes(span tracetest.SpanStub) map[string]string {
	all := map[string]string{}
	for _, a := range span.Attributes {
		all[string(a.Key)] = a.Value.String()
	}
	return all
}

func traceparent(span tracetest.SpanStub) string {
	return "00-" + span.SpanContext.TraceID().String() + "-" + span.SpanContext.SpanID().String() + "-01"
}

// collect returns each series' value, or a histogram's count, under "name attributes".
func (r *rig) collect() map[string]float64 {
	r.t.Helper()
	var all metricdata.ResourceMetrics
	require.NoError(r.t, r.reader.Collect(r.t.Context(), &all))
	values := map[string]float64{}
	for _, scope := range all.ScopeMetrics {
		for _, m := range scope.Metrics {
			put := func(labels attribute.Set, value float64) {
				values[strings.TrimSpace(m.Name+" "+labels.Encoded(attribute.DefaultEncoder()))] = value
			}
			switch data := m.Data.(type) {
			case metricdata.Sum[int64]:
				putPoints(put, data.DataPoints)
			case metricdata.Gauge[int64]:
				putPoints(put, data.DataPoints)
			case metricdata.Gauge[float64]:
				putPoints(put, data.DataPoints)
			case metricdata.Histogram[float64]:
				for _, point := range data.DataPoints {
					put(point.Attributes, float64(point.Count))
				}
			}
		}
	}
	return values
}

func putPoints[N int64 | float64](put func(attribute.Set, float64), points []metricdata.DataPoint[N]) {
	for _, point := range points {
		put(point.Attributes, float64(point.Value))
	}
}
