package sqlstore

import (
	"context"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// SaveSnapshot implements [store.Snapshots].
func (s *Store) SaveSnapshot(ctx context.Context, snapshot store.Snapshot) error {
	const insert = `INSERT INTO eventhub_snapshots (session, position, seq, state) VALUES (?, ?, ?, ?)
		ON CONFLICT DO NOTHING`
	// The lock on the event keeps its session from being deleted before the commit,
	// which would leave the snapshot behind.
	lockEvent := `SELECT 1 FROM eventhub_events WHERE seq = ? AND session = ?` + s.dialect.ForShare
	return s.db.UpdateRecords(ctx, func(tx Tx) error {
		logged, err := exists(tx, lockEvent, snapshot.Seq, snapshot.Session)
		if err != nil || !logged {
			return err
		}
		_, err = tx.Exec(insert, snapshot.Session, snapshot.Position, snapshot.Seq, snapshot.State)
		return err
	})
}

// Snapshot implements [store.Snapshots].
func (s *Store) Snapshot(ctx context.Context, session string, position int64) (store.Snapshot, error) {
	const query = `SELECT seq, position, state FROM eventhub_snapshots
		WHERE session = ? AND position <= ? ORDER BY position DESC LIMIT 1`
	scan := func(row Row) store.Snapshot {
		return store.Snapshot{
			Session:  session,
			Seq:      row.Int(0),
			Position: row.Int(1),
			State:    row.Text(2),
		}
	}
	return lookUpOne(ctx, s, storage.NotFound("snapshot of session", session), scan, query, session, position)
}
