package sqlite

import (
	"context"
	_ "embed"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

//go:embed schema1.sql
var schema1 string

// migrations[n] takes a database from format version n to n+1. A released one is
// never changed.
var migrations = []string{schema1}

// prepareSchema looks before it writes, so that a file it cannot use stays as it is.
func prepareSchema(ctx context.Context, db *database, migrations []string, mustExist bool) error {
	var version int
	check := func(tx sqlstore.Tx) (err error) {
		if version, err = formatVersion(tx); err == nil {
			err = sqlstore.CheckVersion(version, len(migrations))
		}
		return err
	}
	// A reader would remember that there are no tables, and say so if it next found
	// the database locked.
	if err := db.viewOn(ctx, db.writers, check); err != nil {
		return err
	}
	if version == 0 && mustExist {
		return fmt.Errorf("%w: the database has no event log", eventhub.ErrNotFound)
	}
	if err := db.use(ctx, db.writers, func(c *conn) error {
		return db.whileBusy(ctx, func() error { return useWAL(c) })
	}); err != nil || version == len(migrations) {
		return err
	}
	return db.Update(ctx, func(tx sqlstore.Tx) error {
		if err := check(tx); err != nil { // another process may have been first
			return err
		}
		return sqlstore.Migrate(tx, version, migrations)
	})
}

func useWAL(c *conn) error {
	return c.Query(func(row sqlstore.Row) error {
		if mode := row.Text(0); mode != "wal" && mode != "memory" {
			return fmt.Errorf("the database stays in journal mode %q; WAL needs a local file system", mode)
		}
		return nil
	}, "PRAGMA journal_mode = WAL")
}

// formatVersion is kept in a table, since PRAGMA user_version belongs to the application.
func formatVersion(tx sqlstore.Tx) (int, error) {
	return sqlstore.Version(tx, `SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = 'eventhub_log'`)
}
