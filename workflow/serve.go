package workflow

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/backoff"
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

	s := &server{rt: rt, runs: map[string]*candidate{}}
	var head eventhub.Cursor
	err := rt.persevere(ctx, func() (err error) {
		if head, err = rt.hub.Head(ctx); err == nil {
			err = s.scan(ctx)
		}
		return err
	})
	events, failed := make(chan eventhub.Envelope), make(chan error, 1)
	following.Go(func() {
		failed <- rt.follow(ctx, eventhub.Filter{Names: []string{"workflow:*", "input:received"}}, head, func(env eventhub.Envelope) {
			select {
			case events <- env:
			case <-ctx.Done():
			}
		})
	})
	timer := time.NewTimer(0)
	defer timer.Stop()
	for err == nil {
		select {
		case env := <-events:
			if s.note(env) {
				timer.Reset(0)
			}
		case <-timer.C:
			timer.Reset(s.tryDue(ctx))
		case err = <-failed:
		}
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

// server knows the runs that are neither paused nor ended.
type server struct {
	rt   *Runtime
	runs map[string]*candidate
}

type candidate struct {
	workflow string    // if it is known
	due      time.Time // zero while it only waits for an answer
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

// note reports whether env makes a run due at once.
func (s *server) note(env eventhub.Envelope) (urgent bool) {
	switch e := env.Event.(type) {
	case eventhub.WorkflowStarted:
		s.runs[env.Session] = &candidate{e.Workflow, time.Now().Add(s.interval()), longAgo}
	case eventhub.WorkflowResumed:
		s.runs[env.Session] = &candidate{due: time.Now().Add(s.interval()), tries: longAgo}
	case eventhub.InputReceived:
		s.runs[env.Session] = &candidate{due: time.Now()}
		return true
	case eventhub.WorkflowPaused, eventhub.WorkflowCompleted, eventhub.WorkflowFailed:
		delete(s.runs, env.Session)
	default:
	}
	return false
}

func (s *server) interval() time.Duration { return s.rt.config.LeaseTTL / 2 }

// tryDue tries the runs that are due, and returns the wait until it is to look again.
func (s *server) tryDue(ctx context.Context) time.Duration {
	owned, next := s.rt.owned(), time.Now().Add(s.interval())
	for session, c := range s.runs {
		if !c.due.IsZero() && !c.due.After(time.Now()) && ctx.Err() == nil {
			c.tries++
			c.due = time.Now().Add(backoff.Delay(c.tries, 50*time.Millisecond, s.interval()))
			if !owned[session] {
				s.try(ctx, session, c)
			}
		}
		if c.tries < longAgo && !c.due.IsZero() && c.due.Before(next) {
			next = c.due
		}
	}
	return time.Until(next)
}

func (s *server) try(ctx context.Context, session string, c *candidate) {
	if c.workflow == "" {
		stored, err := s.rt.hub.Session(ctx, session)
		if c.workflow = stored.Workflow; c.workflow == "" && (err == nil || errors.Is(err, eventhub.ErrNotFound)) {
			delete(s.runs, session)
		}
	}
	if _, err := s.rt.program(c.workflow); err != nil {
		return // it may yet be added
	}
	r, err := s.rt.resume(ctx, session, options{background: true}, false)
	if err == nil {
		select {
		case <-r.begun:
		case <-ctx.Done():
		case <-r.done:
			if errors.Is(r.err, errParked) {
				c.due = time.Time{}
			}
		}
		return
	}
	switch {
	case errors.Is(err, ErrOwned), errors.Is(err, ErrTooManyRuns), errors.Is(err, eventhub.ErrClosed), ctx.Err() != nil:
	case errors.Is(err, ErrPaused), errors.Is(err, ErrEnded), errors.Is(err, eventhub.ErrNotFound):
		delete(s.runs, session)
	default:
		s.rt.hub.Logger().ErrorContext(ctx, "workflow: a run cannot be taken over", "session", session, "error", err)
		delete(s.runs, session)
	}
}

// owned returns the sessions of the runs in memory.
func (rt *Runtime) owned() map[string]bool {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	sessions := make(map[string]bool, len(rt.runs))
	for r := range rt.runs {
		sessions[r.session] = true
	}
	return sessions
}
