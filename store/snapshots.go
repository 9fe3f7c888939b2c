package store

import "context"

// Snapshot is a run's state after one of its events.
type Snapshot struct {
	Session string
	// Seq and Position are those of the event.
	Seq, Position int64
	// State is JSON.
	State string
}

// Snapshots keeps the states of runs beside the log. A session's snapshots are removed
// when the session is deleted, or when its last event is pruned.
type Snapshots interface {
	// SaveSnapshot stores a snapshot. It does nothing if the session has no event
	// with that seq, or has a snapshot at that position already.
	SaveSnapshot(ctx context.Context, snapshot Snapshot) error
	// Snapshot returns the session's last snapshot at or before a position, or
	// ErrNotFound.
	Snapshot(ctx context.Context, session string, position int64) (Snapshot, error)
}
