package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"regexp"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

const dbVariable, schemaVariable = "EVENTHUB_DB", "EVENTHUB_SCHEMA"

// database says where a log is. Its location may hold a password.
type database struct{ location, schema string }

// Anything like a URL goes to the Postgres driver, which refuses a wrong scheme and
// repeats no password. As a file name it would be shown, or even created.
var serverLike = regexp.MustCompile(`^[\w+.-]{2,}://|^postgres(ql)?:|(^|\s)(host|hostaddr|dbname|user|password|service)\s*=`)

func (d database) onServer() bool { return serverLike.MatchString(d.location) }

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

type openStore interface {
	eventhub.Store
	eventhub.Pruner
	Close() error
}

type openMode bool

const mustExist, mayCreate openMode = true, false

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

func (a *app) withHub(ctx context.Context, store eventhub.Store, do func(*eventhub.Hub) error) error {
	hub := eventhub.New(eventhub.Config{Store: store, Logger: slog.New(slog.NewTextHandler(a.log, nil))})
	err := do(hub)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	return errors.Join(err, hub.Close(ctx))
}
