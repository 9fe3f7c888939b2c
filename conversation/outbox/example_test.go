package outbox_test

import (
	"context"
	"fmt"
	"log"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation/outbox"
)

func Example() {
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(context.Background())
	ctx, stop := context.WithCancel(context.Background())

	receipt := outbox.Draft{Session: "order-17", CheckpointID: "order-17/paid", Type: "mail", Payload: eventhub.ValueOf("receipt")}
	if _, err := outbox.Add(ctx, hub, receipt, receipt); err != nil { // stored once
		log.Panic(err)
	}

	err := outbox.Run(ctx, hub, outbox.Config{Handlers: map[string]outbox.Handler{
		"mail": func(_ context.Context, effect outbox.Effect) error {
			fmt.Println("sending", effect.Payload)
			stop()
			return nil
		},
	}})
	if err != nil {
		log.Panic(err)
	}
	for effect, err := range outbox.List(context.Background(), hub, outbox.Query{Session: "order-17"}) {
		fmt.Println(effect.Type, effect.Status, effect.Attempts, err)
	}
	// Output:
	// sending "receipt"
	// mail completed 1 <nil>
}
