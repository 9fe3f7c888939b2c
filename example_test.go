package eventhub_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"

	"github.com/eventhub-go/eventhub"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func Example() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{})

	_, err := hub.Observe(eventhub.Filter{Session: "run-1"}, eventhub.Observer{
		OnTextDelta: func(e eventhub.TextDelta) { fmt.Print(e.Delta) },
	})
	check(err)
	for _, delta := range []string{"Hello, ", "world"} {
		_, err = hub.Publish(ctx, "run-1", eventhub.TextDelta{Agent: "greeter", Delta: delta})
		check(err)
	}
	check(hub.Close(ctx))
	// Output: Hello, world
}

func ExampleDefine() {
	type Task struct{ Title string }
	taskCreated := eventhub.Define[Task]("task.created")

	hub := eventhub.New(eventhub.Config{})
	_, err := taskCreated.Subscribe(hub, "printer", eventhub.Filter{}, func(_ context.Context, env eventhub.Envelope, task Task) error {
		fmt.Printf("%s of %s made %q\n", env.Actor.ID, env.Tenant, task.Title)
		return nil
	})
	check(err)

	// Middleware does this once for each request.
	ctx := eventhub.WithTenant(context.Background(), "acme")
	ctx = eventhub.WithActor(ctx, eventhub.Actor{Type: eventhub.ActorStaff, ID: "user-7"})

	_, err = taskCreated.Publish(ctx, hub, "", Task{Title: "Water the plants"})
	check(err)
	check(hub.Close(ctx))
	// Output: user-7 of acme made "Water the plants"
}

func ExampleOn() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{
		Logger: slog.New(slog.DiscardHandler),
		OnError: func(e *eventhub.SubscriberError) {
			fmt.Printf("%s, on %s: %v\n", e.Subscriber, e.Envelope.Name(), e.Err)
		},
	})
	_, err := eventhub.On(hub, "guard", eventhub.Filter{}, func(_ context.Context, _ eventhub.Envelope, e eventhub.ToolCalled) error {
		return fmt.Errorf("%s is not allowed", e.ToolName)
	})
	check(err)
	_, err = hub.Publish(ctx, "run-1", eventhub.ToolCalled{Agent: "planner", ToolID: "t1", ToolName: "shell"})
	check(err)
	check(hub.Close(ctx))
	// Output: guard, on tool:called: shell is not allowed
}

func ExampleHub_Commit() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx)

	for range 2 { // as a client that retries would
		env, err := hub.Commit(ctx, "order-9", eventhub.Custom{Name: "order.paid"}, eventhub.IdempotencyKey("payment-1"))
		check(err)
		fmt.Println(env.Name(), "is at position", env.Position)
	}
	// Output:
	// order.paid is at position 1
	// order.paid is at position 1
}

func ExampleHub_Follow() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx)
	seen, err := hub.Commit(ctx, "", eventhub.Custom{Name: "task.created"})
	check(err)
	_, err = hub.Commit(ctx, "", eventhub.Custom{Name: "task.updated"})
	check(err)

	for env, err := range hub.Follow(ctx, eventhub.Filter{Names: []string{"task.*"}}, seen.Cursor) {
		check(err)
		if fmt.Println(env.Name()); env.Name() == "task.deleted" {
			break
		}
		_, err = hub.Publish(ctx, "", eventhub.Custom{Name: "task.deleted"})
		check(err)
	}
	// Output:
	// task.updated
	// task.deleted
}

func ExampleHub_SubscribeBatch() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{})
	total := 0
	_, err := hub.SubscribeBatch("warehouse", eventhub.Filter{}, eventhub.Batch{}, func(_ context.Context, batch []eventhub.Envelope) error {
		total += len(batch) // at most 50
		return nil
	})
	check(err)
	for range 120 {
		_, err = hub.Publish(ctx, "", eventhub.Custom{Name: "page.viewed"})
		check(err)
	}
	check(hub.Close(ctx))
	fmt.Println(total)
	// Output: 120
}

func ExampleHub_Important() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx)
	for _, name := range []string{"build.completed", "node.heartbeat", "deploy.failed", "config.updated"} {
		_, err := hub.Commit(ctx, "", eventhub.Custom{Name: name})
		check(err)
	}
	events, err := hub.Important(ctx, eventhub.Filter{}, eventhub.Budget{Events: 2})
	check(err)
	for _, env := range events {
		fmt.Println(env.Name(), env.Priority)
	}
	// Output:
	// build.completed high
	// deploy.failed critical
}

func ExampleReader() {
	const tape = `{"id":"019c09a0-0000-7000-8000-000000000001","name":"text:delta","payload":{"agent":"a","delta":"Hi"},"timestamp":1769688000033}
{"id":"seven","name":"task.created","timestamp":1769688000034}`
	for env, err := range eventhub.NewReader(strings.NewReader(tape)).All() {
		if err != nil {
			fmt.Println(err)
			continue
		}
		fmt.Println(env.Time, env.Event)
	}
	// Output:
	// 2026-01-29 12:00:00.033 +0000 UTC {a Hi}
	// eventhub: line 2: field "id": "seven" is not a UUID
}
