package workflow

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
)

// These bound the wait between looks at a run whose owner has been asked to pause it.
const (
	pauseFirstDelay = 2 * time.Millisecond
	pauseMaxDelay   = time.Second
)

// Pause stops a run until it is resumed, and returns once that is on the tape. Its
// agents are interrupted: on resuming, each repeats the model's turn or the tool
// call that it was in. If ctx ends first, the run may still pause.
func (rt *Runtime) Pause(ctx context.Context, session string) error {
	// The run may pause and be resumed between two reads, so its status alone would not
	// show that the request was met. Its count of pauses does.
	pausesBefore := math.MaxInt
	for tries := 1; ; tries++ {
		p, err := rt.readOutline(ctx, session)
		switch {
		case err != nil:
			return err
		case p.hasEnded():
			return endedError(p)
		case p.status == Paused, p.pauses > pausesBefore:
			return nil
		}

		// This is tried each time, since the owner may die or park the run meanwhile.
		err = rt.pauseUnowned(ctx, session)
		if !errors.Is(err, ErrOwned) {
			return err
		}
		pausesBefore = p.pauses
		if err := rt.requestPause(ctx, session, p); err != nil {
			return err
		}
		if err := backoff.Sleep(ctx, backoff.Delay(tries, pauseFirstDelay, pauseMaxDelay)); err != nil {
			return err
		}
	}
}

// requestPause asks the owner of a run that stands at p to pause it. However many
// callers ask, the tape gets at most one request after each start or resumption.
func (rt *Runtime) requestPause(ctx context.Context, session string, p *progress) error {
	if p.pauseRequested() {
		return nil
	}
	once := eventhub.IdempotencyKey("pause:" + p.lastChange.String())
	_, err := rt.hub.Commit(callerContext(ctx, p), session, eventhub.Custom{Name: pausingName}, once)
	return err
}

// pauseUnowned takes a run's lease and stores workflow:paused itself. It returns
// [ErrOwned] if the run has an owner.
func (rt *Runtime) pauseUnowned(ctx context.Context, session string) error {
	held, err := rt.acquireLease(ctx, session)
	if err != nil {
		return err
	}
	defer held.Release()

	// The last owner may have written more before it released the lease.
	p, err := rt.readOutline(ctx, session)
	switch {
	case err != nil:
		return err
	case p.status == Paused:
		return nil
	case p.hasEnded():
		return endedError(p)
	}
	paused, err := rt.hub.Prepare(callerContext(ctx, p), session, eventhub.WorkflowPaused{SessionID: session})
	if err != nil {
		return err
	}
	_, err = rt.writeTape(ctx, held, []eventhub.Envelope{paused})
	return err
}
