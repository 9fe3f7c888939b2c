package provider

import (
	"context"
	"encoding/json"
	"iter"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Key names a recording by the [Hash] of its request, and by the occurrence of that
// request in a run (see [Recorder.Stream]). Keys sort by Hash, then by Occurrence.
type Key struct {
	Hash       string `json:"hash"`
	Occurrence int    `json:"occurrence"`
}

// Recording is one stored answer.
type Recording struct {
	Key
	Provider string    `json:"provider"`
	Model    string    `json:"model"`
	Created  time.Time `json:"created"`
	// Request is the canonical request, and decodes into a [Request].
	Request eventhub.Value `json:"request,omitzero"`
	// Response has the "events" of the stream, and its "result" or "error".
	Response eventhub.Value `json:"response,omitzero"`
}

// List returns the recordings after a key, in order, without Request and Response.
// The zero Key lists from the start. A limit that is not positive means no limit.
func (r *Recorder) List(ctx context.Context, after Key, limit int) ([]Recording, error) {
	return r.find(ctx, store.RecordingQuery{
		After: store.RecordingKey{Hash: after.Hash, Occurrence: int64(after.Occurrence)},
		Limit: limit,
		Brief: true,
	})
}

// Get returns every occurrence of a request, or [eventhub.ErrNotFound].
func (r *Recorder) Get(ctx context.Context, hash string) (found []Recording, err error) {
	// Among other things, this keeps an empty hash from selecting every recording.
	if !isHash(hash) {
		return nil, storage.NotFound("recording", hash)
	}
	found, err = r.find(ctx, store.RecordingQuery{Hash: hash})
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, storage.NotFound("recording", hash)
	}
	return found, nil
}

// Delete removes every occurrence of a request, or returns [eventhub.ErrNotFound].
func (r *Recorder) Delete(ctx context.Context, hash string) error {
	if !isHash(hash) {
		return storage.NotFound("recording", hash)
	}
	return r.store.DeleteRecordings(ctx, hash)
}

// find returns the rows that match the query, in their public form.
func (r *Recorder) find(ctx context.Context, query store.RecordingQuery) ([]Recording, error) {
	rows, err := r.store.Recordings(ctx, query)
	if err != nil {
		return nil, err
	}
	found := make([]Recording, len(rows))
	for i, row := range rows {
		found[i], err = newRecording(row, query.Brief)
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// newRecording converts a row. A brief row has no request and no response.
func newRecording(row store.Recording, brief bool) (Recording, error) {
	recording := Recording{
		Key:      Key{Hash: row.Hash, Occurrence: int(row.Occurrence)},
		Provider: row.Provider,
		Model:    row.Model,
		Created:  row.Created,
	}
	if brief {
		return recording, nil
	}
	recording.Request = eventhub.ValueOf(json.RawMessage(row.Request))
	if err := recording.Request.Err(); err != nil {
		return Recording{}, damagedError(row, err)
	}
	recording.Response = eventhub.ValueOf(json.RawMessage(row.Response))
	if err := recording.Response.Err(); err != nil {
		return Recording{}, damagedError(row, err)
	}
	return recording, nil
}

// allRows yields every stored recording in order, holding one page at a time.
func (r *Recorder) allRows(ctx context.Context) iter.Seq2[store.Recording, error] {
	const pageSize = 64
	return func(yield func(store.Recording, error) bool) {
		query := store.RecordingQuery{Limit: pageSize}
		for {
			page, err := r.store.Recordings(ctx, query)
			if err != nil {
				yield(store.Recording{}, err)
				return
			}
			for _, row := range page {
				if !yield(row, nil) {
					return
				}
			}
			if len(page) < pageSize {
				return
			}
			query.After = page[len(page)-1].RecordingKey
		}
	}
}
