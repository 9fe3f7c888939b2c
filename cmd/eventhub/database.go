package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"regexp"
	"time"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// The environment variables that stand in for --db and --schema.
const (
	dbVariable     = "EVENTHUB_DB"
	schemaVariable = "EVENTHUB_SCHEMA"
)

// hubCloseTimeout is how long a hub may take to close, even after an interrupt.
const hubCloseTimeout = 10 * time.Second

// database says where a log is.
type database struct {
	// location is a SQLite path or a Postgres URL. It may hold a password, so it is not printed.
	location string
	schema   string // for Postgres only
}

// serverLike matches anything like a URL or a Postgres connection string. All of those
// go to the Postgres driver, which refuses a wrong scheme and repeats no password.
// Taken for a file name, a mistyped URL would be shown in an error, or even created.
var serverLike = regexp.MustCompile(`^[\w+.-]{2,}://` +
	`|^postgres(ql)?:` +
	`|(^|\s)(host|hostaddr|dbname|user|password|service)\s*=`)

func (d database) onServer() bool { return serverLike.MatchString(d.location) }

// openStore is what the commands need of both the SQLite and the Postgres store.
type openStore interface {
	eventhub.Store
	eventhub.Pruner
	Close() error
}

// openMode says what to do about a database that is missing.
type openMode int

const (
	mustExist openMode = iota // return eventhub.ErrNotFound
	mayCreate
)

func (d database) open(ctx context.Context, mode openMode) (openStore, error) {
	if d.onServer() {
		return d.openPostgres(ctx, mode)
	}
	if mode == mustExist {
		return sqlite.Open(ctx, d.location, sqlite.MustExist())
	}
	return sqlite.Open(ctx, d.location)
}

func (d database) openPostgres(ctx context.Context, mode openMode) (*postgres.Store, error) {
	options := []postgres.Option{postgres.WithSchema(cmp.Or(d.schema, "public"))}
	if mode == mustExist {
		options = append(options, postgres.MustExist())
	}
	return postgres.Open(ctx, d.location, options...)
}

// runFunc is the type of cobra.Command.RunE.
type runFunc = func(*cobra.Command, []string) error

// onHub returns the RunE of a subcommand that works on a log that exists.
func (a *app) onHub(work func(ctx context.Context, hub *eventhub.Hub, args []string) error) runFunc {
	return a.onDatabase(func(ctx context.Context, args []string) error {
		store, err := a.db.open(ctx, mustExist)
		if err != nil {
			return err
		}
		err = a.withHub(ctx, store, func(hub *eventhub.Hub) error { return work(ctx, hub, args) })
		return errors.Join(err, store.Close())
	})
}

// onDatabase returns the RunE of a subcommand that opens a.db by itself.
func (a *app) onDatabase(work func(ctx context.Context, args []string) error) runFunc {
	return func(command *cobra.Command, args []string) error {
		a.argsAccepted = true
		if err := a.chooseDatabase(); err != nil {
			return err
		}
		return work(command.Context(), args)
	}
}

// chooseDatabase completes a.db from the environment, and refuses one that makes no sense.
func (a *app) chooseDatabase() error {
	a.db.location = cmp.Or(a.db.location, a.getenv(dbVariable))
	switch {
	case a.db.location == "":
		return usagef("no database: give --db a SQLite path or a postgres:// URL, or set %s", dbVariable)
	case a.db.location == ":memory:":
		return usagef("a database in memory would end with this command; give --db a file")
	case a.db.onServer():
		a.db.schema = cmp.Or(a.db.schema, a.getenv(schemaVariable))
	case a.db.schema != "":
		return usagef("--schema is for Postgres, but --db is a SQLite path")
	}
	return nil
}

// withHub calls work with a hub on the store. It closes the hub, but not the store.
func (a *app) withHub(ctx context.Context, store eventhub.Store, work func(*eventhub.Hub) error) error {
	logger := slog.New(slog.NewTextHandler(a.log, nil))
	hub := eventhub.New(eventhub.Config{Store: store, Logger: logger})
	err := work(hub)

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), hubCloseTimeout)
	defer cancel()
	return errors.Join(err, hub.Close(ctx))
}
