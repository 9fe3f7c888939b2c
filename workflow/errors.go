package workflow

import (
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// These errors say why a run stops short of completing. Match them with [errors.Is].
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

// These errors say why a call is refused. Besides, a bad argument matches
// [eventhub.ErrInvalid], and a missing run, workflow or question matches
// [eventhub.ErrNotFound].
var (
	// ErrExists means that the session has a run already.
	ErrExists = errors.New("workflow: the session is taken")
	// ErrOwned means that the run is going on elsewhere.
	ErrOwned = errors.New("workflow: the run has another owner")
	// ErrEnded means that the run has completed or failed.
	ErrEnded = errors.New("workflow: the run has ended")
	// ErrAnswered means that the question has been answered already.
	ErrAnswered = errors.New("workflow: the question has been answered")
	// ErrTooManyRuns means that the runtime is at [Config.MaxRuns].
	ErrTooManyRuns = errors.New("workflow: too many runs at once")
)

var (
	// errSuspended stops the runs of a runtime that is closing.
	errSuspended = fmt.Errorf("%w: the runtime is closed, and the run can be resumed", eventhub.ErrClosed)
	// errClosed refuses to start or resume a run once the runtime is closing.
	errClosed = fmt.Errorf("%w: the workflow runtime is closed", eventhub.ErrClosed)
	// errParked stops a run that leaves memory until its question is answered.
	errParked = errors.New("workflow: the run waits for an answer")
)

func existsError(session string) error {
	return fmt.Errorf("%w: %q", ErrExists, session)
}

func endedError(p *progress) error {
	return fmt.Errorf("%w: %q has %s", ErrEnded, p.started.Session, p.status)
}

func answeredError(question string) error {
	return fmt.Errorf("%w: %q", ErrAnswered, question)
}

func wrongWorkflowError(session, is, want string) error {
	return invalid.Errorf("session %q is a run of workflow %q, not of %q", session, is, want)
}
