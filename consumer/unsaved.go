package consumer

// This file is the scheduler's side of saving: what has happened since the last save,
// and how the saver takes that over without holding up the workers.

import (
	"time"

	"github.com/eventhub-go/eventhub/store"
)

// maxUnsavedLetters bounds the dead letters that wait to be saved, since each holds a
// whole event.
const maxUnsavedLetters = 64

// unsavedProgress is what the next save writes besides the state of the lanes. The
// scheduler's lock guards it.
//
// The saver reads a snapshot of the slices without the lock. So their elements are
// never overwritten: workers append, and only markSaved removes from dead and revived.
type unsavedProgress struct {
	// events counts the events and letters that workers have, or have had since the
	// snapshot that was saved last. A crash would repeat no more than these.
	events int
	// paused is the text of the first error that has paused the consumer.
	paused string
	// attempts holds the latest Config.KeepAttempts attempts. Each save writes them all.
	attempts []Attempt

	// dead holds the dead letters to add, or to replace after another failure.
	dead []store.DeadLetter
	// revived holds the IDs of the dead letters to remove.
	revived []string
	// retrying holds the IDs of the dead letters that have been put in a lane, until their
	// outcome is saved. The store shows them as marked for retry all that time, and this
	// keeps them from being queued twice.
	retrying map[string]bool
}

// snapshot is what one save writes.
type snapshot struct {
	progress progress
	dead     []store.DeadLetter
	revived  []string
	// events is the part of unsavedProgress.events that this save covers.
	events int
}

// mustAwaitSave reports whether so much is unsaved that no job may start. The caller
// holds the lock.
func (s *scheduler) mustAwaitSave() bool {
	return s.unsaved.events >= s.config.MaxUnsaved || len(s.unsaved.dead) >= maxUnsavedLetters
}

// recordAttempt adds a job's attempt to the recent ones, if the consumer keeps any. The
// caller holds the lock.
func (s *scheduler) recordAttempt(j *job) {
	keep := s.config.KeepAttempts
	if keep == 0 {
		return
	}
	attempt := j.attempt
	attempt.EventID = j.env.ID
	attempt.EventName = j.env.Name()
	attempt.Duration = time.Since(attempt.Time)
	attempt.Time = attempt.Time.UTC()

	excess := max(len(s.unsaved.attempts)+1-keep, 0)
	s.unsaved.attempts = append(s.unsaved.attempts[excess:], attempt)
}

// snapshot returns what there is to save. All of it stays unsaved until markSaved, so
// a save that fails needs no undoing.
func (s *scheduler) snapshot() snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-s.saveUrgent: // this save is the one that was asked for
	default:
	}
	snap := snapshot{
		progress: progress{
			Read:      s.read,
			BySession: s.bySession,
			Lanes:     make([]laneProgress, 0, len(s.lanes)),
			Paused:    s.unsaved.paused,
			Attempts:  s.unsaved.attempts,
		},
		dead:    s.unsaved.dead,
		revived: s.unsaved.revived,
		events:  s.unsaved.events,
	}
	for _, l := range s.lanes {
		if l.handling {
			snap.events-- // its outcome is for a later save
		}
		if l.hasEvents() {
			snap.progress.Lanes = append(snap.progress.Lanes, l.laneProgress)
		}
	}
	return snap
}

// markSaved records that the latest snapshot is in the store, and wakes the workers
// that waited for it. It reports whether that has completed the retries of all the
// dead letters that were fetched, so that it is time to fetch more.
func (s *scheduler) markSaved(snap *snapshot) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	unsaved := &s.unsaved
	unsaved.events -= snap.events
	// The rest is copied, so that the saved letters and their events are freed.
	unsaved.dead = append([]store.DeadLetter(nil), unsaved.dead[len(snap.dead):]...)
	unsaved.revived = unsaved.revived[len(snap.revived):]

	wasRetrying := len(unsaved.retrying) > 0
	for _, letter := range snap.dead {
		delete(unsaved.retrying, letter.ID)
	}
	for _, id := range snap.revived {
		delete(unsaved.retrying, id)
	}
	s.jobReady.Broadcast()
	return wasRetrying && len(unsaved.retrying) == 0 && !s.stopped
}

// admitLetters puts dead letters that are marked for retry in their lanes, except for
// those that are being retried already.
func (s *scheduler) admitLetters(letters []store.DeadLetter) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, letter := range letters {
		if s.unsaved.retrying[letter.ID] {
			continue
		}
		s.unsaved.retrying[letter.ID] = true
		l := s.laneFor(letter.Session)
		l.letters = append(l.letters, letter)
		s.schedule(l)
	}
}
