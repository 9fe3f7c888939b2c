package workflow

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// These limit how long Run and Resume go on waiting after their context has ended.
const (
	// stopGrace is for the run to stop: to wait for its tools, and to store its end.
	stopGrace = 2 * toolGrace
	// observerGrace is for the observer to see the last events.
	observerGrace = 5 * time.Second
)

// Workflow is a definition that a runtime can run, any number of times at once.
type Workflow[I, S any] struct {
	rt      *Runtime
	plan    *plan[S]
	untyped *anyWorkflow
}

// New checks a definition and adds it to the runtime. The error names every fault.
func New[I, S any](rt *Runtime, definition Definition[I, S]) (*Workflow[I, S], error) {
	if rt == nil {
		return nil, invalid.Errorf("the runtime is nil")
	}
	p, err := newPlan(definition)
	if err != nil {
		return nil, err
	}
	wf := &anyWorkflow{name: p.name, checkInput: checkInput[I], newEngine: p.newEngine}
	if err := rt.addWorkflow(wf, p.providers); err != nil {
		return nil, err
	}
	return &Workflow[I, S]{rt: rt, plan: p, untyped: wf}, nil
}

// checkInput refuses a value that does not decode into an I, or has a member that I lacks.
func checkInput[I any](value eventhub.Value) error {
	if value.Err() != nil {
		return value.Err()
	}
	decoder := json.NewDecoder(strings.NewReader(value.String()))
	decoder.DisallowUnknownFields()
	return decoder.Decode(new(I))
}

// Name returns the name of the workflow's definition.
func (w *Workflow[I, S]) Name() string { return w.plan.name }

// Runtime returns the runtime that the workflow was added to.
func (w *Workflow[I, S]) Runtime() *Runtime { return w.rt }

// Result is where a run has stopped.
type Result[S any] struct {
	Session string
	// State is the last state on the tape. It is set after a failure or a pause too.
	State S
	// ExitPhase is the phase in which the run completed, if it has phases.
	ExitPhase string

	hub *eventhub.Hub
}

// Events yields the run's tape from the log. An error is the last thing yielded.
func (r Result[S]) Events(ctx context.Context) iter.Seq2[eventhub.Envelope, error] {
	if r.hub == nil { // The run never began.
		return func(func(eventhub.Envelope, error) bool) {}
	}
	return r.hub.History(ctx, eventhub.Filter{Session: r.Session}, eventhub.Cursor{})
}

// Run runs the workflow, and returns once it has stopped and the observer has seen
// its last event. The events get the tenant, actor and trace of ctx.
//
// A failure, a panic or the end of ctx ends the tape with workflow:failed and is
// returned as the error. A paused run gives [ErrPaused]. While the store is down, the
// run waits at the next step that must be stored.
func (w *Workflow[I, S]) Run(ctx context.Context, input I, options ...Option) (Result[S], error) {
	r, err := w.rt.start(ctx, w.untyped, eventhub.ValueOf(input), newOptions(options))
	if err != nil {
		return Result[S]{}, err
	}
	return w.awaitResult(ctx, r)
}

// Start is [Workflow.Run] in the background. It returns once the start is stored,
// and the run outlives ctx.
func (w *Workflow[I, S]) Start(ctx context.Context, input I, options ...Option) (session string, err error) {
	return w.rt.Start(ctx, w.plan.name, eventhub.ValueOf(input), options...)
}

// Resume is [Workflow.Run] for a run that is paused, has failed or has lost its
// owner. For a completed run it returns the result, and for one that is going on it
// returns [ErrOwned].
func (w *Workflow[I, S]) Resume(ctx context.Context, session string, options ...Option) (Result[S], error) {
	o := newOptions(options)
	o.workflow = w.plan.name
	r, err := w.rt.resume(ctx, session, o, onRequest)
	if errors.Is(err, ErrEnded) {
		return w.readResult(ctx, session)
	}
	if err != nil {
		return Result[S]{}, err
	}
	return w.awaitResult(ctx, r)
}

// readResult reads the result of a completed run from its tape.
func (w *Workflow[I, S]) readResult(ctx context.Context, session string) (Result[S], error) {
	result := Result[S]{Session: session, hub: w.rt.hub}
	info, err := w.rt.Info(ctx, session)
	if err != nil {
		return result, err
	}
	result.ExitPhase = info.Phase
	if info.Workflow != w.plan.name {
		return result, wrongWorkflowError(session, info.Workflow, w.plan.name)
	}
	result.State, err = w.plan.decodeStateAt(lastPosition, w.rt.stateReader(ctx, session))
	return result, err
}

// awaitResult waits for a foreground run to stop, and then for its observer.
func (w *Workflow[I, S]) awaitResult(ctx context.Context, r *run) (Result[S], error) {
	stopped := awaitWithGrace(ctx, r.done, stopGrace)
	if r.subscription != nil {
		r.subscription.Close()
		awaitWithGrace(ctx, r.subscription.Done(), observerGrace)
	}

	result := Result[S]{Session: r.session, hub: w.rt.hub}
	if !stopped {
		return result, fmt.Errorf("workflow: the run's end is not stored yet: %w", context.Cause(ctx))
	}
	state, decodeErr := w.plan.decodeState(r.result.state)
	result.State = state
	result.ExitPhase = r.result.exitPhase
	if r.result.err != nil {
		return result, r.result.err
	}
	return result, decodeErr
}

// awaitWithGrace waits for done to be closed, and reports whether it was. Once ctx has
// ended it waits no longer than grace.
func awaitWithGrace(ctx context.Context, done <-chan struct{}, grace time.Duration) bool {
	select {
	case <-done:
		return true
	case <-ctx.Done():
	}
	select {
	case <-done:
		return true
	case <-time.After(grace):
		return false
	}
}
