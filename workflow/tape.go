package workflow

import (
	"context"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/follow"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// isPermanent reports whether no retry can cure the error of a call to the store.
var isPermanent = retry.OneOf(
	eventhub.ErrClosed, eventhub.ErrInvalid, eventhub.ErrNotFound, eventhub.ErrNotStored, eventhub.ErrBacklogFull,
	eventhub.ErrCursorPruned, eventhub.ErrCursorForeign, eventhub.ErrCursorAhead,
	store.ErrLeaseLost,
	ErrOwned, ErrExists, ErrEnded, ErrPaused, ErrAnswered,
)

// newStoreRetry returns the policy by which a runtime waits out an outage of the store.
func newStoreRetry(hub *eventhub.Hub) retry.Policy {
	return retry.Policy{
		Permanent: isPermanent,
		Report: func(ctx context.Context, failure retry.Failure) {
			hub.Logger().WarnContext(ctx, "workflow: the store failed; trying again", "error", failure.Err)
		},
	}
}

// These filters select the part of a tape that a fold reads.
var (
	// withoutDeltas passes all that a progress depends on.
	withoutDeltas = eventhub.Filter{Exclude: []string{"text:delta", "thinking:delta"}}
	// outlineOnly passes enough for the lifecycle, the phase's name and the open questions.
	outlineOnly = eventhub.Filter{Names: []string{"workflow:*", "phase:*", "input:*"}}
)

// readProgress returns a run's whole progress, and the cursor up to which it has read.
func (rt *Runtime) readProgress(ctx context.Context, session string) (*progress, eventhub.Cursor, error) {
	return rt.foldTape(ctx, session, withoutDeltas, nil)
}

// readOutline is a cheaper [Runtime.readProgress]. Only the lifecycle, the phase's name
// and the open questions of its result can be relied on.
func (rt *Runtime) readOutline(ctx context.Context, session string) (*progress, error) {
	p, _, err := rt.foldTape(ctx, session, outlineOnly, nil)
	return p, err
}

// foldTape folds those of a session's events that pass filter. If include is set, the
// fold ends before the first event that it refuses. The cursor is the end of the last
// page that was read. A session without a run gives [eventhub.ErrNotFound].
func (rt *Runtime) foldTape(
	ctx context.Context, session string, filter eventhub.Filter, include func(*progress, eventhub.Envelope) bool,
) (*progress, eventhub.Cursor, error) {
	p := newProgress()
	filter.Session = session
	query := eventhub.Query{Filter: filter}

	more := session != "" // A filter without a session would pass the whole log.
	for more {
		page, err := rt.hub.Read(ctx, query)
		if err != nil {
			return nil, eventhub.Cursor{}, err
		}
		query.Cursor = page.Next
		more = page.More
		for _, env := range page.Events {
			if include != nil && !include(p, env) {
				more = false
				break
			}
			p.fold(env)
		}
	}
	if p.status == "" {
		return nil, eventhub.Cursor{}, rt.noStartError(ctx, session)
	}
	return p, query.Cursor, nil
}

// noStartError says why a session's tape has no workflow:started.
func (rt *Runtime) noStartError(ctx context.Context, session string) error {
	stored, err := rt.hub.Session(ctx, session)
	startWasPruned := err == nil && stored.Workflow != "" && stored.Events < stored.Position
	if startWasPruned {
		return fmt.Errorf("%w: retention has removed the start of the run %q", eventhub.ErrCursorPruned, session)
	}
	return storage.NotFound("run", session)
}

// writeTape stores events in one transaction that a run's lease fences, and waits out
// an outage of the store. A retry stores no event twice, since each has its ID already.
func (rt *Runtime) writeTape(
	ctx context.Context, held *lease.Held, events []eventhub.Envelope,
) ([]eventhub.Envelope, error) {
	fenced := storage.WithFence(ctx, held.Lease)
	var stored []eventhub.Envelope
	commit := func() error {
		var err error
		stored, err = rt.hub.CommitAll(fenced, events)
		return err
	}
	err := rt.storeRetry.Do(ctx, func() error { return held.Write(ctx, commit) })
	return stored, err
}

// forwardLog sends each event after a cursor to a channel, through outages of the store
// and past pruned stretches. It returns only when it cannot go on, or when ctx has ended.
func (rt *Runtime) forwardLog(
	ctx context.Context, filter eventhub.Filter, after eventhub.Cursor, to chan<- eventhub.Envelope,
) error {
	log := follow.Log{Hub: rt.hub, Retry: rt.storeRetry}
	return log.Each(ctx, filter, after, func(env eventhub.Envelope) {
		select {
		case to <- env:
		case <-ctx.Done():
		}
	})
}

// callerContext returns the context for an event that a caller adds to a run. It has
// the run's tenant and trace, and the caller's actor if there is one.
func callerContext(ctx context.Context, p *progress) context.Context {
	actor := eventhub.ActorOf(ctx)
	ctx = eventhub.WithCause(ctx, p.started)
	if actor != (eventhub.Actor{}) {
		ctx = eventhub.WithActor(ctx, actor)
	}
	return ctx
}
