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
	delta := eventhub.TextDelta{Agent: "bot", Delta: "Hello"}
	own := eventhub.Custom{Name: "task.created"}
	return []row{
		{
			name:     "OpenTelemetry: a delta to one handler",
			ours:     traced(true, delta),
			peer:     traced(false, delta),
			peerName: without,
			n:        200_000,
		},
		{
			name:     "OpenTelemetry: an event with two spans",
			ours:     traced(true, own),
			peer:     traced(false, own),
			peerName: without,
			n:        100_000,
		},
	}
}

// traced times the delivery of one event, again and again, with or without otelhub.
// Every span is sampled, and none is exported.
func traced(instrumented bool, event eventhub.Event) side {
	return func(_ string, n int) (result, error) {
		var config eventhub.Config
		if instrumented {
			config.Instrument = otelhub.New(otelhub.Config{
				TracerProvider: sdktrace.NewTracerProvider(),
				MeterProvider:  sdkmetric.NewMeterProvider(sdkmetric.WithReader(sdkmetric.NewManualReader())),
			})
		}
		return onHub(config, publishWithinAgent(event), n)
	}
}

// publishWithinAgent starts a run and an agent, and then times n events to one handler.
func publishWithinAgent(event eventhub.Event) hubWork {
	return func(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
		if _, err := hub.Publish(ctx, "s", eventhub.WorkflowStarted{Workflow: "chat"}); err != nil {
			return result{}, err
		}
		if _, err := hub.Publish(ctx, "s", eventhub.AgentStarted{Agent: "bot"}); err != nil {
			return result{}, err
		}
		handled := make([]counter, 1)
		count := func(context.Context, eventhub.Envelope) error {
			handled[0].n++
			return nil
		}
		_, err := hub.Subscribe("count", eventhub.Filter{}, count, eventhub.WithPolicy(eventhub.WaitForRoom))
		if err != nil {
			return result{}, err
		}

		r, err := timed(n, func() error {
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
