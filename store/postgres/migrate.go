package postgres

import (
	"context"
	"database/sql/driver"
	_ "embed"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

//go:embed schema1.sql
var schema1 string

// migrations[n] takes a schema from format version n to n+1. A released migration is
// never changed.
var migrations = []string{schema1}

// prepareSchema creates or upgrades the store's tables. It reads before it writes, so
// that a role which may only read can open a current schema.
func prepareSchema(ctx context.Context, db *database, migrations []string, mustExist bool) error {
	if err := db.View(ctx, checkServer); err != nil {
		return err
	}
	version, err := sqlstore.Transact(ctx, db.Lookup, func(tx sqlstore.Tx) (int, error) {
		return checkedVersion(tx, db.schema, len(migrations))
	})
	if err != nil {
		return err
	}
	if version == 0 && mustExist {
		return fmt.Errorf("%w: the schema has no event log", eventhub.ErrNotFound)
	}
	if version == len(migrations) {
		return nil
	}
	return db.transact(ctx, &db.logWrites, func(tx *pipeline) error {
		return migrate(tx, migrations)
	})
}

// checkServer refuses a server that is too old, or that would convert the store's text.
func checkServer(tx sqlstore.Tx) error {
	const oldestMajorVersion = 13
	const query = `SELECT current_setting('server_version_num')::bigint,
		current_setting('server_encoding'), current_setting('client_encoding')`
	return tx.Query(func(row sqlstore.Row) error {
		major := row.Int(0) / 10_000 // 13.4 has the number 130004
		if major < oldestMajorVersion {
			return fmt.Errorf("the server is PostgreSQL %d, and eventhub needs %d or later", major, oldestMajorVersion)
		}
		for _, encoding := range [...]string{row.Text(1), row.Text(2)} {
			if encoding != "UTF8" && encoding != "SQL_ASCII" {
				return fmt.Errorf("the database or its connection has the encoding %s, and eventhub needs UTF8",
					encoding)
			}
		}
		return nil
	}, query)
}

// checkedVersion returns the format version of a schema, and refuses one above latest.
func checkedVersion(tx sqlstore.Tx, schema *schema, latest int) (int, error) {
	const findLogTable = `SELECT 1 FROM pg_catalog.pg_tables WHERE schemaname = ? AND tablename = 'eventhub_log'`
	return sqlstore.Version(tx, latest, findLogTable, schema.name)
}

// migrate brings the schema to the latest version. Nodes that start together take turns
// by an advisory lock, and all but the first find nothing left to do.
func migrate(tx *pipeline, migrations []string) error {
	const lockSchema = `SELECT pg_advisory_xact_lock(hashtextextended('eventhub ' || ?, 0))`
	if _, err := tx.Exec(lockSchema, tx.schema.name); err != nil {
		return err
	}
	version, err := checkedVersion(tx, tx.schema, len(migrations))
	if err != nil {
		return err
	}
	if version == len(migrations) {
		return nil
	}
	if err := createSchema(tx); err != nil {
		return err
	}
	return sqlstore.Migrate(scriptTx{tx}, version, migrations)
}

// createSchema creates the schema if it is missing. It avoids IF NOT EXISTS, which needs
// the right to create a schema even when there is one.
func createSchema(tx *pipeline) error {
	found, err := tx.Exec(`SELECT 1 FROM pg_catalog.pg_namespace WHERE nspname = ?`, tx.schema.name)
	if err != nil || found > 0 {
		return err
	}
	return tx.execScript("CREATE SCHEMA " + tx.schema.quoted)
}

// scriptTx is a transaction whose Exec takes several statements at once, if they have
// no arguments.
type scriptTx struct{ *pipeline }

// Exec implements [sqlstore.Tx]. For a script it counts no rows.
func (s scriptTx) Exec(query string, args ...driver.Value) (int64, error) {
	if len(args) > 0 {
		return s.pipeline.Exec(query, args...)
	}
	return 0, s.execScript(s.schema.rewrite(query))
}

// readTablesID returns the column home of eventhub_log. That is a random ID of this set of
// tables. Unlike the log's ID, it is not carried over by [Copy].
func readTablesID(ctx context.Context, db *database) (int64, error) {
	return sqlstore.Transact(ctx, db.Lookup, func(tx sqlstore.Tx) (int64, error) {
		id, _, err := sqlstore.QueryOne(tx, sqlstore.ScanInt, `SELECT home FROM eventhub_log`)
		return id, err
	})
}
