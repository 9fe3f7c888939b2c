package workflow_test

import (
	"context"
	"fmt"
	"log"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	type Ticket struct{ Text, Team string }
	type Triage struct {
		Team string `json:"team" jsonschema:"billing or support"`
	}
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx)
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	check(err)
	defer runtime.Close(ctx)

	triage, err := workflow.New(runtime, workflow.Definition[string, Ticket]{
		Name: "triage",
		Init: func(text string) Ticket { return Ticket{Text: text} },
		Phases: []workflow.Phase[Ticket]{{
			Name: "sort",
			Do: workflow.Agent[Ticket, Triage]{
				Name:     "sorter",
				Provider: provider.Script(provider.Reply{Text: `{"team": "billing"}`}),
				Prompt:   func(t Ticket) string { return "Which team should get this? " + t.Text },
				Update:   func(t Ticket, out Triage) Ticket { t.Team = out.Team; return t },
			},
			Terminal: true,
		}},
	})
	check(err)

	result, err := triage.Run(ctx, "I paid twice.", workflow.WithObserver(eventhub.Observer{
		OnStateChanged: func(e eventhub.StateUpdated) { fmt.Println(e.State) },
	}))
	check(err)
	fmt.Println(result.State.Team, result.ExitPhase)
	// Output:
	// {"Text":"I paid twice.","Team":""}
	// {"Text":"I paid twice.","Team":"billing"}
	// billing sort
}

func ExampleRuntime_Fork() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx)
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	check(err)
	defer runtime.Close(ctx)

	// Handlers alone make a workflow too.
	doubled := eventhub.Define[int]("number.doubled")
	double := func(n int) (int, []eventhub.Event) { return 2 * n, []eventhub.Event{doubled.New(2 * n)} }
	powers, err := workflow.New(runtime, workflow.Definition[int, int]{
		Name: "powers",
		Handlers: []workflow.Handler[int]{
			workflow.On(func(_ eventhub.WorkflowStarted, n int) (int, []eventhub.Event) { return double(n) }),
			workflow.OnCustom(doubled, func(_, n int) (int, []eventhub.Event) { return double(n) }),
		},
		Until: func(n int) bool { return n > 100 },
	})
	check(err)
	first, err := powers.Run(ctx, 1)
	check(err)

	fork, err := runtime.Fork(ctx, workflow.Origin{Session: first.Session, Position: 6})
	check(err)
	then, err := workflow.StateAt(ctx, hub, fork, 0)
	check(err)
	second, err := powers.Resume(ctx, fork)
	check(err)
	fmt.Println(first.State, then, second.State)
	// Output: 128 8 128
}
