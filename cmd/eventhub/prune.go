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

func (a *app) pruneCommand() *cobra.Command {
	var retention eventhub.Retention
	command := &cobra.Command{
		Use: "prune", Short: "Remove old events for good", Args: arguments(0, 0),
		Long: `Remove events from the start of the log, for good, until the first that both limits keep.
What a consumer has yet to read stays, unless --unread is given.`,
		Example: `  eventhub prune --older-than 30d
  eventhub prune --keep 1000000`,
		RunE: a.action(func(ctx context.Context, _ []string) error {
			store, err := a.db.open(ctx, mustExist)
			if err != nil {
				return err
			}
			watched := &pruning{openStore: store, progress: a.newProgress("Removed", "event")}
			return errors.Join(a.withHub(ctx, watched, func(hub *eventhub.Hub) error { return a.prune(ctx, hub, retention, watched) }), store.Close())
		}),
	}
	flags := command.Flags()
	flags.Var(flagOf(&retention.MaxAge, parseAge), "older-than", "remove events older than this `age`, such as 12h or 30d")
	flags.Var(flagOf(&retention.MaxEvents, parseCount(1)), "keep", "remove all but the newest `n` events")
	flags.BoolVar(&retention.Unread, "unread", false, "also remove events that a consumer has yet to read")
	command.MarkFlagsOneRequired("older-than", "keep")
	return command
}

// pruning is a store that shows the progress of its pruning.
type pruning struct {
	openStore
	progress *progress
	removed  int64
}

func (p *pruning) Unwrap() eventhub.Store { return p.openStore }

func (p *pruning) Prune(ctx context.Context, step eventhub.PruneStep) (int, error) {
	n, err := p.openStore.Prune(ctx, step)
	p.removed += int64(n)
	p.progress.update(p.removed, 0, 0)
	return n, err
}

func (a *app) prune(ctx context.Context, hub *eventhub.Hub, retention eventhub.Retention, store *pruning) error {
	var (
		result struct {
			Removed int64 `json:"removed"`
			// HeldBy names the consumers without which more would have been removed.
			HeldBy []string `json:"heldBy,omitempty"`
		}
		err error
	)
	result.Removed, err = hub.Prune(ctx, retention)
	if store.progress.erase(); err == nil && !retention.Unread {
		result.HeldBy, err = holders(ctx, hub, retention)
	}
	if err != nil {
		return fmt.Errorf("stopped after removing %s: %w", counted(result.Removed, "event"), err)
	}
	for _, name := range result.HeldBy {
		a.note("The consumer %q has yet to read the oldest event, so that stays. Run it, remove it, or use --unread.", name)
	}
	return report(a, result, "Removed %s.", counted(result.Removed, "event"))
}

// holders returns the consumers that keep an oldest event which retention selects.
func holders(ctx context.Context, hub *eventhub.Hub, retention eventhub.Retention) (names []string, err error) {
	statuses, err := consumer.List(ctx, hub)
	if err != nil {
		return nil, err
	}
	page, err := hub.Read(ctx, eventhub.Query{Limit: 1})
	for _, oldest := range page.Events {
		expired := retention.MaxAge > 0 && time.Since(oldest.Time) > retention.MaxAge
		for _, s := range statuses {
			if s.Cursor.Seq() < oldest.Cursor.Seq() && (expired || retention.MaxEvents > 0 && s.Lag > retention.MaxEvents) {
				names = append(names, s.Name)
			}
		}
	}
	return names, err
}
