package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/postgres"
)

// copied is the result of the copy command.
type copied struct {
	Rows int64 `json:"rows"`
}

func (a *app) copyCommand() *cobra.Command {
	var to database
	command := &cobra.Command{
		Use:   "copy --to URL",
		Short: "Copy the whole database into an empty one on Postgres",
		Long: `Copy the events, consumers, dead letters, snapshots, recordings and effects of --db into an
empty log on Postgres, all or nothing. Cursors stay valid, and consumers go on where they were.

Stop whatever writes to --db first: what it writes once the copy has begun stays behind.`,
		Example: "  eventhub copy --db events.db --to postgres://app@localhost/app --to-schema events",
		Args:    arguments(0, 0),
		PreRunE: func(*cobra.Command, []string) error {
			if !to.onServer() {
				return errors.New("--to must be a postgres:// URL; to fill a SQLite file, use export and import")
			}
			return nil
		},
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, _ []string) error {
			return a.copyStore(ctx, hub.Store(), to)
		}),
	}
	command.Flags().StringVar(&to.location, "to", "", "the postgres:// `URL` of the destination")
	command.Flags().StringVar(&to.schema, "to-schema", "", "the `name` of its schema (default public)")
	return command
}

func (a *app) copyStore(ctx context.Context, source eventhub.Store, to database) error {
	destination, err := to.openPostgres(ctx, mayCreate)
	if err != nil {
		return err
	}
	defer destination.Close()

	var result copied
	progress := a.newProgress("Copied", "row")
	err = postgres.Copy(ctx, destination, source, func(done, total int64) {
		result.Rows = done
		progress.update(done, done, total)
	})
	progress.erase()
	if err != nil {
		return err
	}
	return printResult(a, result, "Copied %s.", counted(result.Rows, "row"))
}
