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
	s := &server{
		rt:         rt,
		events:     make(chan eventhub.Envelope, serverBacklog),
		candidates: map[string]*candidate{},
	}
	defer s.follower.Wait()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stop := context.AfterFunc(rt.openCtx, cancel)
	defer stop()
	rt.servers.Add(1)
	defer rt.servers.Add(-1)

	err := s.serve(ctx)
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// TakeOver does for one run, now, what [Runtime.Serve] would do. Unlike
// [Runtime.Resume] it never overrules a pause or repeats a failure: those give
// [ErrPaused] and [ErrEnded]. A run that is going on gives [ErrOwned].
func (rt *Runtime) TakeOver(ctx context.Context, session string) error {
	r, err := rt.resume(ctx, session, options{background: true}, onTakeOver)
	if err != nil {
		return err
	}
	return r.awaitBegun(ctx)
}

const (
	// serverBacklog is how many events may wait while a server tries to take a run over.
	serverBacklog = 256
	// takeOverFirstDelay is the wait after the first attempt on a run that has just been
	// answered. It doubles with each attempt, up to the sweep interval.
	takeOverFirstDelay = 50 * time.Millisecond
	// backedOff is the number of attempts after which a candidate no longer brings the
	// next sweep forward. Candidates that are not urgent start with this many.
	backedOff = 16
)

// server is one call of [Runtime.Serve]. No event tells when a lease ends, so it keeps
// a set of the runs that may need an owner, and sweeps them at intervals to try each
// lease. It follows the log to keep that set up to date.
//
// The goroutine that called Serve owns all fields. The follower only sends on events.
type server struct {
	rt       *Runtime
	events   chan eventhub.Envelope
	follower sync.WaitGroup

	// candidates has the runs, by session, that are not known to be paused, ended or
	// only waiting for an answer.
	candidates map[string]*candidate
	nextSweep  time.Time
}

// candidate is a run that may need to be taken over.
type candidate struct {
	// workflow is "" until its name is known.
	workflow string
	// due is the earliest time of the next attempt.
	due time.Time
	// tries counts the attempts so far, and sets the wait before the next.
	tries int
}

// serve returns only when it cannot go on, or when ctx has ended.
func (s *server) serve(ctx context.Context) error {
	var head eventhub.Cursor
	err := s.rt.storeRetry.Do(ctx, func() error {
		// The head is read first, so that following from it finds what the scan misses.
		var err error
		head, err = s.rt.hub.Head(ctx)
		if err != nil {
			return err
		}
		return s.scanSessions(ctx)
	})
	if err != nil {
		return err
	}

	followErr := make(chan error, 1)
	s.follower.Go(func() {
		filter := eventhub.Filter{Names: []string{"workflow:*", "input:received"}}
		followErr <- s.rt.forwardLog(ctx, filter, head, s.events)
	})

	var alarm wake.Alarm
	alarm.Set(0)
	defer alarm.Stop()
	for {
		select {
		case env := <-s.events:
			s.handleEvent(ctx, env)
		case <-alarm.Rung():
			s.sweep(ctx)
		case err := <-followErr:
			return err
		}
		alarm.Set(time.Until(s.nextSweep))
	}
}

// scanSessions makes a candidate of each stored run that has not ended.
func (s *server) scanSessions(ctx context.Context) error {
	for session, err := range s.rt.hub.Sessions(ctx, eventhub.SessionQuery{}) {
		if err != nil {
			return err
		}
		if session.Workflow != "" && session.Completed.IsZero() {
			s.candidates[session.ID] = &candidate{workflow: session.Workflow, due: time.Now(), tries: backedOff}
		}
	}
	return nil
}

