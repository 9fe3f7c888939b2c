package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

func (a *app) consumersCommand() *cobra.Command {
	list := a.onHub(func(ctx context.Context, hub *eventhub.Hub, _ []string) error {
		return a.consumerTable().print(listed(consumer.List(ctx, hub)), "No consumers.")
	})
	command := &cobra.Command{
		Use: "consumers", Short: "List the consumers and webhooks with their lag, and manage them", Args: cobra.NoArgs, RunE: list,
	}
	command.AddCommand(
		&cobra.Command{Use: "list", Short: "List the consumers", Args: arguments(0, 0), RunE: list},
		&cobra.Command{Use: "show NAME", Short: "Show a consumer's pending retries and recent attempts", Args: arguments(1, 1), RunE: a.onHub(a.showConsumer)},
		a.changeCommand("resume NAME", "End a pause, and make pending retries due now", "Resumed", consumer.Resume),
		a.changeCommand("remove NAME", "Forget a consumer and its dead letters", "Removed", consumer.Remove),
		a.rewindCommand(),
	)
	return command
}

func (a *app) consumerTable() *table[consumer.Status] {
	return newTable(a, "CONSUMER,LAG,BEHIND,RETRYING,DEAD,UPDATED,STATUS", func(s consumer.Status) []string {
		behind, status := "", "ok"
		if s.Lag > 0 {
			behind, status = durationCell(time.Since(s.Oldest)), "behind"
		}
		if s.Paused != "" {
			status = "paused: " + s.Paused
		} else if len(s.Retrying) > 0 {
			status = "retrying: " + s.Retrying[0].Error
		}
		return []string{s.Name, strconv.FormatInt(s.Lag, 10), behind, strconv.Itoa(len(s.Retrying)), strconv.FormatInt(s.DeadLetters, 10), timeCell(s.Updated), status}
	})
}

func (a *app) showConsumer(ctx context.Context, hub *eventhub.Hub, args []string) error {
	status, err := consumer.Get(ctx, hub, args[0])
	if err = a.consumerTable().print(listed([]consumer.Status{status}, err), ""); err != nil || a.json {
		return err
	}
	fmt.Fprintf(a.out, "\nFinished up to the cursor %s.\n", status.Cursor)
	if len(status.Retrying) > 0 {
		fmt.Fprintln(a.out)
		err = newTable(a, "RETRY DUE,ATTEMPTS,CURSOR,ERROR", func(r consumer.Retrying) []string {
			return []string{timeCell(r.Due), strconv.Itoa(r.Attempts), r.Cursor.String(), r.Error}
		}).print(listed(status.Retrying, nil), "")
	}
	if len(status.Attempts) > 0 {
		fmt.Fprintln(a.out)
		err = newTable(a, "ATTEMPTED,NUMBER,TOOK,EVENT,NAME,RESULT", func(t consumer.Attempt) []string {
			return []string{timeCell(t.Time), strconv.Itoa(t.Number), durationCell(t.Duration), t.EventID.String(), t.EventName, cmp.Or(t.Note, t.Error, "ok")}
		}).print(listed(status.Attempts, err), "")
	}
	return err
}

func (a *app) changeCommand(use, short, done string, change func(context.Context, *eventhub.Hub, string) error) *cobra.Command {
	type changed struct {
		Consumer string `json:"consumer"`
	}
	return &cobra.Command{
		Use: use, Short: short, Args: arguments(1, 1),
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, args []string) error {
			if err := change(ctx, hub, args[0]); err != nil {
				return err
			}
			return report(a, changed{args[0]}, "%s %q.", done, args[0])
		}),
	}
}

func (a *app) rewindCommand() *cobra.Command {
	var (
		after eventhub.Cursor
		toEnd bool
	)
	command := a.changeCommand("rewind NAME --to start|end|CURSOR", "Make a consumer go on from another place in the log", "Moved",
		func(ctx context.Context, hub *eventhub.Hub, name string) (err error) {
			if toEnd {
				if after, err = hub.Head(ctx); err != nil {
					return err
				}
			}
			return consumer.Rewind(ctx, hub, name, after)
		})
	command.Flags().Var(flagOf(&after, func(text string) (eventhub.Cursor, error) {
		if toEnd = text == "end"; toEnd || text == "start" {
			return eventhub.Cursor{}, nil
		}
		if cursor, err := eventhub.ParseCursor(text); err == nil && !cursor.IsZero() {
			return cursor, nil
		}
		return eventhub.Cursor{}, errors.New("it must be start, end or a cursor")
	}), "to", "the `place`: start, end, or the cursor after which to go on")
	_ = command.MarkFlagRequired("to") // it exists
	return command
}
