package store

import (
	"context"
	"time"
)

// RecordingKey names a recording. Keys sort by the bytes of Hash, then by Occurrence.
type RecordingKey struct {
	// Hash is the hash of the canonical request, in lower-case hex.
	Hash string
	// Occurrence counts from 1 how often a run has made that request.
	Occurrence int64
}

// Recording is one answer of a model.
type Recording struct {
	RecordingKey
	Provider, Model string
	Created         time.Time
	// Request and Response are JSON that the store need not understand.
	Request, Response string
}

// RecordingQuery selects recordings by every field that is set.
type RecordingQuery struct {
	Hash string
	// After leaves out the keys up to and including this one.
	After RecordingKey
	Limit int
	// Brief leaves Request and Response empty.
	Brief bool
}

// Recordings keeps the answers of models, for playback.
type Recordings interface {
	// SaveRecordings stores all of the recordings or none. Each replaces any
	// recording with the same key.
	SaveRecordings(ctx context.Context, recordings []Recording) error
	// Recordings returns recordings in the order of their keys.
	Recordings(ctx context.Context, query RecordingQuery) ([]Recording, error)
	// DeleteRecordings removes all recordings with that hash, or returns ErrNotFound.
	DeleteRecordings(ctx context.Context, hash string) error
}
