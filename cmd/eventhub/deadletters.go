package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"strconv"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

func (a *app) deadLettersCommand() *cobra.Command {
	list := a.onHub(func(ctx context.Context, hub *eventhub.Hub, names []string) error {
		return newTable(a, "CONSUMER,EVENT,NAME,SESSION,ATTEMPTS,FAILED,ERROR", letterCells).print(letters(ctx, hub, names), "No dead letters.")
	})
	command := &cobra.Command{
		Use: "dead-letters", Short: "List, retry or discard the events that consumers gave up on", Args: cobra.NoArgs, RunE: list,
		Example: `  eventhub dead-letters list billing
  eventhub dead-letters retry billing --all`,
	}
	command.AddCommand(
		&cobra.Command{Use: "list [CONSUMER]", Short: "List the dead letters of one consumer, or of all", Args: arguments(0, 1), RunE: list},
		a.letterCommand("retry", "Give dead letters one more attempt, as soon as their consumer runs", "Marked %s for another attempt.", consumer.RetryDeadLetter),
		a.letterCommand("discard", "Remove dead letters for good", "Discarded %s.", consumer.DiscardDeadLetter),
	)
	return command
}

type letter struct {
	Consumer string `json:"consumer"`
	consumer.DeadLetter
}

func letterCells(l letter) []string {
	if l.Retrying {
		l.Error = "(to be retried) " + l.Error
	}
	return []string{l.Consumer, l.Envelope.ID.String(), l.Envelope.Name(), l.Envelope.Session, strconv.Itoa(l.Attempts), timeCell(l.Failed), l.Error}
}

// letters yields the dead letters of the named consumers, or of all.
func letters(ctx context.Context, hub *eventhub.Hub, names []string) iter.Seq2[letter, error] {
	return func(yield func(letter, error) bool) {
		if len(names) == 0 {
			statuses, err := consumer.List(ctx, hub)
			if err != nil {
				yield(letter{}, err)
				return
			}
			for _, status := range statuses {
				names = append(names, status.Name)
			}
		}
		for _, name := range names {
			for dead, err := range consumer.DeadLetters(ctx, hub, name) {
				if !yield(letter{name, dead}, err) {
					return
				}
			}
		}
	}
}

func (a *app) letterCommand(verb, short, done string, change func(context.Context, *eventhub.Hub, string, eventhub.ID) error) *cobra.Command {
	type changed struct {
		Consumer string `json:"consumer"`
		Letters  int64  `json:"letters"`
	}
	var all bool
	command := &cobra.Command{
		Use: verb + " CONSUMER (EVENT-ID... | --all)", Short: short, Args: arguments(1, math.MaxInt),
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, args []string) error {
			result, progress := changed{Consumer: args[0]}, a.newProgress("Changed", "dead letter")
			defer progress.erase()
			ids, err := chooseLetters(ctx, hub, args[0], args[1:], all)
			if err != nil {
				return err
			}
			for _, id := range ids {
				switch err := change(ctx, hub, args[0], id); {
				case err == nil:
					result.Letters++
					progress.update(result.Letters, result.Letters, int64(len(ids)))
				case !errors.Is(err, eventhub.ErrNotFound): // else it is named twice, or has gone since
					return fmt.Errorf("stopped after %s: %w", counted(result.Letters, "dead letter"), err)
				}
			}
			progress.erase()
			return report(a, result, done, counted(result.Letters, "dead letter"))
		}),
	}
	command.Flags().BoolVar(&all, "all", false, "all dead letters of the consumer")
	return command
}

// chooseLetters refuses a wrong ID before anything is changed.
func chooseLetters(ctx context.Context, hub *eventhub.Hub, name string, args []string, all bool) (ids []eventhub.ID, err error) {
	if all == (len(args) > 0) {
		return nil, usagef("give either the IDs of events or --all")
	}
	missing := map[eventhub.ID]bool{}
	for _, arg := range args {
		id, err := uuid.Parse(arg)
		if err != nil {
			return nil, usagef("%.60q is not the ID of an event", arg)
		}
		ids, missing[id] = append(ids, id), true
	}
	for dead, err := range consumer.DeadLetters(ctx, hub, name) {
		if err != nil {
			return nil, err
		}
		if all {
			ids = append(ids, dead.Envelope.ID)
		} else if delete(missing, dead.Envelope.ID); len(missing) == 0 {
			break
		}
	}
	for _, id := range ids {
		if missing[id] {
			return nil, fmt.Errorf("%w: %q has no dead letter %s; nothing was changed", eventhub.ErrNotFound, name, id)
		}
	}
	return ids, nil
}
