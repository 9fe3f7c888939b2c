package workflow

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

// StateAt returns a session's state after the event at a position, or after its
// last if that is 0. It needs no workflow's code, and is null before the first
// state:updated.
func StateAt(ctx context.Context, hub *eventhub.Hub, session string, position int64) (eventhub.Value, error) {
	reading, err := readState(ctx, hub, session, position)
	return reading.state, err
}

// stateReading is a session's state at a position.
type stateReading struct {
	state    eventhub.Value
	position int64
	// cost is about how many bytes of the log lie between it and the last snapshot.
	cost int
}

const (
	// eventCost is what passing over an event counts for.
	eventCost = 48
	// snapshotCost is the least cost that is worth a snapshot.
	snapshotCost = 16 << 10
	// shortRead is the most events to read without a filter, which ends the read exactly.
	shortRead = 512
)

// advance moves past a commit, and reports whether a snapshot is due. That is when
// the log has grown by the state's size, so snapshots take no more room than it does.
func (s *stateReading) advance(state eventhub.Value, stored []eventhub.Envelope) (due bool) {
	for _, env := range stored {
		if update, ok := env.Event.(eventhub.StateUpdated); ok {
			s.cost += len(update.Patches.String())
		}
	}
	end := stored[len(stored)-1].Position
	s.state, s.position, s.cost = state, end, s.cost+eventCost*int(end-s.position)
	if due = s.cost >= max(len(state.String()), snapshotCost); due {
		s.cost = 0
	}
	return due
}

// saveSnapshot may fail, since snapshots only make reading quicker.
func (rt *Runtime) saveSnapshot(ctx context.Context, state eventhub.Value, after eventhub.Envelope) {
	if snapshots, err := storage.As[store.Snapshots](rt.hub.Store()); err == nil {
		snapshot := store.Snapshot{Session: after.Session, Seq: after.Cursor.Seq(), Position: after.Position, State: state.String()}
		if err = snapshots.SaveSnapshot(ctx, snapshot); err != nil {
			rt.hub.Logger().WarnContext(ctx, "workflow: a snapshot was not saved", "session", after.Session, "error", err)
		}
	}
}

func resolve(session eventhub.Session, position int64) (int64, error) {
	if position < 0 || position > session.Position {
		return 0, invalid.Errorf("session %q has no position %d: its last is %d", session.ID, position, session.Position)
	}
	return cmp.Or(position, session.Position), nil
}

func readState(ctx context.Context, hub *eventhub.Hub, id string, position int64) (from stateReading, _ error) {
	session, err := hub.Session(ctx, id)
	if err == nil {
		position, err = resolve(session, position)
	}
	if err != nil {
		return from, err
	}
	if snapshots, err := storage.As[store.Snapshots](hub.Store()); err == nil {
		snapshot, err := snapshots.Snapshot(ctx, id, position)
		if err == nil {
			from = stateReading{state: rawValue(snapshot.State), position: snapshot.Position}
		} else if !errors.Is(err, eventhub.ErrNotFound) {
			return from, err
		}
	}
	return from.readOn(ctx, hub, session, position)
}

// readOn returns the reading at a later position.
func (s stateReading) readOn(ctx context.Context, hub *eventhub.Hub, session eventhub.Session, position int64) (stateReading, error) {
	var document statepatch.Document
	document.Set(s.state.String())
	query := eventhub.Query{Filter: eventhub.Filter{Session: session.ID}, AfterPosition: s.position, Limit: int(position - s.position)}
	if query.Limit > shortRead {
		query.Filter.Names, query.Limit = []string{"state:updated", "workflow:completed"}, shortRead
	}
	// After a gap that retention has left, only a whole state is of use.
	pruned := session.Position - session.Events
	known, changed := s.position >= pruned, false
	if !known {
		query.AfterPosition = 0
	}
	for more := position > s.position; more; {
		page, err := hub.Read(ctx, query)
		if err != nil {
			return s, err
		}
		more, query.Cursor = page.More, page.Next
		for _, env := range page.Events {
			if more = more && env.Position < position; env.Position > position {
				break
			}
			whole, patch := changeOf(env)
			if known = known || !whole.IsZero(); known && (!whole.IsZero() || !patch.IsZero()) {
				if changed, err = true, apply(&document, env); err != nil {
					return s, damaged(session.ID, env.Position, err)
				}
			}
		}
	}
	if !known {
		return s, fmt.Errorf("%w: retention has removed what the state of %q at position %d rests on", eventhub.ErrCursorPruned, session.ID, position)
	}
	if changed {
		text, err := document.Text()
		if err != nil {
			return s, damaged(session.ID, position, err)
		}
		s.state = rawValue(text)
	}
	s.position, s.cost = position, s.cost+eventCost*int(position-s.position)
	return s, s.state.Err()
}

func damaged(session string, position int64, err error) error {
	return invalid.Errorf("the state of %q cannot be rebuilt up to position %d: %w", session, position, err)
}

func changeOf(env eventhub.Envelope) (whole, patch eventhub.Value) {
	switch e := env.Event.(type) {
	case eventhub.StateUpdated:
		return e.State, e.Patches
	case eventhub.WorkflowCompleted:
		return e.FinalState, patch
	default:
		return whole, patch
	}
}

func apply(document *statepatch.Document, env eventhub.Envelope) error {
	if whole, patch := changeOf(env); !whole.IsZero() {
		document.Set(whole.String())
	} else if !patch.IsZero() {
		return document.Patch(patch.String())
	}
	return nil
}

// applied is apply for those who want each state.
func applied(document *statepatch.Document, env eventhub.Envelope) (eventhub.Value, error) {
	if err := apply(document, env); err != nil {
		return eventhub.Value{}, err
	}
	text, err := document.Text()
	if err != nil {
		return eventhub.Value{}, err
	}
	return rawValue(text), nil
}
