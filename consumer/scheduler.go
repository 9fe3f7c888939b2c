package consumer

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// scheduler decides which event each worker handles next. The goroutines of a
// [pipeline] all meet here, and so do the lanes' retry timers.
//
// Its invariants are:
//   - A lane is in the ready list at most once, and never while a worker has it. So the
//     events of a lane are handled one at a time, in order.
//   - Every unfinished event up to read is in its lane's queue, or else its lane is
//     detached and the event comes after the lane's loaded. No event after read is
//     queued. So read and the lanes together are a [progress] whenever the lock is free.
//   - Nobody calls the store or the handler while holding the lock.
type scheduler struct {
	config *Config
	// bySession says that each session has a lane. Otherwise all events share one.
	bySession bool
	// endPipeline is called when a handler pauses the consumer.
	endPipeline context.CancelCauseFunc

	// These channels have room for one signal each, and are sent to with wake.Poke.
	roomFreed  chan struct{} // tells the reader that it may be able to go on
	saveNeeded chan struct{} // tells the saver that there is progress to save
	saveUrgent chan struct{} // tells the saver to cut short its wait between saves

	// mu guards the fields below, and the lanes.
	mu       sync.Mutex
	jobReady sync.Cond // wakes workers when nextJob may be able to go on
	stopped  bool
	read     int64            // the seq up to which the reader has admitted the log
	lanes    map[string]*lane // by Key
	ready    []*lane          // the lanes that wait for a worker, longest waiting first
	busy     int              // the number of workers that have a job
	buffered int              // the sum of the sizes of all queued events
	unsaved  unsavedProgress
}

// job is one step of work on a lane: an attempt at its next event, an attempt at one
// of its dead letters, or a refill of its queue. The lane then goes to the back of the
// ready list, so that a busy session cannot keep a worker to itself. A job belongs to
// the worker that got it.
type job struct {
	lane *lane
	// refill says that the job is to refill the queue. The fields below are then unused.
	refill bool
	// letter, if set, is the dead letter to attempt. The worker decodes it into env.
	letter  *store.DeadLetter
	env     eventhub.Envelope
	attempt Attempt
}

// outcome is how a job has ended.
type outcome struct {
	kind  outcomeKind
	retry failure           // set for retryLater
	dead  *store.DeadLetter // set for gaveUp
}

type outcomeKind int

const (
	// noAttempt says nothing about any event. The job was a refill, or the store failed
	// before the handler was called, or the handler was interrupted.
	noAttempt outcomeKind = iota
	// letterGone says that the dead letter was removed while it waited in its lane.
	letterGone

	// The remaining kinds are the results of an attempt.
	succeeded
	retryLater
	gaveUp
	pauseRequested
)

// newScheduler returns a scheduler that goes on from saved progress.
func newScheduler(config *Config, saved progress, endPipeline context.CancelCauseFunc) *scheduler {
	s := &scheduler{
		config:      config,
		bySession:   config.Concurrency > 1,
		endPipeline: endPipeline,
		roomFreed:   make(chan struct{}, 1),
		saveNeeded:  make(chan struct{}, 1),
		saveUrgent:  make(chan struct{}, 1),
		read:        saved.Read,
		lanes:       map[string]*lane{},
		unsaved:     unsavedProgress{attempts: saved.Attempts, retrying: map[string]bool{}},
	}
	s.jobReady.L = &s.mu

	if saved.BySession != s.bySession {
		// The saved lanes were sorted another way and are of no use. Reading again from
		// the oldest unfinished event repeats some events, but loses none.
		s.read = saved.floor()
		return s
	}
	// Events are not saved with their lanes, so each lane starts detached.
	for _, p := range saved.Lanes {
		s.lanes[p.Key] = &lane{laneProgress: p, loaded: p.Done, detached: true}
	}
	s.mu.Lock() // a retry timer may fire at once
	defer s.mu.Unlock()
	for _, l := range s.lanes {
		s.schedule(l)
	}
	return s
}

// stop wakes the workers that wait for a job, and schedules nothing more. The
// pipeline's context must have ended. Jobs under way can still be finished and saved.
func (s *scheduler) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopped = true
	s.jobReady.Broadcast()
	for _, l := range s.lanes {
		l.stopRetryTimer()
	}
}

// laneKey returns the Key of the lane for a session's events.
func (s *scheduler) laneKey(session string) string {
	if s.bySession {
		return session
	}
	return ""
}

// laneFor returns the lane for a session's events, and creates it if need be. The
// caller holds the lock.
func (s *scheduler) laneFor(session string) *lane {
	key := s.laneKey(session)
	l := s.lanes[key]
	if l == nil {
		l = &lane{laneProgress: laneProgress{Key: key}}
		s.lanes[key] = l
	}
	return l
}

