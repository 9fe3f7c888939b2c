package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

// pruned is the result of the prune command.
type pruned struct {
	Removed int64 `json:"removed"`
	// HeldBy names the consumers without which more would have been removed.
	HeldBy []string `json:"heldBy,omitempty"`
}

func (a *app) pruneCommand() *cobra.Command {
	var retention eventhub.Retention
	command := &cobra.Command{
		Use:   "prune",
		Short: "Remove old events for good",
		Long: `Remove events from the start of the log, for good, until the first that both limits keep.
What a consumer has yet to read stays, unless --unread is given.`,
		Example: `  eventhub prune --older-than 30d
  eventhub prune --keep 1000000`,
		Args: arguments(0, 0),
		RunE: a.onDatabase(func(ctx context.Context, _ []string) error {
			return a.runPrune(ctx, retention)
		}),
	}
	flags := command.Flags()
	flags.Var(flagOf(&retention.MaxAge, parseAge), "older-than",
		"remove events older than this `age`, such as 12h or 30d")
	flags.Var(flagOf(&retention.MaxEvents, parseCount(1)), "keep", "remove all but the newest `n` events")
	flags.BoolVar(&retention.Unread, "unread", false, "also remove events that a consumer has yet to read")
	command.MarkFlagsOneRequired("older-than", "keep")
	return command
}

// runPrune opens the store by itself, in order to put a watchedPruner under the hub.
func (a *app) runPrune(ctx context.Context, retention eventhub.Retention) error {
	store, err := a.db.open(ctx, mustExist)
	if err != nil {
		return err
	}
	progress := a.newProgress("Removed", "event")
	watched := &watchedPruner{openStore: store, progress: progress}
	err = a.withHub(ctx, watched, func(hub *eventhub.Hub) error {
		result, err := prune(ctx, hub, retention, progress)
		if err != nil {
			return fmt.Errorf("stopped after removing %s: %w", counted(result.Removed, "event"), err)
		}
		return a.printPruned(result)
	})
	return errors.Join(err, store.Close())
}

// prune returns how many events it has removed even if it fails.
func prune(ctx context.Context, hub *eventhub.Hub, retention eventhub.Retention, progress *progress) (pruned, error) {
	removed, err := hub.Prune(ctx, retention)
	progress.erase()
	if err != nil || retention.Unread {
		return pruned{Removed: removed}, err
	}
	heldBy, err := consumersHoldingOldest(ctx, hub, retention)
	return pruned{Removed: removed, HeldBy: heldBy}, err
}

func (a *app) printPruned(result pruned) error {
	for _, name := range result.HeldBy {
		a.printNote("The consumer %q has yet to read the oldest event, so that stays. "+
			"Run it, remove it, or use --unread.", name)
	}
	return printResult(a, result, "Removed %s.", counted(result.Removed, "event"))
}

// consumersHoldingOldest returns the consumers that have yet to read the log's oldest
// event, if retention would otherwise have removed that.
func consumersHoldingOldest(ctx context.Context, hub *eventhub.Hub, retention eventhub.Retention) ([]string, error) {
	statuses, err := consumer.List(ctx, hub)
	if err != nil {
		return nil, err
	}
	page, err := hub.Read(ctx, eventhub.Query{Limit: 1})
	if err != nil || len(page.Events) == 0 {
		return nil, err
	}
	oldest := page.Events[0]
	tooOld := retention.MaxAge > 0 && time.Since(oldest.Time) > retention.MaxAge

	var names []string
	for _, status := range statuses {
		unread := status.Cursor.Seq() < oldest.Cursor.Seq()
		// The lag of a consumer that has not read the oldest event is the size of the log.
		tooMany := retention.MaxEvents > 0 && status.Lag > retention.MaxEvents
		if unread && (tooOld || tooMany) {
			names = append(names, status.Name)
		}
	}
	return names, nil
}

// watchedPruner is a store that shows the progress of its pruning. The hub prunes in
// steps, and tells its caller only the total.
type watchedPruner struct {
	openStore
	progress *progress
	removed  int64
}

// Unwrap lets the store's other optional interfaces be found.
func (w *watchedPruner) Unwrap() eventhub.Store { return w.openStore }

// Prune implements [eventhub.Pruner].
func (w *watchedPruner) Prune(ctx context.Context, step eventhub.PruneStep) (int, error) {
	n, err := w.openStore.Prune(ctx, step)
	w.removed += int64(n)
	w.progress.update(w.removed, 0, 0)
	return n, err
}
