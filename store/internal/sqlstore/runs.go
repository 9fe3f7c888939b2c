package sqlstore

import (
	"context"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// SaveSnapshot implements [store.Snapshots].
func (s *Store) SaveSnapshot(ctx context.Context, snapshot store.Snapshot) error {
	return s.amend(ctx, func(tx Tx) error {
		_, ok, err := one(tx, firstInt, `SELECT 1 FROM eventhub_events WHERE seq = ? AND session = ?`+s.dialect.ForShare, snapshot.Seq, snapshot.Session)
		if ok && err == nil {
			_, err = tx.Exec(`INSERT INTO eventhub_snapshots (session, position, seq, state) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING`,
				snapshot.Session, snapshot.Position, snapshot.Seq, snapshot.State)
		}
		return err
	})
}

// Snapshot implements [store.Snapshots].
func (s *Store) Snapshot(ctx context.Context, session string, position int64) (store.Snapshot, error) {
	return viewOne(ctx, s, storage.NotFound("snapshot of session", session), func(row Row) store.Snapshot {
		return store.Snapshot{Session: session, Seq: row.Int(0), Position: row.Int(1), State: row.Text(2)}
	}, `SELECT seq, position, state FROM eventhub_snapshots WHERE session = ? AND position <= ? ORDER BY position DESC LIMIT 1`, session, position)
}

// SaveRecordings implements [store.Recordings].
func (s *Store) SaveRecordings(ctx context.Context, recordings []store.Recording) error {
	return s.amend(ctx, func(tx Tx) error {
		run := statements{tx: tx}
		for _, r := range recordings {
			run.queue(`INSERT INTO eventhub_recordings (hash, occurrence, provider, model, created, request, response) VALUES (?, ?, ?, ?, ?, ?, ?)
				ON CONFLICT (hash, occurrence) DO UPDATE SET provider = excluded.provider, model = excluded.model,
				created = excluded.created, request = excluded.request, response = excluded.response`,
				r.Hash, r.Occurrence, summaryText(r.Provider), summaryText(r.Model), millis(r.Created), r.Request, r.Response)
		}
		return run.err
	})
}

// Recordings implements [store.Recordings].
func (s *Store) Recordings(ctx context.Context, query store.RecordingQuery) ([]store.Recording, error) {
	var w where
	w.addIf("hash = ?", query.Hash)
	w.add("(hash, occurrence) > (?, ?)", query.After.Hash, query.After.Occurrence)
	bodies := "request, response"
	if query.Brief {
		bodies = "'', ''"
	}
	return viewList(ctx, s, func(row Row) store.Recording {
		return store.Recording{
			RecordingKey: store.RecordingKey{Hash: row.Text(0), Occurrence: row.Int(1)},
			Provider:     row.Text(2), Model: row.Text(3), Created: row.Time(4), Request: row.Text(5), Response: row.Text(6),
		}
	}, `SELECT hash, occurrence, provider, model, created, `+bodies+` FROM eventhub_recordings`+w.String()+` ORDER BY hash, occurrence LIMIT ?`,
		append(w.args, rowLimit(query.Limit))...)
}

// DeleteRecordings implements [store.Recordings].
func (s *Store) DeleteRecordings(ctx context.Context, hash string) error {
	return s.amend(ctx, func(tx Tx) error {
		return changeRow(tx, storage.NotFound("recording", hash), `DELETE FROM eventhub_recordings WHERE hash = ?`, hash)
	})
}
