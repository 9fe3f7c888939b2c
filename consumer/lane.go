package consumer

import (
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// lane holds events that must be handled one after another: those of one session, or
// all events if Concurrency is 1. It exists only while it has work.
//
// A lane is normally attached, which means that the log reader queues its events. A
// lane whose event has failed, or that cannot keep up, is detached: its queue is
// dropped, and the reader passes over its events. Workers then refill the queue from
// the log a page at a time, until the lane has caught up with the reader and is
// attached again. So such a lane holds up no other, and its backlog costs no memory.
//
// The scheduler's lock guards every field but Key, which never changes.
type lane struct {
	laneProgress
	// queue holds the next events in log order. The first stays in it while it is being
	// handled, and its seq is Done+1.
	queue []queuedEvent
	// letters holds dead letters that are marked for retry. They go before the queue.
	letters []store.DeadLetter

	detached bool
	// loaded is the seq after which a detached lane is refilled. The lane's events up
	// to there are queued or finished.
	loaded int64

	// scheduled says that the lane is in the ready list or with a worker.
	scheduled bool
	// handling says that a worker has one of the lane's events or letters.
	handling bool
	// retryTimer, if set, schedules the lane when its failed event is due.
	retryTimer *time.Timer
}

// queuedEvent is an event in a lane's queue.
type queuedEvent struct {
	eventhub.Envelope
	size int // about how many bytes of memory it holds
}

// hasEvents reports whether the lane has unfinished events, or may have some in the log.
func (l *lane) hasEvents() bool { return len(l.queue) > 0 || l.detached }

// hasWorkDue reports whether a worker could do something for the lane now. A dead
// letter does not wait for the lane's failed event.
func (l *lane) hasWorkDue() bool {
	if len(l.letters) > 0 {
		return true
	}
	return l.hasEvents() && (l.Due.IsZero() || time.Until(l.Due) <= 0)
}

// advanceTo records that the lane's events up to seq are finished. It forgets the
// failure, which was about the event after the old Done.
func (l *lane) advanceTo(seq int64) {
	l.Done = seq
	l.failure = failure{}
}

func (l *lane) stopRetryTimer() {
	if l.retryTimer != nil {
		l.retryTimer.Stop()
		l.retryTimer = nil
	}
}
