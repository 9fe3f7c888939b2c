package otelhub_test

import (
	"context"
	"fmt"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/otelhub"
)

func Example_spansOfARun() {
	ctx, exporter := context.Background(), tracetest.NewInMemoryExporter()
	traces := sdktrace.NewTracerProvider(sdktrace.WithSyncer(exporter))
	hub := eventhub.New(eventhub.Config{Instrument: otelhub.New(otelhub.Config{TracerProvider: traces})})
	defer hub.Close(ctx)

	for _, event := range []eventhub.Event{
		eventhub.WorkflowStarted{SessionID: "run-1", Workflow: "trip"},
		eventhub.AgentStarted{Agent: "planner"},
		eventhub.ToolCalled{Agent: "planner", ToolID: "t1", ToolName: "search"},
		eventhub.ToolResult{Agent: "planner", ToolID: "t1"},
		eventhub.TextDelta{Agent: "planner", Delta: "Take the train."},
		eventhub.AgentCompleted{Agent: "planner"},
		eventhub.WorkflowCompleted{SessionID: "run-1"},
	} {
		if _, err := hub.Publish(ctx, "run-1", event); err != nil {
			panic(err)
		}
	}
	for _, span := range exporter.GetSpans() {
		fmt.Println(span.Name)
	}
	// Output:
	// execute_tool search
	// invoke_agent planner
	// invoke_workflow trip
}
