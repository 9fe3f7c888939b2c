package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/workflow"
)

func (a *app) stateCommand() *cobra.Command {
	var at int64
	command := &cobra.Command{
		Use: "state SESSION", Short: "Print a run's state, now or at a position", Args: arguments(1, 1),
		Example: "  eventhub state run-1\n  eventhub state run-1 --at 42",
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, args []string) error {
			session, err := hub.Session(ctx, args[0])
			if err != nil {
				return err
			}
			result := httpio.State{Position: cmp.Or(at, session.Position)}
			if result.Position > session.Position {
				return fmt.Errorf("%w: session %q has no position %d; its last is %d", eventhub.ErrNotFound, session.ID, at, session.Position)
			}
			if result.State, err = workflow.StateAt(ctx, hub, session.ID, result.Position); err != nil {
				return err
			}
			if a.json {
				return writeJSON(a.out, result)
			}
			var text bytes.Buffer
			if err = json.Indent(&text, []byte(result.State.String()), "", "  "); err == nil {
				_, err = fmt.Fprintln(a.out, escapeJSON(text.String()))
			}
			return err
		}),
	}
	command.Flags().Var(flagOf(&at, parseCount(1)), "at", "the state after the event at this `position` (default the last)")
	return command
}
