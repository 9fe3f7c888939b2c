package provider

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"iter"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Key names a recording. Keys sort by Hash, then by Occurrence.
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
// The zero Key is the start, and a limit that is not positive sets none.
func (r *Recorder) List(ctx context.Context, after Key, limit int) ([]Recording, error) {
	return r.find(ctx, store.RecordingQuery{
		After: store.RecordingKey{Hash: after.Hash, Occurrence: int64(after.Occurrence)}, Limit: limit, Brief: true,
	})
}

// Get returns every occurrence of a request, or [eventhub.ErrNotFound].
func (r *Recorder) Get(ctx context.Context, hash string) (found []Recording, err error) {
	if isHash(hash) {
		found, err = r.find(ctx, store.RecordingQuery{Hash: hash})
	}
	if err == nil && len(found) == 0 {
		return nil, storage.NotFound("recording", hash)
	}
	return found, err
}

// Delete removes every occurrence of a request, or returns [eventhub.ErrNotFound].
func (r *Recorder) Delete(ctx context.Context, hash string) error {
	if !isHash(hash) {
		return storage.NotFound("recording", hash)
	}
	return r.store.DeleteRecordings(ctx, hash)
}

func isHash(text string) bool {
	return len(text) == 2*sha256.Size && strings.Trim(text, "0123456789abcdef") == ""
}

func (r *Recorder) find(ctx context.Context, query store.RecordingQuery) ([]Recording, error) {
	rows, err := r.store.Recordings(ctx, query)
	if err != nil {
		return nil, err
	}
	found := make([]Recording, len(rows))
	for i, row := range rows {
		found[i] = Recording{Key: Key{row.Hash, int(row.Occurrence)}, Provider: row.Provider, Model: row.Model, Created: row.Created}
		if query.Brief {
			continue
		}
		found[i].Request, found[i].Response = eventhub.ValueOf(json.RawMessage(row.Request)), eventhub.ValueOf(json.RawMessage(row.Response))
		if err := cmp.Or(found[i].Request.Err(), found[i].Response.Err()); err != nil {
			return nil, damaged(row, err)
		}
	}
	return found, nil
}

// rows yields every recording in order, holding one page at a time.
func (r *Recorder) rows(ctx context.Context) iter.Seq2[store.Recording, error] {
	return func(yield func(store.Recording, error) bool) {
		for query := (store.RecordingQuery{Limit: 64}); ; {
			page, err := r.store.Recordings(ctx, query)
			if err != nil {
				yield(store.Recording{}, err)
				return
			}
			for _, row := range page {
				if query.After = row.RecordingKey; !yield(row, nil) {
					return
				}
			}
			if len(page) < query.Limit {
				return
			}
		}
	}
}
