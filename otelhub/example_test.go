package otelhub_test

import (
	"context"
	"fmt"

	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/otelhub"
)

// printingProvider prints the name of each span that starts. A service would pass
// the provider of the OpenTelemetry SDK, or none to use the global one.
type printingProvider struct{ noop.TracerProvider }

func (printingProvider) Tracer(string, ...trace.TracerOption) trace.Tracer { return printingTracer{} }

type printingTracer struct{ noop.Tracer }

func (t printingTracer) Start(ctx context.Context, name string, options ...trace.SpanStartOption) (context.Context, trace.Span) {
	fmt.Println(name)
	return t.Tracer.Start(ctx, name, options...)
}

func ExampleNew() {
	ctx := context.Background()
	instrument := otelhub.New(otelhub.Config{TracerProvider: printingProvider{}})
	hub := eventhub.New(eventhub.Config{Instrument: instrument})
	defer hub.Close(ctx)

	if _, err := hub.Publish(ctx, "run-1", eventhub.WorkflowStarted{SessionID: "run-1", Workflow: "trip"}); err != nil {
		panic(err)
	}
	// Output:
	// invoke_workflow trip
}
