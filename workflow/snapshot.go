package workflow

import (
	"context"
	"errors"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// These are in bytes of the log, as [stateReading.cost] is.
const (
	// eventCost is what passing over one event counts for, apart from its patches.
	eventCost = 48
	// minSnapshotCost is the least cost that is worth a snapshot.
	minSnapshotCost = 16 << 10
)

// advance moves the reading past the events of a commit, which have led to state.
func (s *stateReading) advance(state eventhub.Value, stored []eventhub.Envelope) {
	for _, env := range stored {
		if update, ok := env.Event.(eventhub.StateUpdated); ok {
			s.cost += len(update.Patches.String())
		}
	}
	s.state = state
	s.moveTo(stored[len(stored)-1].Position)
}

// moveTo sets a later position, and counts the events up to it.
func (s *stateReading) moveTo(position int64) {
	s.cost += eventCost * int(position-s.position)
	s.position = position
}

// snapshotDue reports whether the log has grown by the state's size since the last
// snapshot. By that rule, snapshots take no more room than the log does.
func (s *stateReading) snapshotDue() bool {
	return s.cost >= max(len(s.state.String()), minSnapshotCost)
}

// saveSnapshot stores the state after an event, if the store keeps snapshots. A failure
// is only logged, since snapshots do no more than make reading quicker.
func (rt *Runtime) saveSnapshot(ctx context.Context, state eventhub.Value, after eventhub.Envelope) {
	snapshots, err := storage.As[store.Snapshots](rt.hub.Store())
	if err != nil {
		return
	}
	snapshot := store.Snapshot{
		Session:  after.Session,
		Seq:      after.Cursor.Seq(),
		Position: after.Position,
		State:    state.String(),
	}
	if err := snapshots.SaveSnapshot(ctx, snapshot); err != nil {
		rt.hub.Logger().WarnContext(ctx, "workflow: a snapshot was not saved", "session", after.Session, "error", err)
	}
}

// loadSnapshot returns a session's latest snapshot up to a position. If there is none,
// or the store keeps none, it returns the zero reading, which is the session's start.
func loadSnapshot(ctx context.Context, hub *eventhub.Hub, session string, position int64) (stateReading, error) {
	snapshots, err := storage.As[store.Snapshots](hub.Store())
	if err != nil {
		return stateReading{}, nil
	}
	snapshot, err := snapshots.Snapshot(ctx, session, position)
	if errors.Is(err, eventhub.ErrNotFound) {
		return stateReading{}, nil
	}
	if err != nil {
		return stateReading{}, err
	}
	return stateReading{state: rawValue(snapshot.State), position: snapshot.Position}, nil
}
