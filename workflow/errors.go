package workflow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/store"
)

// Why a run stops short of completing. Match them with [errors.Is].
var (
	// ErrPaused means that the run waits to be resumed. It has not failed.
	ErrPaused = errors.New("workflow: the run is paused")
	// ErrStepLimit means that the run has used up [Definition.MaxSteps].
	ErrStepLimit = errors.New("too many steps")
	// ErrStalled means that the run is not finished and has nothing left to do.
	ErrStalled = errors.New("the run can make no progress")
	// ErrOutput means that no attempt of an agent gave a valid answer.
	ErrOutput = errors.New("invalid output")
)

// Why a call is refused. Bad arguments match [eventhub.ErrInvalid], and a missing
// run, workflow or question [eventhub.ErrNotFound].
var (
	// ErrExists means that the session has a run already.
	ErrExists = errors.New("workflow: the session is taken")
	// ErrOwned means that the run is going on elsewhere.
	ErrOwned = errors.New("workflow: the run has another owner")
	// ErrEnded means that the run has completed or failed.
	ErrEnded = errors.New("workflow: the run has ended")
	// ErrAnswered means that the question has its answer.
	ErrAnswered = errors.New("workflow: the question has been answered")
	// ErrTooManyRuns means that the runtime is at [Config.MaxRuns].
	ErrTooManyRuns = errors.New("workflow: too many runs at once")
)

var (
	errSuspended = fmt.Errorf("%w: the runtime is closed, and the run can be resumed", eventhub.ErrClosed)
	errClosed    = fmt.Errorf("%w: the workflow runtime is closed", eventhub.ErrClosed)
	errParked    = errors.New("workflow: the run waits for an answer")
)

// faultsOf says of each of a definition's faults, which are a line each, what part it is in.
func faultsOf(kind, name string, faults error) error {
	if faults == nil {
		return nil
	}
	part := fmt.Sprintf("%s %q: ", kind, name)
	return errors.New(part + strings.ReplaceAll(faults.Error(), "\n", "\n"+part))
}

// lasting are the errors of a call to the store that no retry cures.
var lasting = []error{
	eventhub.ErrClosed, eventhub.ErrInvalid, eventhub.ErrNotFound, eventhub.ErrNotStored, eventhub.ErrBacklogFull,
	eventhub.ErrCursorPruned, eventhub.ErrCursorForeign, eventhub.ErrCursorAhead,
	store.ErrLeaseLost, ErrOwned, ErrExists, ErrEnded, ErrPaused, ErrAnswered,
}

func lasts(err error) bool {
	return slices.ContainsFunc(lasting, func(kind error) bool { return errors.Is(err, kind) })
}

// persevere repeats a call for as long as the store is down and ctx goes on.
func (rt *Runtime) persevere(ctx context.Context, call func() error) error {
	for failures := 1; ; failures++ {
		err := call()
		if err == nil || ctx.Err() != nil || lasts(err) {
			return err
		}
		rt.hub.Logger().WarnContext(ctx, "workflow: the store failed; trying again", "error", err)
		if ended := backoff.Sleep(ctx, backoff.Delay(failures, 20*time.Millisecond, 5*time.Second)); ended != nil {
			return errors.Join(ended, err)
		}
	}
}
