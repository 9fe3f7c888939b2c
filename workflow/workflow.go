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

// Workflow is a definition that a runtime can run, any number of times at once.
type Workflow[I, S any] struct {
	rt   *Runtime
	plan *plan[S]
	code *program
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
	code := &program{name: p.name, checkInput: checkInput[I], load: p.load}
	if err = rt.register(code, p.providers); err != nil {
		return nil, err
	}
	return &Workflow[I, S]{rt, p, code}, nil
}

func checkInput[I any](value eventhub.Value) error {
	if value.Err() != nil {
		return value.Err()
	}
	decoder := json.NewDecoder(strings.NewReader(value.String()))
	decoder.DisallowUnknownFields()
	return decoder.Decode(new(I))
}

// Name returns the definition's.
func (w *Workflow[I, S]) Name() string { return w.plan.name }

// Runtime returns the one that the workflow was added to.
func (w *Workflow[I, S]) Runtime() *Runtime { return w.rt }

// Option adjusts one run, for as long as this call owns it.
type Option func(*options)

type options struct {
	session    string
	observer   *eventhub.Observer
	onInput    InputHandler
	background bool
	only       string // the workflow that a stored run must be of
}

func newOptions(given []Option, background bool) options {
	o := options{background: background}
	for _, apply := range given {
		apply(&o)
	}
	return o
}

// WithSession names a new run's session, which must not have a run yet. Default: a UUID.
func WithSession(session string) Option { return func(o *options) { o.session = session } }

// WithObserver shows observer the session's events as this process publishes them.
// Each [eventhub.StateUpdated] has the whole State. Its failures are reported
// through the hub, and do not touch the run.
func WithObserver(observer eventhub.Observer) Option {
	return func(o *options) { o.observer = &observer }
}

// WithInputHandler lets handler answer the run's questions. Without one, the run
// waits for [Runtime.Answer].
func WithInputHandler(handler InputHandler) Option { return func(o *options) { o.onInput = handler } }

// Result is where a run has stopped.
type Result[S any] struct {
	Session string
	// State is the last one on the tape, also after an error.
	State S
	// ExitPhase is the phase in which the run completed, if it has phases.
	ExitPhase string

	hub *eventhub.Hub
}

// Events yields the run's tape from the log. An error is the last thing yielded.
func (r Result[S]) Events(ctx context.Context) iter.Seq2[eventhub.Envelope, error] {
	if r.hub == nil {
		return func(func(eventhub.Envelope, error) bool) {}
	}
	return r.hub.History(ctx, eventhub.Filter{Session: r.Session}, eventhub.Cursor{})
}

// Run runs the workflow, and returns once it has stopped and the observer has seen
// its last event. The events get the tenant, actor and trace of ctx.
//
// A failure, a panic or the end of ctx ends the tape with workflow:failed and is
// the error. A paused run gives [ErrPaused]. While the store is down, the run
// waits at its next durable step.
func (w *Workflow[I, S]) Run(ctx context.Context, input I, options ...Option) (Result[S], error) {
	r, err := w.rt.start(ctx, w.code, eventhub.ValueOf(input), newOptions(options, false))
	if err != nil {
		return Result[S]{}, err
	}
	return w.await(ctx, r)
}

// Start is [Workflow.Run] in the background. It returns once the start is stored,
// and the run outlives ctx.
func (w *Workflow[I, S]) Start(ctx context.Context, input I, options ...Option) (session string, err error) {
	return w.rt.Start(ctx, w.plan.name, eventhub.ValueOf(input), options...)
}

// Resume is [Workflow.Run] for a run that is paused, has failed or has lost its
// owner. Of a completed run it returns the result, and for one that is going on
// [ErrOwned].
func (w *Workflow[I, S]) Resume(ctx context.Context, session string, options ...Option) (Result[S], error) {
	o := newOptions(options, false)
	o.only = w.plan.name
	r, err := w.rt.resume(ctx, session, o, true)
	if errors.Is(err, ErrEnded) {
		return w.completed(ctx, session)
	}
	if err != nil {
		return Result[S]{}, err
	}
	return w.await(ctx, r)
}

func (w *Workflow[I, S]) completed(ctx context.Context, session string) (Result[S], error) {
	result := Result[S]{Session: session, hub: w.rt.hub}
	info, err := w.rt.Info(ctx, session)
	if err == nil && info.Workflow != w.plan.name {
		err = otherWorkflow(session, info.Workflow, w.plan.name)
	}
	if result.ExitPhase = info.Phase; err == nil {
		result.State, err = w.plan.decodeAt(0, func(int64) (eventhub.Value, error) { return StateAt(ctx, w.rt.hub, session, 0) })
	}
	return result, err
}

func otherWorkflow(session, is, want string) error {
	return invalid.Errorf("session %q is a run of workflow %q, not of %q", session, is, want)
}

func (w *Workflow[I, S]) await(ctx context.Context, r *run) (Result[S], error) {
	result := Result[S]{Session: r.session, hub: w.rt.hub}
	stopped := awaitWithGrace(ctx, r.done, 2*toolGrace)
	if r.observed != nil {
		r.observed.Close()
		awaitWithGrace(ctx, r.observed.Done(), toolGrace)
	}
	if !stopped {
		return result, fmt.Errorf("workflow: the run's end is not stored yet: %w", context.Cause(ctx))
	}
	if r.err == nil {
		result.ExitPhase = r.progress.visit.phase
	}
	var err error
	if result.State, err = w.plan.decodeState(r.stored.state); r.err != nil {
		err = r.err
	}
	return result, err
}

// awaitWithGrace reports whether done is closed, at the latest a while after ctx ends.
func awaitWithGrace(ctx context.Context, done <-chan struct{}, wait time.Duration) bool {
	select {
	case <-done:
		return true
	case <-ctx.Done():
	}
	select {
	case <-done:
		return true
	case <-time.After(wait):
		return false
	}
}
