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
	command := &cobra.Command{
		Use:   "dead-letters",
		Short: "List, retry or discard the events that consumers gave up on",
		Example: `  eventhub dead-letters list billing
  eventhub dead-letters retry billing --all`,
		Args: cobra.NoArgs,
		RunE: a.onHub(a.listLetters),
	}
	command.AddCommand(
		&cobra.Command{
			Use:   "list [CONSUMER]",
			Short: "List the dead letters of one consumer, or of all",
			Args:  arguments(0, 1),
			RunE:  a.onHub(a.listLetters),
		},
		a.letterCommand(letterAction{
			verb:         "retry",
			short:        "Give dead letters one more attempt, as soon as their consumer runs",
			resultFormat: "Marked %s for another attempt.",
			apply:        consumer.RetryDeadLetter,
		}),
		a.letterCommand(letterAction{
			verb:         "discard",
			short:        "Remove dead letters for good",
			resultFormat: "Discarded %s.",
			apply:        consumer.DiscardDeadLetter,
		}),
	)
	return command
}

// letter is a dead letter with the name of its consumer.
type letter struct {
	Consumer string `json:"consumer"`
	consumer.DeadLetter
}

// listLetters prints the dead letters of the named consumers, or of all if none is named.
func (a *app) listLetters(ctx context.Context, hub *eventhub.Hub, consumers []string) error {
	if len(consumers) == 0 {
		statuses, err := consumer.List(ctx, hub)
		if err != nil {
			return err
		}
		for _, status := range statuses {
			consumers = append(consumers, status.Name)
		}
	}
	letters := newTable(a, "CONSUMER,EVENT,NAME,SESSION,ATTEMPTS,FAILED,ERROR", letterCells)
	return letters.print(lettersOf(ctx, hub, consumers), "No dead letters.")
}

// lettersOf yields the dead letters of one consumer after another.
func lettersOf(ctx context.Context, hub *eventhub.Hub, consumers []string) iter.Seq2[letter, error] {
	return func(yield func(letter, error) bool) {
		for _, name := range consumers {
			for dead, err := range consumer.DeadLetters(ctx, hub, name) {
				if !yield(letter{Consumer: name, DeadLetter: dead}, err) {
					return
				}
			}
		}
	}
}

func letterCells(l letter) []string {
	errorText := l.Error
	if l.Retrying {
		errorText = "(to be retried) " + errorText
	}
	return []string{
		l.Consumer,
		l.Envelope.ID.String(),
		l.Envelope.Name(),
		l.Envelope.Session,
		strconv.Itoa(l.Attempts),
		timeCell(l.Failed),
		errorText,
	}
}

// letterAction is what differs between the subcommands that change dead letters.
type letterAction struct {
	verb  string
	short string // for the help
	// resultFormat is the sentence to print, with %s for the count of letters.
	resultFormat string
	apply        func(ctx context.Context, hub *eventhub.Hub, consumer string, id eventhub.ID) error
}

// lettersChanged is the result of a letterAction.
type lettersChanged struct {
	Consumer string `json:"consumer"`
	Letters  int64  `json:"letters"`
}

func (a *app) letterCommand(action letterAction) *cobra.Command {
	var all bool
	command := &cobra.Command{
		Use:   action.verb + " CONSUMER (EVENT-ID... | --all)",
		Short: action.short,
		Args:  arguments(1, math.MaxInt),
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, args []string) error {
			return a.changeLetters(ctx, hub, action, args, all)
		}),
	}
	command.Flags().BoolVar(&all, "all", false, "all dead letters of the consumer")
	return command
}

// changeLetters applies an action to letters of the consumer args[0]: to all, or to those
// whose IDs are the further arguments.
func (a *app) changeLetters(ctx context.Context, hub *eventhub.Hub, action letterAction, args []string, all bool) error {
	name := args[0]
	progress := a.newProgress("Changed", "dead letter")
	defer progress.erase()
	ids, err := chooseLetters(ctx, hub, name, args[1:], all)
	if err != nil {
		return err
	}

	result := lettersChanged{Consumer: name}
	for _, id := range ids {
		err := action.apply(ctx, hub, name, id)
		if errors.Is(err, eventhub.ErrNotFound) {
			continue // the letter is named twice, or has gone since it was chosen
		}
		if err != nil {
			return fmt.Errorf("stopped after %s: %w", counted(result.Letters, "dead letter"), err)
		}
		result.Letters++
		progress.update(result.Letters, result.Letters, int64(len(ids)))
	}
	progress.erase()
	return printResult(a, result, action.resultFormat, counted(result.Letters, "dead letter"))
}

// chooseLetters returns the IDs of the letters to change. It refuses a wrong ID, so
// that nothing is changed if there is one.
func chooseLetters(ctx context.Context, hub *eventhub.Hub, name string, args []string, all bool) ([]eventhub.ID, error) {
	hasIDs := len(args) > 0
	if all == hasIDs { // both or neither
		return nil, usagef("give either the IDs of events or --all")
	}
	if all {
		return allLetterIDs(ctx, hub, name)
	}
	ids := make([]eventhub.ID, len(args))
	for i, arg := range args {
		id, err := uuid.Parse(arg)
		if err != nil {
			return nil, usagef("%.60q is not the ID of an event", arg)
		}
		ids[i] = id
	}
	if err := checkLettersExist(ctx, hub, name, ids); err != nil {
		return nil, err
	}
	return ids, nil
}

func allLetterIDs(ctx context.Context, hub *eventhub.Hub, name string) ([]eventhub.ID, error) {
	var ids []eventhub.ID
	for dead, err := range consumer.DeadLetters(ctx, hub, name) {
		if err != nil {
			return nil, err
		}
		ids = append(ids, dead.Envelope.ID)
	}
	return ids, nil
}

// checkLettersExist names the first of ids that is no dead letter of the consumer.
func checkLettersExist(ctx context.Context, hub *eventhub.Hub, name string, ids []eventhub.ID) error {
	missing := map[eventhub.ID]bool{}
	for _, id := range ids {
		missing[id] = true
	}
	for dead, err := range consumer.DeadLetters(ctx, hub, name) {
		if err != nil {
			return err
		}
		delete(missing, dead.Envelope.ID)
		if len(missing) == 0 {
			return nil
		}
	}
	for _, id := range ids {
		if missing[id] {
			return fmt.Errorf("%w: %q has no dead letter %s; nothing was changed", eventhub.ErrNotFound, name, id)
		}
	}
	return nil
}
