package sqlstore

import (
	"context"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// SaveRecordings implements [store.Recordings].
func (s *Store) SaveRecordings(ctx context.Context, recordings []store.Recording) error {
	const upsert = `INSERT INTO eventhub_recordings (hash, occurrence, provider, model, created, request, response)
		VALUES (?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT (hash, occurrence) DO UPDATE SET provider = excluded.provider, model = excluded.model,
		created = excluded.created, request = excluded.request, response = excluded.response`
	return s.db.UpdateRecords(ctx, func(tx Tx) error {
		run := statements{tx: tx}
		for _, recording := range recordings {
			run.queue(upsert,
				recording.Hash,
				recording.Occurrence,
				storableText(recording.Provider),
				storableText(recording.Model),
				millisOrNull(recording.Created),
				recording.Request,
				recording.Response,
			)
		}
		return run.err
	})
}

// Recordings implements [store.Recordings].
func (s *Store) Recordings(ctx context.Context, query store.RecordingQuery) ([]store.Recording, error) {
	var where whereClause
	where.addIfSet("hash = ?", query.Hash)
	where.add("(hash, occurrence) > (?, ?)", query.After.Hash, query.After.Occurrence)
	bodies := "request, response"
	if query.Brief {
		bodies = "'', ''"
	}
	statement := `SELECT hash, occurrence, provider, model, created, ` + bodies +
		` FROM eventhub_recordings` + where.String() + ` ORDER BY hash, occurrence LIMIT ?`
	return lookUpAll(ctx, s, scanRecording, statement, where.argsWithLimit(query.Limit)...)
}

func scanRecording(row Row) store.Recording {
	return store.Recording{
		RecordingKey: store.RecordingKey{Hash: row.Text(0), Occurrence: row.Int(1)},
		Provider:     row.Text(2),
		Model:        row.Text(3),
		Created:      row.Time(4),
		Request:      row.Text(5),
		Response:     row.Text(6),
	}
}

// DeleteRecordings implements [store.Recordings].
func (s *Store) DeleteRecordings(ctx context.Context, hash string) error {
	return s.db.UpdateRecords(ctx, func(tx Tx) error {
		notFound := storage.NotFound("recording", hash)
		return changeRow(tx, notFound, `DELETE FROM eventhub_recordings WHERE hash = ?`, hash)
	})
}
