package consumer

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// tenure is one holding of the lease. A reader sorts the log's events into lanes,
// workers take turns at the lanes, and a saver writes down how far they have come.
type tenure struct {
	*runner
	held      *lease.Held
	logID     uint64
	bySession bool
	end       context.CancelCauseFunc

	room   chan struct{} // the reader may be able to go on
	dirty  chan struct{} // there is progress to save
	urgent chan struct{} // it should not wait for the saver's rest to end

	mu       sync.Mutex
	work     sync.Cond // a worker may be able to go on
	stopped  bool
	read     int64
	lanes    map[string]*lane
	ready    []*lane
	busy     int // workers that have a lane
	buffered int // bytes in the lanes' queues
	unsaved  int // events in hand, or finished since the progress that was saved last

	// What the next save takes along.
	paused   string
	attempts []Attempt
	dead     []store.DeadLetter
	revived  []string
	reviving map[string]bool // IDs of letters that are being retried, until that is saved
}

func newTenure(r *runner, held *lease.Held, saved progress, head eventhub.Cursor) *tenure {
	t := &tenure{
		runner: r, held: held, logID: head.Log(), bySession: r.config.Concurrency > 1,
		room: make(chan struct{}, 1), dirty: make(chan struct{}, 1), urgent: make(chan struct{}, 1),
		read: saved.Read, lanes: map[string]*lane{}, attempts: saved.Attempts, reviving: map[string]bool{},
	}
	t.work.L = &t.mu
	if saved.BySession != t.bySession {
		t.read, saved.Lanes = saved.floor(), nil
	}
	for _, p := range saved.Lanes {
		t.lanes[p.Key] = &lane{laneProgress: p, loaded: p.Done, detached: true}
	}
	return t
}

// run returns why the tenure has ended.
func (t *tenure) run(ctx context.Context) error {
	ctx, t.end = t.held.Bind(ctx)
	defer t.end(nil)
	t.mu.Lock()
	for _, l := range t.lanes {
		t.schedule(l)
	}
	t.mu.Unlock()

	var working, saving sync.WaitGroup
	handlerCtx := t.held.Fence(ctx)
	working.Go(func() { t.readLog(ctx) })
	for range t.config.Concurrency {
		working.Add(1)
		guard.Go(func() {
			t.serve(handlerCtx)
			working.Done()
		}, func(error) {}) // the attempt has recorded its Goexit
	}
	// Saving goes on while a handler is slow to notice the end.
	saveCtx, stopSaving := context.WithCancel(context.WithoutCancel(ctx))
	// A server may still commit a save that was canceled, and so undo the last one.
	writes, cancel := grace.Extend(saveCtx)
	defer cancel()
	saving.Go(func() { t.keepSaving(saveCtx, writes) })

	<-ctx.Done()
	t.stop()
	working.Wait()
	stopSaving()
	saving.Wait()
	if err := t.save(writes); err != nil && !errors.Is(err, store.ErrLeaseLost) {
		t.log.ErrorContext(writes, "consumer: stopped with progress unsaved, so some events will come again", "error", err)
	}
	return context.Cause(ctx)
}

func (t *tenure) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopped = true
	t.work.Broadcast()
	for _, l := range t.lanes {
		l.stopTimer()
	}
}

// storeFailed ends the tenure for an error that will last, and otherwise waits.
func (t *tenure) storeFailed(ctx context.Context, failures int, err error) {
	if errors.Is(err, eventhub.ErrClosed) || errors.Is(err, store.ErrLeaseLost) {
		t.end(err)
		<-ctx.Done()
	}
	if ctx.Err() == nil {
		t.log.ErrorContext(ctx, "consumer: the store failed", "error", err)
		_ = backoff.Sleep(ctx, backoff.Delay(failures, 10*time.Millisecond, 5*time.Second))
	}
}

// keepSaving also fetches the dead letters to retry, so that it cannot fetch one
// whose outcome is just being saved.
func (t *tenure) keepSaving(ctx, writes context.Context) {
	var poll wake.Alarm
	poll.Set(t.config.PollInterval)
	defer poll.Stop()
	changed := t.changed()
	err := t.fetchLetters(ctx)
	for failures := 0; ctx.Err() == nil; {
		if err == nil {
			failures = 0
		} else {
			failures++
			t.storeFailed(ctx, failures, err)
			wake.Poke(t.dirty)
		}
		select {
		case <-t.dirty:
			began := time.Now()
			if err = t.save(writes); err == nil {
				t.rest(ctx, time.Since(began), changed)
			}
		case <-poll.Rung():
			poll.Set(t.config.PollInterval)
			err = t.fetchLetters(ctx)
		case <-changed:
			changed = t.changed()
			if err = t.held.Renew(ctx); err == nil {
				err = t.fetchLetters(ctx)
			}
		case <-ctx.Done():
		}
	}
}

// rest leaves the disk to publishers after a save, which they had to wait for.
func (t *tenure) rest(ctx context.Context, took time.Duration, changed <-chan struct{}) {
	const share, longest = 20, 50 * time.Millisecond
	var rested wake.Alarm
	rested.Set(min(share*took, longest))
	defer rested.Stop()
	select {
	case <-rested.Rung():
	case <-t.urgent:
	case <-changed:
	case <-ctx.Done():
	}
}

func (t *tenure) save(ctx context.Context) error {
	t.mu.Lock()
	p := progress{Read: t.read, BySession: t.bySession, Paused: t.paused, Attempts: t.attempts, Lanes: make([]laneProgress, 0, len(t.lanes))}
	finished := t.unsaved
	select {
	case <-t.urgent: // this save answers it
	default:
	}
	for _, l := range t.lanes {
		if l.handling {
			finished--
		}
		if l.hasEvents() {
			p.Lanes = append(p.Lanes, l.laneProgress)
		}
	}
	dead, revived := t.dead, t.revived // others only append
	t.mu.Unlock()

	update := p.update(t.config.Name)
	update.Dead, update.Revived = dead, revived
	if err := t.held.Write(ctx, func() error { return t.consumers.SaveConsumer(ctx, t.held.Lease, update) }); err != nil {
		return err
	}

	t.mu.Lock()
	t.unsaved -= finished
	t.dead, t.revived = append([]store.DeadLetter(nil), t.dead[len(dead):]...), t.revived[len(revived):]
	before := len(t.reviving)
	for _, letter := range dead {
		delete(t.reviving, letter.ID)
	}
	for _, id := range revived {
		delete(t.reviving, id)
	}
	more := before > 0 && len(t.reviving) == 0 && !t.stopped
	t.work.Broadcast()
	t.mu.Unlock()
	if more {
		return t.fetchLetters(ctx)
	}
	return nil
}

// fetchLetters puts some of the dead letters that are marked for retry in their lanes.
func (t *tenure) fetchLetters(ctx context.Context) error {
	if _, err := t.hub.Head(ctx); err != nil { // a reader that waits for room would not see the hub close
		return err
	}
	letters, err := t.consumers.DeadLetters(ctx, store.DeadLetterQuery{Consumer: t.config.Name, Retry: true, Limit: letterPage})
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, letter := range letters {
		if !t.reviving[letter.ID] {
			t.reviving[letter.ID] = true
			l := t.laneOf(letter.Session)
			l.letters = append(l.letters, letter)
			t.schedule(l)
		}
	}
	return err
}
