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
		Use:     "state SESSION",
		Short:   "Print a run's state, now or at a position",
		Example: "  eventhub state run-1\n  eventhub state run-1 --at 42",
		Args:    arguments(1, 1),
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, args []string) error {
			return a.printState(ctx, hub, args[0], at)
		}),
	}
	command.Flags().Var(flagOf(&at, parseCount(1)), "at",
		"the state after the event at this `position` (default the last)")
	return command
}

// printState prints a run's state after the event at a position, or after its last event
// if at is 0.
func (a *app) printState(ctx context.Context, hub *eventhub.Hub, sessionID string, at int64) error {
	session, err := hub.Session(ctx, sessionID)
	if err != nil {
		return err
	}
	if at > session.Position {
		return fmt.Errorf("%w: session %q has no position %d; its last is %d",
			eventhub.ErrNotFound, session.ID, at, session.Position)
	}
	position := cmp.Or(at, session.Position)
	state, err := workflow.StateAt(ctx, hub, session.ID, position)
	if err != nil {
		return err
	}
	if a.json {
		return writeJSON(a.out, httpio.State{Position: position, State: state})
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, []byte(state.String()), "", "  "); err != nil {
		return err
	}
	_, err = fmt.Fprintln(a.out, escapeJSON(indented.String()))
	return err
}
