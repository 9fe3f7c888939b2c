package consumer

// This file is the scheduler's buffer: how events get into the lanes' queues and out
// of them, and how the memory that they hold is bounded.

import (
	"context"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/wake"
)

const (
	// The reader stops when the queues hold more than bufferBytes, and goes on when they
	// are down to resumeBytes.
	bufferBytes = 2 << 20
	resumeBytes = bufferBytes / 2
	// maxLanes bounds the stored progress. With so many sessions unfinished, later
	// ones wait.
	maxLanes = 4096
	// detachDelay is how long lanes may fill the buffer while a worker has nothing to do.
	detachDelay = 10 * time.Millisecond
	// refillPage is how many events a refill reads while the buffer has room.
	refillPage = 256
)

// readSeq returns the seq up to which the log has been admitted.
func (s *scheduler) readSeq() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.read
}

// admit queues the reader's next events, which are all that pass the filter up to and
// including seq. It reports whether seq is further than the reader had come.
func (s *scheduler) admit(events []queuedEvent, seq int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range events {
		l := s.laneFor(events[i].Session)
		if !l.detached {
			s.enqueue(l, events[i])
			s.schedule(l)
		}
	}
	if seq <= s.read {
		return false
	}
	s.read = seq
	if len(events) == 0 {
		// The filter refused them all, so no job will ask for this progress to be saved.
		wake.Poke(s.saveNeeded)
	}
	return true
}

// enqueue adds an event to the end of a lane's queue. The caller holds the lock.
func (s *scheduler) enqueue(l *lane, e queuedEvent) {
	// The first event of a queue must be the one after Done. If it is so already, the
	// lane keeps its failure, which is about this very event.
	if before := e.Cursor.Seq() - 1; len(l.queue) == 0 && before != l.Done {
		l.advanceTo(before)
	}
	l.queue = append(l.queue, e)
	s.buffered += e.size
}

// dequeue drops a lane's first event, which is finished. The caller holds the lock.
func (s *scheduler) dequeue(l *lane) {
	done := l.queue[0].Cursor.Seq()
	s.buffered -= l.queue[0].size
	l.queue[0] = queuedEvent{} // let the event be collected
	l.queue = l.queue[1:]
	if len(l.queue) > 0 {
		done = l.queue[0].Cursor.Seq() - 1 // the events in between are not this lane's
	}
	l.advanceTo(done)
}

// hasRoom reports whether the reader may admit more events, given a limit on the bytes
// that are queued already. The caller holds the lock.
func (s *scheduler) hasRoom(limit int) bool {
	if !s.bySession {
		if only := s.lanes[""]; only != nil && only.detached {
			return false // the reader would pass over every event that it read
		}
	}
	return s.buffered <= limit && len(s.lanes) < maxLanes
}

// awaitRoom waits until the reader may admit more events. It returns false if ctx ends.
//
// A few slow sessions could fill the buffer, and so keep other sessions' events from
// the workers that are idle. If that lasts, awaitRoom makes room by detaching the lanes.
func (s *scheduler) awaitRoom(ctx context.Context) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	limit := bufferBytes
	for !s.hasRoom(limit) && ctx.Err() == nil {
		limit = resumeBytes
		timeToDetach := s.awaitRoomSignal(ctx)
		if timeToDetach && s.hasIdleWorker() {
			s.detachAll()
			if len(s.lanes) < maxLanes {
				break // what is still queued is being handled, and cannot be freed
			}
		}
	}
	return ctx.Err() == nil
}

// awaitRoomSignal waits until there may be room or ctx ends. If a full buffer is keeping
// a worker idle, it waits only for detachDelay, and returns true when that is over. The
// caller holds the lock, which is released during the wait.
func (s *scheduler) awaitRoomSignal(ctx context.Context) bool {
	var detachDue <-chan time.Time
	if s.bySession && s.hasIdleWorker() && s.buffered > resumeBytes {
		detachDue = time.After(detachDelay)
	}
	s.mu.Unlock()
	timeToDetach := false
	select {
	case <-s.roomFreed:
	case <-detachDue:
		timeToDetach = true
	case <-ctx.Done():
	}
	s.mu.Lock()
	return timeToDetach
}

// detachAll frees the queues, except for the events that a worker has or is about to
// get. The caller holds the lock.
func (s *scheduler) detachAll() {
	for _, l := range s.lanes {
		keep := 0
		if l.scheduled {
			keep = 1
		}
		s.detach(l, keep)
	}
}

// detach cuts a lane's queue down to its first keep events, and leaves the others to
// be read from the log again. If there are no others, the lane stays as it is. The
// caller holds the lock.
func (s *scheduler) detach(l *lane, keep int) {
	if len(l.queue) <= keep {
		return
	}
	for _, e := range l.queue[keep:] {
		s.buffered -= e.size
	}
	l.detached = true
	l.loaded = l.queue[keep].Cursor.Seq() - 1
	l.queue = append([]queuedEvent(nil), l.queue[:keep]...) // a copy, so that the old array is freed
}

// planRefill returns the seq after which to read for a detached lane, and how many
// events. Even with a full buffer that is one, so that the lane does not stall.
func (s *scheduler) planRefill(l *lane) (after int64, limit int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.buffered > bufferBytes {
		return l.loaded, 1
	}
	return l.loaded, refillPage
}

// refill queues the lane's own events from a page that was read as planRefill said,
// and that ended at the seq pageEnd. It attaches the lane if that has caught up.
func (s *scheduler) refill(l *lane, events []queuedEvent, pageEnd int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range events {
		// The reader has yet to admit the events after read, and would queue them again.
		if s.laneKey(e.Session) == l.Key && e.Cursor.Seq() <= s.read {
			s.enqueue(l, e)
		}
	}
	l.loaded = min(pageEnd, s.read)
	l.detached = l.loaded < s.read
	if len(l.queue) == 0 {
		// The page had nothing for the lane. An event that had failed is gone from the
		// log, or no longer passes the filter.
		l.advanceTo(l.loaded)
		wake.Poke(s.saveNeeded)
	}
}
