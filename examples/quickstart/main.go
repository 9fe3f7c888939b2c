// Command quickstart publishes a scripted agent run once, and shows everything
// that sees it: an observer, a live listener, and the log after a restart.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"log"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

const session = "run-1"

// script is the events of one agent run, as a workflow would publish them.
var script = []eventhub.Event{
	eventhub.WorkflowStarted{SessionID: session, Workflow: "weather", Input: eventhub.ValueOf("Umbrella in Oslo?")},
	eventhub.AgentStarted{Agent: "forecaster"},
	eventhub.ToolCalled{Agent: "forecaster", ToolID: "t1", ToolName: "forecast", Input: eventhub.ValueOf("Oslo")},
	eventhub.ToolResult{Agent: "forecaster", ToolID: "t1", Output: eventhub.ValueOf("rain")},
	eventhub.TextDelta{Agent: "forecaster", Delta: "Yes, "},
	eventhub.TextDelta{Agent: "forecaster", Delta: "take one."},
	eventhub.AgentCompleted{Agent: "forecaster", Output: eventhub.ValueOf("Yes, take one.")},
	eventhub.WorkflowCompleted{SessionID: session},
}

func main() {
	dir, err := os.MkdirTemp("", "eventhub-quickstart")
	if err != nil {
		log.Fatal(err)
	}
	runErr := run(context.Background(), filepath.Join(dir, "events.db"), os.Stdout)
	removeErr := os.RemoveAll(dir)
	if err := errors.Join(runErr, removeErr); err != nil {
		log.Fatal(err)
	}
}

// run writes the script to a SQLite file at path, and then reads it back.
func run(ctx context.Context, path string, out io.Writer) error {
	if err := record(ctx, path, out); err != nil {
		return err
	}
	return replay(ctx, path, out)
}

// record publishes the script to a hub that has a store and three other subscribers.
func record(ctx context.Context, path string, out io.Writer) error {
	store, err := sqlite.Open(ctx, path)
	if err != nil {
		return err
	}
	defer store.Close()

	var failures []*eventhub.SubscriberError
	hub := eventhub.New(eventhub.Config{
		Store:  store,
		Logger: slog.New(slog.DiscardHandler), // by default each failure is logged with its stack
		OnError: func(failure *eventhub.SubscriberError) {
			failures = append(failures, failure)
		},
	})
	defer hub.Close(ctx)

	// An observer has a typed callback for each thing that it cares about.
	observer := eventhub.Observer{
		OnToolCalled: func(e eventhub.ToolCalled) {
			fmt.Fprintf(out, "Observer: calls %s(%s)\nObserver: ", e.ToolName, e.Input)
		},
		OnTextDelta: func(e eventhub.TextDelta) { fmt.Fprint(out, e.Delta) },
		OnCompleted: func(eventhub.WorkflowCompleted) { fmt.Fprintln(out) },
	}
	_, err = hub.Observe(eventhub.Filter{Session: session}, observer)
	if err != nil {
		return err
	}

	// This subscriber panics on every event, and nobody else notices.
	clumsy := func(context.Context, eventhub.Envelope) error { panic("oops") }
	_, err = hub.Subscribe("clumsy", eventhub.Filter{}, clumsy)
	if err != nil {
		return err
	}

	// A live listener gets events from here on, without waiting for the store.
	live := hub.Live(ctx, eventhub.Filter{Names: []string{"text:*", "workflow:*"}})

	for _, event := range script {
		if _, err := hub.Publish(ctx, session, event); err != nil {
			return err
		}
	}
	// Once Flush returns, every event has been handled and is on disk.
	if err := hub.Flush(ctx); err != nil {
		return err
	}

	names, err := listen(live)
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "Listener:", strings.Join(names, ", "))
	fmt.Fprintf(out, "Failures: %d, all in %q (%v)\n", len(failures), failures[0].Subscriber, failures[0].Err)
	return nil
}

// listen returns the names of the live events up to the end of the run. A live stream
// waits for more events, so the loop has to leave it.
func listen(live iter.Seq2[eventhub.Envelope, error]) ([]string, error) {
	var names []string
	for env, err := range live {
		if err != nil {
			return nil, err
		}
		names = append(names, env.Name())
		if env.Name() == "workflow:completed" {
			break
		}
	}
	return names, nil
}

// replay opens the database anew, as another process would, and prints the stored events.
func replay(ctx context.Context, path string, out io.Writer) error {
	store, err := sqlite.Open(ctx, path)
	if err != nil {
		return err
	}
	defer store.Close()
	hub := eventhub.New(eventhub.Config{Store: store})
	defer hub.Close(ctx)

	fmt.Fprintln(out, "Replayed from SQLite:")
	for env, err := range hub.History(ctx, eventhub.Filter{Session: session}, eventhub.Cursor{}) {
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "  %d %s\n", env.Position, env.Name())
	}
	return nil
}
