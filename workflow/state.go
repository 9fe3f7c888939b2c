package workflow

import (
	"context"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

const (
	// lastPosition, given as a position, stands for that of a session's last event.
	lastPosition = 0
	// shortRead is the most events that are read without a filter on their names. Such
	// a read can be given a limit that ends it exactly at the wanted position.
	shortRead = 512
)

// StateAt returns a session's state after the event at a position, or after its last
// event if the position is 0. It needs no workflow's code. The state is null before the
// first state:updated.
func StateAt(ctx context.Context, hub *eventhub.Hub, session string, position int64) (eventhub.Value, error) {
	reading, err := readState(ctx, hub, session, position)
	return reading.state, err
}

// stateReader is [StateAt] for one session.
type stateReader func(position int64) (eventhub.Value, error)

func (rt *Runtime) stateReader(ctx context.Context, session string) stateReader {
	return func(position int64) (eventhub.Value, error) {
		return StateAt(ctx, rt.hub, session, position)
	}
}

// stateReading is a session's state at a position.
type stateReading struct {
	state    eventhub.Value
	position int64
	// cost is about how many bytes of the log lie between the last snapshot and position.
	cost int
}

// resolvePosition checks that a session has a position, and replaces lastPosition by
// the actual one.
func resolvePosition(session eventhub.Session, position int64) (int64, error) {
	if position < 0 || position > session.Position {
		return 0, invalid.Errorf("session %q has no position %d: its last is %d", session.ID, position, session.Position)
	}
	if position == lastPosition {
		return session.Position, nil
	}
	return position, nil
}

// readState rebuilds the state at a position from the nearest snapshot and the log.
func readState(ctx context.Context, hub *eventhub.Hub, id string, position int64) (stateReading, error) {
	session, err := hub.Session(ctx, id)
	if err != nil {
		return stateReading{}, err
	}
	position, err = resolvePosition(session, position)
	if err != nil {
		return stateReading{}, err
	}
	snapshot, err := loadSnapshot(ctx, hub, id, position)
	if err != nil {
		return stateReading{}, err
	}
	return snapshot.readForward(ctx, hub, session, position)
}

// readForward returns the reading at a position that is not before that of s.
func (s stateReading) readForward(
	ctx context.Context, hub *eventhub.Hub, session eventhub.Session, position int64,
) (stateReading, error) {
	query := eventhub.Query{
		Filter:        eventhub.Filter{Session: session.ID},
		AfterPosition: s.position,
		Limit:         int(position - s.position),
	}
	if query.Limit > shortRead {
		query.Filter.Names = []string{"state:updated", "workflow:completed"}
		query.Limit = shortRead
	}
	var replay stateReplay
	replay.document.Set(s.state.String())
	if pruned := session.Position - session.Events; s.position < pruned {
		replay.inGap = true
		query.AfterPosition = 0 // The read begins at the oldest event that is left.
	}

	if position > s.position {
		if err := replay.readLog(ctx, hub, query, position); err != nil {
			return s, err
		}
	}
	if replay.inGap {
		return s, fmt.Errorf("%w: retention has removed what the state of %q at position %d rests on",
			eventhub.ErrCursorPruned, session.ID, position)
	}
	if replay.changed {
		text, err := replay.document.Text()
		if err != nil {
			return s, damagedStateError(session.ID, position, err)
		}
		s.state = rawValue(text)
	}
	s.moveTo(position)
	return s, s.state.Err()
}

// stateReplay applies the changes of state in a stretch of a session's events.
type stateReplay struct {
	document statepatch.Document
	// inGap is true while the document lacks changes that retention has removed. Patches
	// are then of no use, and only a whole state ends the gap.
	inGap bool
	// changed is true once an event has been applied.
	changed bool
}

// readLog applies the events that query finds, up to and including position last.
func (r *stateReplay) readLog(ctx context.Context, hub *eventhub.Hub, query eventhub.Query, last int64) error {
	for {
		page, err := hub.Read(ctx, query)
		if err != nil {
			return err
		}
		for _, env := range page.Events {
			if env.Position > last {
				return nil
			}
			if err := r.apply(env); err != nil {
				return damagedStateError(query.Filter.Session, env.Position, err)
			}
			if env.Position == last {
				return nil
			}
		}
		if !page.More {
			return nil
		}
		query.Cursor = page.Next
	}
}

func (r *stateReplay) apply(env eventhub.Envelope) error {
	whole, patch := stateChangeOf(env)
	if whole.IsZero() && (patch.IsZero() || r.inGap) {
		return nil
	}
	r.inGap = false
	r.changed = true
	return applyStateChange(&r.document, env)
}

func damagedStateError(session string, position int64, err error) error {
	return invalid.Errorf("the state of %q cannot be rebuilt up to position %d: %w", session, position, err)
}

// stateChangeOf returns the whole state and the patch that an event has. Either or both
// may be zero.
func stateChangeOf(env eventhub.Envelope) (whole, patch eventhub.Value) {
	switch event := env.Event.(type) {
	case eventhub.StateUpdated:
		return event.State, event.Patches
	case eventhub.WorkflowCompleted:
		return event.FinalState, eventhub.Value{}
	default:
		return eventhub.Value{}, eventhub.Value{}
	}
}

// applyStateChange moves document past an event. A whole state wins over a patch.
func applyStateChange(document *statepatch.Document, env eventhub.Envelope) error {
	whole, patch := stateChangeOf(env)
	switch {
	case !whole.IsZero():
		document.Set(whole.String())
		return nil
	case !patch.IsZero():
		return document.Patch(patch.String())
	default:
		return nil
	}
}

// stateAfter moves document past an event, and returns the state that results.
func stateAfter(document *statepatch.Document, env eventhub.Envelope) (eventhub.Value, error) {
	if err := applyStateChange(document, env); err != nil {
		return eventhub.Value{}, err
	}
	text, err := document.Text()
	if err != nil {
		return eventhub.Value{}, err
	}
	return rawValue(text), nil
}
