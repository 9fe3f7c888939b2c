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

const (
	consumerHeader = "CONSUMER,LAG,BEHIND,RETRYING,DEAD,UPDATED,STATUS"
	retryingHeader = "RETRY DUE,ATTEMPTS,CURSOR,ERROR"
	attemptHeader  = "ATTEMPTED,NUMBER,TOOK,EVENT,NAME,RESULT"
)

func (a *app) consumersCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "consumers",
		Short: "List the consumers and webhooks with their lag, and manage them",
		Args:  cobra.NoArgs,
		RunE:  a.onHub(a.listConsumers),
	}
	command.AddCommand(
		&cobra.Command{
			Use:   "list",
			Short: "List the consumers",
			Args:  arguments(0, 0),
			RunE:  a.onHub(a.listConsumers),
		},
		&cobra.Command{
			Use:   "show NAME",
			Short: "Show a consumer's pending retries and recent attempts",
			Args:  arguments(1, 1),
			RunE:  a.onHub(a.showConsumer),
		},
		&cobra.Command{
			Use:   "resume NAME",
			Short: "End a pause, and make pending retries due now",
			Args:  arguments(1, 1),
			RunE:  a.changeConsumer(consumer.Resume, "Resumed"),
		},
		&cobra.Command{
			Use:   "remove NAME",
			Short: "Forget a consumer and its dead letters",
			Args:  arguments(1, 1),
			RunE:  a.changeConsumer(consumer.Remove, "Removed"),
		},
		a.rewindCommand(),
	)
	return command
}

func (a *app) listConsumers(ctx context.Context, hub *eventhub.Hub, _ []string) error {
	statuses, err := consumer.List(ctx, hub)
	if err != nil {
		return err
	}
	return newTable(a, consumerHeader, consumerCells).printSlice(statuses, "No consumers.")
}

func (a *app) showConsumer(ctx context.Context, hub *eventhub.Hub, args []string) error {
	status, err := consumer.Get(ctx, hub, args[0])
	if err != nil {
		return err
	}
	if err := newTable(a, consumerHeader, consumerCells).printSlice([]consumer.Status{status}, ""); err != nil {
		return err
	}
	if a.json {
		return nil // the status as JSON has all the rest in it
	}
	fmt.Fprintf(a.out, "\nFinished up to the cursor %s.\n", status.Cursor)
	if len(status.Retrying) > 0 {
		fmt.Fprintln(a.out)
		if err := newTable(a, retryingHeader, retryingCells).printSlice(status.Retrying, ""); err != nil {
			return err
		}
	}
	if len(status.Attempts) > 0 {
		fmt.Fprintln(a.out)
		return newTable(a, attemptHeader, attemptCells).printSlice(status.Attempts, "")
	}
	return nil
}

func consumerCells(s consumer.Status) []string {
	behind := ""
	if s.Lag > 0 {
		behind = durationCell(time.Since(s.Oldest))
	}
	return []string{
		s.Name,
		strconv.FormatInt(s.Lag, 10),
		behind,
		strconv.Itoa(len(s.Retrying)),
		strconv.FormatInt(s.DeadLetters, 10),
		timeCell(s.Updated),
		summarize(s),
	}
}

// summarize returns the most pressing thing to say about a consumer.
func summarize(s consumer.Status) string {
	switch {
	case s.Paused != "":
		return "paused: " + s.Paused
	case len(s.Retrying) > 0:
		return "retrying: " + s.Retrying[0].Error
	case s.Lag > 0:
		return "behind"
	}
	return "ok"
}

func retryingCells(r consumer.Retrying) []string {
	return []string{timeCell(r.Due), strconv.Itoa(r.Attempts), r.Cursor.String(), r.Error}
}

func attemptCells(attempt consumer.Attempt) []string {
	return []string{
		timeCell(attempt.Time),
		strconv.Itoa(attempt.Number),
		durationCell(attempt.Duration),
		attempt.EventID.String(),
		attempt.EventName,
		cmp.Or(attempt.Note, attempt.Error, "ok"),
	}
}

// consumerChange is a function such as [consumer.Resume].
type consumerChange func(ctx context.Context, hub *eventhub.Hub, name string) error

// changeConsumer returns the RunE of a subcommand that changes the consumer that its
// argument names, and reports that with a verb in the past tense.
func (a *app) changeConsumer(change consumerChange, pastVerb string) runFunc {
	type changed struct {
		Consumer string `json:"consumer"`
	}
	return a.onHub(func(ctx context.Context, hub *eventhub.Hub, args []string) error {
		name := args[0]
		if err := change(ctx, hub, name); err != nil {
			return err
		}
		return printResult(a, changed{Consumer: name}, "%s %q.", pastVerb, name)
	})
}

func (a *app) rewindCommand() *cobra.Command {
	var to rewindTarget
	command := &cobra.Command{
		Use:   "rewind NAME --to start|end|CURSOR",
		Short: "Make a consumer go on from another place in the log",
		Args:  arguments(1, 1),
		RunE:  a.changeConsumer(to.rewind, "Moved"),
	}
	command.Flags().Var(flagOf(&to, parseRewindTarget), "to",
		"the `place`: start, end, or the cursor after which to go on")
	_ = command.MarkFlagRequired("to") // it fails only for a flag that does not exist
	return command
}

// rewindTarget is the value of rewind's --to. Its zero value is the start of the log.
type rewindTarget struct {
	end   bool
	after eventhub.Cursor
}

func parseRewindTarget(text string) (rewindTarget, error) {
	switch text {
	case "start":
		return rewindTarget{}, nil
	case "end":
		return rewindTarget{end: true}, nil
	}
	// An empty text, as from an unset shell variable, parses as the zero Cursor.
	cursor, err := eventhub.ParseCursor(text)
	if err != nil || cursor.IsZero() {
		return rewindTarget{}, errors.New("it must be start, end or a cursor")
	}
	return rewindTarget{after: cursor}, nil
}

// rewind has a pointer receiver because it is bound before the flag is parsed.
func (to *rewindTarget) rewind(ctx context.Context, hub *eventhub.Hub, name string) error {
	if !to.end {
		return consumer.Rewind(ctx, hub, name, to.after)
	}
	head, err := hub.Head(ctx)
	if err != nil {
		return err
	}
	return consumer.Rewind(ctx, hub, name, head)
}
