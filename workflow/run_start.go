package workflow

import (
	"cmp"
	"context"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// start begins a new run. Its first events may not be stored yet when start returns.
func (rt *Runtime) start(ctx context.Context, wf *anyWorkflow, input eventhub.Value, o options) (*run, error) {
	if err := wf.checkInput(input); err != nil {
		return nil, invalid.Errorf("the input does not fit workflow %q: %w", wf.name, err)
	}
	session := cmp.Or(o.session, newSession())
	return rt.launch(ctx, session, o, func(ctx context.Context, l *loop) error {
		return l.loadNew(ctx, wf, input)
	})
}

// loadNew is the [loader] of a new run. It stages the run's workflow:started.
func (l *loop) loadNew(ctx context.Context, wf *anyWorkflow, input eventhub.Value) error {
	named := l.options.session != ""
	held, err := l.rt.claimSession(ctx, l.session, named)
	if err != nil {
		return err
	}
	l.held = held

	event := eventhub.WorkflowStarted{SessionID: l.session, Workflow: wf.name, Input: input}
	started, err := l.rt.hub.Prepare(ctx, l.session, event)
	if err != nil {
		return err
	}
	l.spanOpen = true // Preparing workflow:started has opened it.
	l.ctx = eventhub.WithCause(l.ctx, started)
	l.progress = newProgress()
	l.stage(started)

	l.engine, err = wf.newEngine(l.progress, eventhub.Value{}, nil)
	return err
}

// loader takes a run's lease and gives its loop a progress and an engine. If it fails,
// it leaves a lease that it has taken in the run, for [Runtime.launch] to release.
type loader func(context.Context, *loop) error

// launch makes a run, has load fill it in, and starts its loop. If it fails, or load
// panics or calls runtime.Goexit, nothing of the run is left behind.
func (rt *Runtime) launch(ctx context.Context, session string, o options, load loader) (*run, error) {
	l := rt.newLoop(ctx, session, o)
	if err := rt.addRun(l.run); err != nil {
		l.cancel(err)
		return nil, err
	}
	launched := false
	defer func() {
		if !launched {
			l.release()
		}
	}()

	if err := l.callLoader(ctx, load); err != nil {
		return nil, err
	}
	if err := l.subscribeObserver(); err != nil {
		return nil, err
	}
	l.bindToLease()
	launched = true
	go l.main()
	return l.run, nil
}

// newLoop returns a run's loop before it has a lease, a progress or an engine.
func (rt *Runtime) newLoop(ctx context.Context, session string, o options) *loop {
	if o.background {
		ctx = context.WithoutCancel(ctx)
	}
	// The caller may hold a lease of its own, as a consumer's handler does. That lease
	// must not fence what the run's tools commit.
	ctx = storage.WithFence(ctx, store.Lease{})
	ctx, cancel := context.WithCancelCause(ctx)

	r := &run{
		rt:      rt,
		session: session,
		options: o,
		ctx:     ctx,
		cancel:  cancel,
		inbox:   newInbox(),
		begun:   make(chan struct{}),
		done:    make(chan struct{}),
	}
	return &loop{run: r, inputCalls: map[string]context.CancelFunc{}}
}

// callLoader calls load with a context that also ends when the runtime begins to close.
// A failure after that is reported as the closing.
func (l *loop) callLoader(ctx context.Context, load loader) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stop := context.AfterFunc(l.rt.openCtx, func() { cancel(errClosed) })
	defer stop()

	err := guard.Call(func() error { return load(ctx, l) })
	if err != nil && l.rt.openCtx.Err() != nil {
		return context.Cause(l.rt.openCtx)
	}
	return err
}

// bindToLease sets the run's writeCtx, and makes the run stop when that ends.
func (r *run) bindToLease() {
	writeCtx, unbind := r.held.Bind(r.rt.writeCtx)
	r.writeCtx = writeCtx
	context.AfterFunc(writeCtx, func() {
		r.cancel(context.Cause(writeCtx))
		unbind(nil)
	})
}
