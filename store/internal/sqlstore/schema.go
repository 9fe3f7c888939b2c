package sqlstore

import (
	"database/sql/driver"
	"fmt"
	"math/rand/v2"
)

// Version returns the format version of the database, or 0 if the query, which
// looks for the table eventhub_log, finds no row.
func Version(tx Tx, exists string, args ...driver.Value) (int, error) {
	_, ok, err := one(tx, firstInt, exists, args...)
	if err != nil || !ok {
		return 0, err
	}
	version, _, err := one(tx, firstInt, `SELECT version FROM eventhub_log`)
	return int(version), err
}

// CheckVersion refuses a database that a later release has written.
func CheckVersion(found, known int) error {
	if found > known {
		return fmt.Errorf("the log has format version %d, and this release of eventhub knows only up to %d; upgrade eventhub", found, known)
	}
	return nil
}

// Migrate runs the scripts that a database of the given version has yet to see.
func Migrate(tx Tx, version int, migrations []string) error {
	run := statements{tx: tx}
	for i := version; i < len(migrations); i++ {
		if run.exec(migrations[i]); run.err != nil {
			return fmt.Errorf("migrate to format version %d: %w", i+1, run.err)
		}
	}
	if version == 0 {
		run.exec(`INSERT INTO eventhub_log (id, version, head, pruned, events) VALUES (?, 0, 0, 0, 0)`, rand.Int64()|1) //nolint:gosec // a log's ID is no secret
	}
	run.exec(`UPDATE eventhub_log SET version = ?`, int64(len(migrations)))
	return run.err
}
