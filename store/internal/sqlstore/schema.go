package sqlstore

import (
	"database/sql/driver"
	"fmt"
	"math/rand/v2"
)

// Version returns the format version of the database, or 0 if it has no log yet. It
// refuses a version above latest, which a later release has written.
//
// findLogTable is a query of the database's catalog, with the arguments args, that has
// a row if the table eventhub_log exists.
func Version(tx Tx, latest int, findLogTable string, args ...driver.Value) (int, error) {
	found, err := exists(tx, findLogTable, args...)
	if err != nil || !found {
		return 0, err
	}
	version, _, err := QueryOne(tx, ScanInt, `SELECT version FROM eventhub_log`)
	if err != nil {
		return 0, err
	}
	if int(version) > latest {
		return 0, fmt.Errorf(
			"the log has format version %d, and this release of eventhub knows only up to %d; upgrade eventhub",
			version, latest)
	}
	return int(version), nil
}

// Migrate brings a database from the given format version to the latest. migrations[n]
// is the script that takes it from version n to n+1, so the Exec of tx must accept
// several statements at once if they have no arguments.
func Migrate(tx Tx, version int, migrations []string) error {
	for i := version; i < len(migrations); i++ {
		if _, err := tx.Exec(migrations[i]); err != nil {
			return fmt.Errorf("migrate to format version %d: %w", i+1, err)
		}
	}
	run := statements{tx: tx}
	if version == 0 {
		id := rand.Int64() | 1 //nolint:gosec // a log's ID must not be zero, but is no secret
		run.exec(`INSERT INTO eventhub_log (id, version, head, pruned, events) VALUES (?, 0, 0, 0, 0)`, id)
	}
	run.exec(`UPDATE eventhub_log SET version = ?`, int64(len(migrations)))
	return run.err
}