// schedule must follow each change to a lane's work. It puts the lane in the ready
// list, or sets a timer for its retry, or forgets it if it has no work. The caller
// holds the lock.
func (s *scheduler) schedule(l *lane) {
	if l.scheduled || s.stopped {
		return // finishJob looks at a scheduled lane again
	}
	switch {
	case l.hasWorkDue():
		l.stopRetryTimer()
		l.scheduled = true
		s.ready = append(s.ready, l)
		s.jobReady.Signal()
	case !l.hasEvents():
		delete(s.lanes, l.Key)
	case l.retryTimer == nil:
		l.retryTimer = time.AfterFunc(time.Until(l.Due), func() { s.onRetryDue(l) })
	}
}

// onRetryDue runs on the goroutine of the lane's retry timer.
func (s *scheduler) onRetryDue(l *lane) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l.stopRetryTimer()
	// The lane may have been finished and forgotten while the timer waited for the lock.
	if s.lanes[l.Key] == l {
		s.schedule(l)
	}
}

// hasIdleWorker reports whether some worker has no job and no ready lane to get one
// from. The caller holds the lock.
func (s *scheduler) hasIdleWorker() bool {
	return s.busy+len(s.ready) < s.config.Concurrency
}

// nextJob waits for a job, which the caller must pass to finishJob. It returns nil once
// ctx, which is the pipeline's, has ended.
func (s *scheduler) nextJob(ctx context.Context) *job {
	s.mu.Lock()
	defer s.mu.Unlock()
	for !s.stopped && (len(s.ready) == 0 || s.mustAwaitSave()) {
		s.jobReady.Wait()
	}
	if ctx.Err() != nil { // which it always is after stop
		return nil
	}
	l := s.ready[0]
	s.ready[0] = nil // let the lane be collected
	s.ready = s.ready[1:]
	s.busy++

	j := &job{lane: l}
	switch {
	case len(l.letters) > 0:
		j.letter = new(l.letters[0]) // a copy, which the worker may change
		j.attempt.Number = int(j.letter.Attempts) + 1
	case len(l.queue) > 0:
		j.env = l.queue[0].Envelope
		j.attempt.Number = l.Attempts + 1
	default:
		j.refill = true
		return j
	}
	l.handling = true
	s.unsaved.events++
	return j
}

// finishJob records how a job has ended, and gives its lane back.
func (s *scheduler) finishJob(j *job, result outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	attempted := result.kind != noAttempt && result.kind != letterGone
	if attempted {
		s.recordAttempt(j)
	}
	s.applyOutcome(j, result)

	l := j.lane
	if l.handling {
		wake.Poke(s.saveNeeded)
		// Only the plain success of an event may wait to be saved, and only while the
		// workers are far from stalling at MaxUnsaved.
		if result.kind != succeeded || j.letter != nil || s.unsaved.events > s.config.MaxUnsaved/2 {
			wake.Poke(s.saveUrgent)
		}
	}

	hadIdleWorker := s.hasIdleWorker()
	l.scheduled = false
	l.handling = false
	s.busy--
	s.schedule(l)

	// A reader that waits for room also wants to know of the first idle worker, for
	// whose sake it detaches the lanes that fill the buffer.
	firstIdleWorker := !hadIdleWorker && s.hasIdleWorker()
	if s.hasRoom(resumeBytes) || firstIdleWorker {
		wake.Poke(s.roomFreed)
	}
}

// applyOutcome changes the job's lane and the unsaved progress as the outcome demands.
// The caller holds the lock.
func (s *scheduler) applyOutcome(j *job, result outcome) {
	l := j.lane
	switch result.kind {
	case noAttempt:
		// The event or letter stays first in its lane.
	case pauseRequested:
		// The event stays in its lane. Ending the pipeline while the lock is held keeps
		// any worker from getting it again.
		s.unsaved.paused = cmp.Or(s.unsaved.paused, j.attempt.Error)
		s.endPipeline(errPaused)
	case retryLater:
		l.failure = result.retry
		// The event may be deleted before it is due, so it is read from the log again.
		s.detach(l, 0)
	case gaveUp:
		s.unsaved.dead = append(s.unsaved.dead, *result.dead)
		s.removeFromLane(j)
	case succeeded, letterGone:
		if j.letter != nil {
			s.unsaved.revived = append(s.unsaved.revived, j.letter.ID)
		}
		s.removeFromLane(j)
	}
}

// removeFromLane drops the job's letter or event, which is finished. The caller holds
// the lock.
func (s *scheduler) removeFromLane(j *job) {
	if j.letter != nil {
		j.lane.letters = j.lane.letters[1:]
		return
	}
	s.dequeue(j.lane)
}