// handleEvent updates the candidates. A run that has just started or resumed has an
// owner, and can wait. One that has just been answered may have none, and is tried now.
func (s *server) handleEvent(ctx context.Context, env eventhub.Envelope) {
	switch event := env.Event.(type) {
	case eventhub.WorkflowStarted:
		s.addOwned(env.Session, event.Workflow)
	case eventhub.WorkflowResumed:
		s.addOwned(env.Session, "")
	case eventhub.InputReceived:
		s.candidates[env.Session] = &candidate{}
		s.checkCandidate(ctx, env.Session)
	case eventhub.WorkflowPaused, eventhub.WorkflowCompleted, eventhub.WorkflowFailed:
		delete(s.candidates, env.Session)
	default:
	}
}

// addOwned makes a candidate of a run that has an owner for now.
func (s *server) addOwned(session, workflow string) {
	s.candidates[session] = &candidate{
		workflow: workflow,
		due:      time.Now().Add(s.sweepInterval()),
		tries:    backedOff,
	}
}

func (s *server) sweepInterval() time.Duration { return s.rt.config.LeaseTTL / 2 }

// sweep checks every candidate. Events that come meanwhile go first, so that a long
// sweep does not delay an answer.
func (s *server) sweep(ctx context.Context) {
	s.nextSweep = time.Now().Add(s.sweepInterval())
	for session := range s.candidates {
		for range len(s.events) {
			s.handleEvent(ctx, <-s.events)
		}
		s.checkCandidate(ctx, session)
	}
}

// checkCandidate tries to take a run over if that is due, and plans the next attempt. A
// run that was just answered is soon due again, since its owner may be about to park it
// without having seen the answer.
func (s *server) checkCandidate(ctx context.Context, session string) {
	c := s.candidates[session]
	if c == nil || ctx.Err() != nil {
		return
	}
	if !c.due.After(time.Now()) {
		if !s.rt.hasRun(session) {
			settled := s.tryTakeOver(ctx, session, c)
			if settled {
				delete(s.candidates, session)
				return
			}
		}
		c.tries++
		c.due = time.Now().Add(backoff.Delay(c.tries, takeOverFirstDelay, s.sweepInterval()))
	}
	if c.tries < backedOff && c.due.Before(s.nextSweep) {
		s.nextSweep = c.due
	}
}

// tryTakeOver makes one attempt to take a run over. It reports whether the run is
// settled, which means that it needs no further attempt until its next event. A run
// that goes on here is not settled, since it may yet lose its lease.
func (s *server) tryTakeOver(ctx context.Context, session string, c *candidate) (settled bool) {
	if c.workflow == "" {
		stored, err := s.rt.hub.Session(ctx, session)
		c.workflow = stored.Workflow
		if c.workflow == "" {
			isNoRun := err == nil || errors.Is(err, eventhub.ErrNotFound)
			return isNoRun
		}
	}
	if _, err := s.rt.findWorkflow(c.workflow); err != nil {
		return false // The workflow may yet be added to the runtime.
	}

	// Unlike resume, this does not retry the store, so that one run holds up no other.
	r, err := s.rt.launch(ctx, session, options{background: true}, func(ctx context.Context, l *loop) error {
		return l.loadStored(ctx, onTakeOver)
	})
	if err != nil {
		return s.handleRefusal(ctx, session, err)
	}
	select {
	case <-r.done:
		return errors.Is(r.result.err, errParked)
	case <-r.begun:
		return false
	case <-ctx.Done():
		return false
	}
}

// handleRefusal reports whether a run that could not be taken over is settled, and logs
// the error unless it is an everyday one.
func (s *server) handleRefusal(ctx context.Context, session string, err error) (settled bool) {
	switch {
	case errors.Is(err, ErrOwned), errors.Is(err, ErrTooManyRuns):
		return false
	case errors.Is(err, eventhub.ErrClosed), ctx.Err() != nil:
		return false
	case errors.Is(err, ErrPaused), errors.Is(err, ErrEnded), errors.Is(err, eventhub.ErrNotFound):
		return true
	}
	settled = isPermanent(err) || errors.Is(err, eventhub.ErrPanic)
	s.rt.hub.Logger().ErrorContext(ctx, "workflow: a run cannot be taken over",
		"session", session, "error", err, "retry", !settled)
	return settled
}
