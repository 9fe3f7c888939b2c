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

// migrations[n] takes a database from format version n to n+1. A released
// migration is never changed.
var migrations = []string{schema1}

// prepareSchema puts the database in WAL mode, and creates or upgrades the store's
// tables. It reads before it writes, so that a file that it cannot use stays as it is.
func prepareSchema(ctx context.Context, db *database, migrations []string, mustExist bool) error {
	// This read is on the writer's connection. A reader's would remember that there are
	// no tables, and would say so if it next found the database locked.
	var version int
	err := db.view(ctx, db.writers, func(tx sqlstore.Tx) error {
		var err error
		version, err = checkedVersion(tx, len(migrations))
		return err
	})
	if err != nil {
		return err
	}
	if version == 0 && mustExist {
		return fmt.Errorf("%w: the database has no event log", eventhub.ErrNotFound)
	}

	err = db.withConn(ctx, db.writers, func(c *conn) error {
		return db.whileBusy(ctx, func() error { return enableWAL(c) })
	})
	if err != nil {
		return err
	}
	if version == len(migrations) {
		return nil
	}

	return db.update(ctx, func(tx sqlstore.Tx) error {
		// Another process may have migrated the database since the first read.
		version, err := checkedVersion(tx, len(migrations))
		if err != nil {
			return err
		}
		return sqlstore.Migrate(tx, version, migrations)
	})
}

// enableWAL switches the file to WAL mode. A database in memory keeps its own mode.
func enableWAL(c *conn) error {
	return c.Query(func(row sqlstore.Row) error {
		if mode := row.Text(0); mode != "wal" && mode != "memory" {
			return fmt.Errorf("the database stays in journal mode %q; WAL needs a local file system", mode)
		}
		return nil
	}, "PRAGMA journal_mode = WAL")
}

// checkedVersion returns the format version, and refuses one above latest. The version
// is kept in a table, since PRAGMA user_version belongs to the application.
func checkedVersion(tx sqlstore.Tx, latest int) (int, error) {
	const findLogTable = `SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = 'eventhub_log'`
	return sqlstore.Version(tx, latest, findLogTable)
}
