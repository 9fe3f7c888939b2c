package consumer

import (
	"context"
	"errors"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

const (
	// The reader stops at bufferBytes, and goes on at half of it.
	bufferBytes = 2 << 20
	// maxLanes bounds the stored state. With so many sessions unfinished, later
	// ones wait.
	maxLanes = 4096
	// crowding is how long lanes may fill the buffer while a worker has nothing to do.
	crowding = 10 * time.Millisecond
)

// lane holds events that must be handled one after another. It exists while it
// has any. A lane that fails or cannot keep up is detached: the reader passes over
// its events, and it reads them from the log by itself until it has caught up. So
// it holds up no other, and costs no memory.
type lane struct {
	laneProgress
	queue    []queued
	letters  []store.DeadLetter // to retry, ahead of the queue
	detached bool
	loaded   int64 // while it is detached, its events up to here are queued or finished

	taken    bool // it is in the ready list, or with a worker
	handling bool // a handler has one of its events
	timer    *time.Timer
}

type queued struct {
	eventhub.Envelope
	size int
}

func (l *lane) hasEvents() bool { return len(l.queue) > 0 || l.detached }

func (l *lane) stopTimer() {
	if l.timer != nil {
		l.timer.Stop()
		l.timer = nil
	}
}

func (t *tenure) keyOf(session string) string {
	if t.bySession {
		return session
	}
	return ""
}

func (t *tenure) laneOf(session string) *lane {
	key := t.keyOf(session)
	l := t.lanes[key]
	if l == nil {
		l = &lane{laneProgress: laneProgress{Key: key}}
		t.lanes[key] = l
	}
	return l
}

func (t *tenure) push(l *lane, e queued) {
	if before := e.Cursor.Seq() - 1; len(l.queue) == 0 && before != l.Done {
		l.Done, l.failure = before, failure{}
	}
	l.queue, t.buffered = append(l.queue, e), t.buffered+e.size
}

// pop finishes the lane's first event.
func (t *tenure) pop(l *lane) {
	l.Done, l.failure = l.queue[0].Cursor.Seq(), failure{}
	t.buffered -= l.queue[0].size
	if l.queue[0], l.queue = (queued{}), l.queue[1:]; len(l.queue) > 0 {
		l.Done = l.queue[0].Cursor.Seq() - 1
	}
}

// schedule decides what is next for a lane that may have changed.
func (t *tenure) schedule(l *lane) {
	switch {
	case l.taken || t.stopped:
	case len(l.letters) > 0 || l.hasEvents() && (l.Due.IsZero() || time.Until(l.Due) <= 0):
		l.stopTimer()
		l.taken, t.ready = true, append(t.ready, l)
		t.work.Signal()
	case !l.hasEvents():
		delete(t.lanes, l.Key)
	case l.timer == nil:
		l.timer = time.AfterFunc(time.Until(l.Due), func() {
			t.mu.Lock()
			defer t.mu.Unlock()
			if l.stopTimer(); t.lanes[l.Key] == l {
				t.schedule(l)
			}
		})
	}
}

// cursor turns a seq into a cursor. Seq 0 is the oldest event, whatever was pruned.
func (t *tenure) cursor(seq int64) eventhub.Cursor {
	if seq == 0 {
		return eventhub.Cursor{}
	}
	return eventhub.NewCursor(t.logID, seq)
}

// sizer tells about how much memory events hold.
type sizer struct{ payload []byte }

func (s *sizer) queued(dst []queued, events []eventhub.Envelope) []queued {
	const envelopeSize = 384
	for _, env := range events {
		s.payload, _ = eventhub.AppendPayload(s.payload[:0], env.Event)
		dst = append(dst, queued{env, envelopeSize + len(s.payload)})
	}
	return dst
}

func (t *tenure) readLog(ctx context.Context) {
	for failures, from := 1, t.read; ctx.Err() == nil; failures++ {
		err := t.follow(ctx, t.cursor(from))
		if t.read > from { // only this goroutine changes it
			failures, from = 1, t.read
		}
		if errors.Is(err, eventhub.ErrCursorPruned) {
			t.reportPruned(ctx, err)
			from = 0
			continue
		}
		t.storeFailed(ctx, failures, err)
	}
}

func (t *tenure) reportPruned(ctx context.Context, err error) {
	t.log.ErrorContext(ctx, "consumer: events were pruned before it had read them; going on with the oldest", "error", err)
}

func (t *tenure) follow(ctx context.Context, after eventhub.Cursor) error {
	feed, err := t.hub.OpenFollow(t.config.Filter, after)
	if err != nil {
		return err
	}
	defer feed.Close()
	var sizes sizer
	var batch []queued
	for patience := t.config.PollInterval; t.awaitRoom(ctx); {
		// Stopping now and then moves the progress past events that the filter refuses.
		wait, cancel := context.WithTimeout(ctx, patience)
		events, err := feed.Next(wait)
		timedOut := wait.Err() != nil
		if cancel(); err != nil && !timedOut {
			return err
		}
		batch = sizes.queued(batch[:0], events)
		if t.admit(batch, feed.Cursor().Seq()) {
			patience = t.config.PollInterval
		} else if patience < 8*t.config.PollInterval || t.behind(ctx) {
			patience *= 2
		}
		clear(batch)
	}
	return context.Cause(ctx)
}

// behind tells a read that needs more time from a log that has nothing new.
func (t *tenure) behind(ctx context.Context) bool {
	head, err := t.hub.Head(ctx)
	return err == nil && head.Seq() > t.read
}

// admit takes the events up to and including seq, and reports whether that is progress.
func (t *tenure) admit(events []queued, seq int64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := range events {
		if l := t.laneOf(events[i].Session); !l.detached {
			t.push(l, events[i])
			t.schedule(l)
		}
	}
	if seq <= t.read {
		return false
	}
	if t.read = seq; len(events) == 0 {
		wake.Poke(t.dirty)
	}
	return true
}

func (t *tenure) hasRoom(bytes int) bool {
	if only := t.lanes[""]; !t.bySession && only != nil && only.detached {
		return false // it would pass over every event
	}
	return t.buffered <= bytes && len(t.lanes) < maxLanes
}

// awaitRoom returns false if ctx ends first.
func (t *tenure) awaitRoom(ctx context.Context) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for limit := bufferBytes; !t.hasRoom(limit) && ctx.Err() == nil; limit = bufferBytes / 2 {
		var crowded <-chan time.Time
		if t.bySession && t.starving() && t.buffered > bufferBytes/2 {
			crowded = time.After(crowding)
		}
		t.mu.Unlock()
		detach := false
		select {
		case <-t.room:
		case <-crowded:
			detach = true
		case <-ctx.Done():
		}
		if t.mu.Lock(); detach && t.starving() {
			t.detachAll()
			if len(t.lanes) < maxLanes {
				break // what is left is in the handlers' hands
			}
		}
	}
	return ctx.Err() == nil
}

