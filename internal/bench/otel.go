package main

import (
	"context"
	"errors"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/otelhub"
)

func otelRows() []row {
	const without = "the same without otelhub"
	delta, own := eventhub.TextDelta{Agent: "bot", Delta: "Hello"}, eventhub.Custom{Name: "task.created"}
	return []row{
		{name: "OpenTelemetry: a delta to one handler", ours: traced(true, delta), peer: traced(false, delta), peerName: without, n: 200_000},
		{name: "OpenTelemetry: an event with two spans", ours: traced(true, own), peer: traced(false, own), peerName: without, n: 100_000},
	}
}

// traced publishes within a run and an agent. Every span is sampled, and none exported.
func traced(on bool, event eventhub.Event) side {
	return func(_ string, n int) (r result, err error) {
		var config eventhub.Config
		if on {
			config.Instrument = otelhub.New(otelhub.Config{
				TracerProvider: sdktrace.NewTracerProvider(), MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(sdkmetric.NewManualReader())),
			})
		}
		ctx, hub := context.Background(), eventhub.New(config)
		defer func() { err = errors.Join(err, hub.Close(ctx)) }()
		_, runErr := hub.Publish(ctx, "s", eventhub.WorkflowStarted{Workflow: "chat"})
		_, agentErr := hub.Publish(ctx, "s", eventhub.AgentStarted{Agent: "bot"})
		handled := make([]counter, 1)
		_, err = hub.Subscribe("count", eventhub.Filter{}, func(context.Context, eventhub.Envelope) error {
			handled[0].n++
			return nil
		}, eventhub.WithPolicy(eventhub.WaitForRoom))
		if err = errors.Join(runErr, agentErr, err); err != nil {
			return r, err
		}
		r, err = timed(n, func() error {
			for range n {
				if _, err := hub.Publish(ctx, "s", event); err != nil {
					return err
				}
			}
			return hub.Flush(ctx)
		})
		return r, errors.Join(err, expectAll(handled, n))
	}
}
