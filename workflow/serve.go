package workflow

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// Serve takes over the runs of this runtime's workflows that have no owner: those
// of a process that died or was closed, and those whose question gets an answer.
// It leaves paused and failed runs alone. Any number of processes may serve one
// store. It returns nil once ctx ends or the runtime is closed.
//
// While it serves, a background run that only waits for an answer gives up its
// lease and its memory, unless it has an observer or an input handler.
func (rt *Runtime) Serve(ctx context.Context) error {
	var following sync.WaitGroup
	defer following.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(rt.life, func() { cancel(nil) })()
	rt.serving.Add(1)
	defer rt.serving.Add(-1)

	s := &server{rt: rt, runs: map[string]*candidate{}, events: make(chan eventhub.Envelope, 256)}
	var head eventhub.Cursor
	err := rt.persevere(ctx, func() (err error) {
		if head, err = rt.hub.Head(ctx); err == nil {
			err = s.scan(ctx)
		}
		return err
	})
	failed := make(chan error, 1)
	following.Go(func() {
		failed <- rt.follow(ctx, eventhub.Filter{Names: []string{"workflow:*", "input:received"}}, head, func(env eventhub.Envelope) {
			select {
			case s.events <- env:
			case <-ctx.Done():
			}
		})
	})
	var sweep wake.Alarm
	sweep.Set(0)
	defer sweep.Stop()
	for err == nil {
		select {
		case env := <-s.events:
			s.note(ctx, env)
		case <-sweep.Rung():
			s.sweep(ctx)
		case err = <-failed:
		}
		sweep.Set(time.Until(s.next))
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// TakeOver does for one run, now, what [Runtime.Serve] would do. Unlike
// [Runtime.Resume] it never overrules a pause or repeats a failure: those give
// [ErrPaused] and [ErrEnded]. A run that is going on gives [ErrOwned].
func (rt *Runtime) TakeOver(ctx context.Context, session string) error {
	r, err := rt.resume(ctx, session, options{background: true}, false)
	if err != nil {
		return err
	}
	return r.awaitBeginning(ctx)
}

// server knows the runs that are not paused, ended or only waiting for an answer.
type server struct {
	rt     *Runtime
	events chan eventhub.Envelope
	runs   map[string]*candidate
	next   time.Time // when to sweep
}

type candidate struct {
	workflow string // if it is known
	due      time.Time
	tries    int
}

// longAgo is as many tries as take the wait to its limit.
const longAgo = 16

func (s *server) scan(ctx context.Context) error {
	for session, err := range s.rt.hub.Sessions(ctx, eventhub.SessionQuery{}) {
		if err != nil {
			return err
		}
		if session.Workflow != "" && session.Completed.IsZero() {
			s.runs[session.ID] = &candidate{session.Workflow, time.Now(), longAgo}
		}
	}
	return nil
}

func (s *server) note(ctx context.Context, env eventhub.Envelope) {
	switch e := env.Event.(type) {
	case eventhub.WorkflowStarted:
		s.runs[env.Session] = &candidate{e.Workflow, time.Now().Add(s.interval()), longAgo}
	case eventhub.WorkflowResumed:
		s.runs[env.Session] = &candidate{due: time.Now().Add(s.interval()), tries: longAgo}
	case eventhub.InputReceived:
		s.runs[env.Session] = &candidate{}
		s.look(ctx, env.Session)
	case eventhub.WorkflowPaused, eventhub.WorkflowCompleted, eventhub.WorkflowFailed:
		delete(s.runs, env.Session)
	default:
	}
}

func (s *server) interval() time.Duration { return s.rt.config.LeaseTTL / 2 }

// sweep looks at every run. Answers that come meanwhile go first.
func (s *server) sweep(ctx context.Context) {
	s.next = time.Now().Add(s.interval())
	for session := range s.runs {
		for range len(s.events) {
			s.note(ctx, <-s.events)
		}
		s.look(ctx, session)
	}
}

// look tries a run if it is due. One that was just answered is soon due again,
// since its owner may be about to let go of it.
func (s *server) look(ctx context.Context, session string) {
	c := s.runs[session]
	if c == nil || ctx.Err() != nil {
		return
	}
	if !c.due.After(time.Now()) {
		if !s.rt.owns(session) && s.try(ctx, session, c) {
			delete(s.runs, session)
			return
		}
		c.tries++
		c.due = time.Now().Add(backoff.Delay(c.tries, 50*time.Millisecond, s.interval()))
	}
	if c.tries < longAgo && c.due.Before(s.next) {
		s.next = c.due
	}
}

// try takes a run over, and reports whether it needs no more looking after until its next event.
func (s *server) try(ctx context.Context, session string, c *candidate) (settled bool) {
	if c.workflow == "" {
		stored, err := s.rt.hub.Session(ctx, session)
		if c.workflow = stored.Workflow; c.workflow == "" {
			return err == nil || errors.Is(err, eventhub.ErrNotFound)
		}
	}
	if _, err := s.rt.program(c.workflow); err != nil {
		return false // it may yet be added
	}
	r, err := s.rt.open(ctx, session, options{background: true}, func(ctx context.Context, r *run) error {
		return r.takeUp(ctx, false) // once, so that one run's trouble holds up no other
	})
	switch {
	case err == nil:
		select {
		case <-r.done:
			return errors.Is(r.err, errParked)
		case <-r.begun:
		case <-ctx.Done():
		}
	case errors.Is(err, ErrOwned), errors.Is(err, ErrTooManyRuns), errors.Is(err, eventhub.ErrClosed), ctx.Err() != nil:
	case errors.Is(err, ErrPaused), errors.Is(err, ErrEnded), errors.Is(err, eventhub.ErrNotFound):
		return true
	default:
		settled = lasts(err) || errors.Is(err, eventhub.ErrPanic)
		s.rt.hub.Logger().ErrorContext(ctx, "workflow: a run cannot be taken over", "session", session, "error", err, "retry", !settled)
	}
	return settled
}