// starving reports whether a worker has no lane to take.
func (t *tenure) starving() bool { return t.busy+len(t.ready) < t.config.Concurrency }

// detachAll frees the queues, but for the events that are in hand or about to be.
func (t *tenure) detachAll() {
	for _, l := range t.lanes {
		if l.taken {
			t.detach(l, 1)
		} else {
			t.detach(l, 0)
		}
	}
}

// detach leaves the events of l after the first keep to be read from the log again.
func (t *tenure) detach(l *lane, keep int) {
	if len(l.queue) <= keep {
		return
	}
	for _, e := range l.queue[keep:] {
		t.buffered -= e.size
	}
	l.detached, l.loaded = true, l.queue[keep].Cursor.Seq()-1
	l.queue = append([]queued(nil), l.queue[:keep]...)
}

// refill reads the next events of a detached lane, which the caller has taken.
func (t *tenure) refill(ctx context.Context, l *lane) error {
	t.mu.Lock()
	query := eventhub.Query{Filter: t.config.Filter, Cursor: t.cursor(l.loaded), Limit: 256}
	if t.buffered > bufferBytes {
		query.Limit = 1
	}
	t.mu.Unlock()
	if l.Key != "" && query.Filter.Session == "" {
		query.Filter.Session = l.Key
	}
	page, err := t.hub.Read(ctx, query)
	if errors.Is(err, eventhub.ErrCursorPruned) {
		t.reportPruned(ctx, err)
		query.Cursor = eventhub.Cursor{}
		page, err = t.hub.Read(ctx, query)
	}
	if err != nil {
		return err
	}
	events := new(sizer).queued(nil, page.Events)

	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range events {
		if t.keyOf(e.Session) == l.Key && e.Cursor.Seq() <= t.read { // later ones are the reader's
			t.push(l, e)
		}
	}
	l.loaded = min(page.Next.Seq(), t.read)
	if l.detached = l.loaded < t.read; len(l.queue) == 0 {
		l.Done, l.failure = l.loaded, failure{}
		wake.Poke(t.dirty)
	}
	return nil
}
