package consumer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// turn is what a worker does with a lane before the next lane has its turn.
type turn struct {
	lane    *lane
	refill  bool
	letter  *store.DeadLetter // if set, the event is a dead letter
	env     eventhub.Envelope
	attempt Attempt
}

// The ends of a turn that say nothing about its event.
var (
	errNoAttempt = errors.New("not attempted")
	errDiscarded = errors.New("the dead letter is gone")
)

func (t *tenure) serve(ctx context.Context) {
	for failures := 0; ; {
		next := t.take(ctx)
		if next == nil {
			return
		}
		err := t.held.Confirm(ctx)
		if err == nil && next.refill {
			err = t.refill(ctx, next.lane)
		} else if err == nil && next.letter != nil {
			err = t.checkLetter(ctx, next.letter)
		}
		if err != nil && !errors.Is(err, errDiscarded) {
			failures++
			t.storeFailed(ctx, failures, err)
			t.finish(next, errNoAttempt)
		} else if failures = 0; err != nil || next.refill {
			t.finish(next, cmp.Or(err, errNoAttempt))
		} else {
			t.handle(ctx, next)
		}
	}
}

// checkLetter returns errDiscarded for a letter that was removed while it waited in its lane.
func (t *tenure) checkLetter(ctx context.Context, letter *store.DeadLetter) error {
	found, err := t.consumers.DeadLetters(ctx, store.DeadLetterQuery{Consumer: t.config.Name, After: letter.Seq - 1, Limit: 1})
	if err == nil && (len(found) == 0 || found[0].ID != letter.ID) {
		return errDiscarded
	}
	return err
}

// take waits for a turn, and returns nil once the tenure has ended.
func (t *tenure) take(ctx context.Context) *turn {
	const maxUnsavedLetters = 64 // each holds a whole event
	t.mu.Lock()
	defer t.mu.Unlock()
	for !t.stopped && (len(t.ready) == 0 || t.unsaved >= t.config.MaxUnsaved || len(t.dead) >= maxUnsavedLetters) {
		t.work.Wait()
	}
	if ctx.Err() != nil {
		return nil
	}
	l := t.ready[0]
	t.ready[0], t.ready = nil, t.ready[1:]
	t.busy++
	next := &turn{lane: l}
	switch {
	case len(l.letters) > 0:
		next.letter = new(l.letters[0])
		next.attempt.Number = int(next.letter.Attempts) + 1
	case len(l.queue) > 0:
		next.env, next.attempt.Number = l.queue[0].Envelope, l.Attempts+1
	default:
		next.refill = true
		return next
	}
	l.handling = true
	t.unsaved++
	return next
}

func (t *tenure) handle(ctx context.Context, next *turn) {
	err := guard.ErrGoexit
	defer func() {
		if err != nil && t.excuses(ctx, err) {
			err = errNoAttempt
		}
		t.finish(next, err)
	}()
	if t.config.KeepAttempts > 0 {
		next.attempt.Time = time.Now()
	}
	err = guard.Call(func() error {
		if next.letter != nil {
			if err := next.env.UnmarshalJSON([]byte(next.letter.Event)); err != nil {
				return err
			}
		}
		ctx := context.WithValue(eventhub.WithCause(ctx, next.env), attemptKey{}, &next.attempt)
		if t.config.Timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, t.config.Timeout)
			defer cancel()
		}
		return probed(t.config.Handler(ctx, next.env))
	})
}

// probed calls the methods of a handler's error while a panic in them, as of a nil
// pointer, still counts as the handler's.
func probed(err error) error {
	if err != nil {
		_, _ = err.Error(), errors.Is(err, errNoAttempt)
	}
	return err
}

// excuses reports whether a handler's error is no fault of its event.
func (t *tenure) excuses(ctx context.Context, err error) bool {
	if errors.Is(err, t.held.Lost()) {
		_ = t.held.Renew(ctx) // this ends the tenure, unless the time was merely up
		return true
	}
	if errors.Is(err, eventhub.ErrClosed) && t.closing(ctx) {
		t.end(eventhub.ErrClosed)
	}
	return ctx.Err() != nil
}

// closing reports whether the store has closed, or the hub has begun to. A hub that
// drains still reads the log, but refuses subscribers as it refuses events.
func (s stores) closing(ctx context.Context) bool {
	probe, err := s.hub.Subscribe("consumer", eventhub.Filter{Exclude: []string{"*"}}, func(context.Context, eventhub.Envelope) error { return nil })
	if err == nil {
		probe.Close()
		_, err = s.hub.Head(ctx)
	}
	return errors.Is(err, eventhub.ErrClosed)
}

// outcome is what follows from an attempt.
type outcome struct {
	retry  failure           // set if the event stays where it is
	dead   *store.DeadLetter // set if it is given up
	paused string
}

// judge works out what an error means, and logs it.
func (t *tenure) judge(done *turn, err error) (o outcome) {
	env, number := &done.env, done.attempt.Number
	done.attempt.Error = errorText(err)
	log := t.log.With("event", env.Name(), "id", env.ID, "session", env.Session, "attempt", number, "error", err)
	if stack := guard.Stack(err); stack != "" {
		log = log.With("stack", stack)
	}
	switch delay, again := t.config.Retry.Next(number, err); {
	case errors.Is(err, errPaused):
		log.Error("consumer: paused until it is resumed")
		o.paused = done.attempt.Error
	case again && done.letter == nil:
		log.Warn("consumer: the handler failed", "retry_in", delay)
		o.retry = failure{number, time.Now().Add(delay), done.attempt.Error}
	default:
		log.Error("consumer: gave up on an event, which is now a dead letter")
		if o.dead = done.letter; o.dead == nil {
			event, _ := env.MarshalJSON() // it came from the log
			o.dead = &store.DeadLetter{ID: env.ID.String(), Seq: env.Cursor.Seq(), Session: env.Session, Event: string(event)}
		}
		o.dead.Attempts, o.dead.Error, o.dead.Failed, o.dead.Retry = int64(number), done.attempt.Error, time.Now(), false
	}
	return o
}

// finish ends a turn and gives its lane back.
func (t *tenure) finish(done *turn, err error) {
	discarded := errors.Is(err, errDiscarded)
	attempted := !discarded && !errors.Is(err, errNoAttempt)
	var o outcome
	if attempted && err != nil {
		o = t.judge(done, err)
	}
	l := done.lane
	t.mu.Lock()
	defer t.mu.Unlock()
	if attempted {
		t.record(done)
	}
	if attempted || discarded {
		t.apply(done, o)
	}
	if l.handling {
		wake.Poke(t.dirty)
		if err != nil || done.letter != nil || t.unsaved > t.config.MaxUnsaved/2 {
			wake.Poke(t.urgent)
		}
	}
	wasStarving := t.starving()
	l.taken, l.handling = false, false
	t.busy--
	t.schedule(l)
	if t.hasRoom(bufferBytes/2) || t.starving() && !wasStarving {
		wake.Poke(t.room)
	}
}

func (t *tenure) apply(done *turn, o outcome) {
	l := done.lane
	switch {
	case o.paused != "":
		t.paused = cmp.Or(t.paused, o.paused)
		t.end(errPaused)
		return
	case o.retry.Attempts > 0:
		l.failure = o.retry
		t.detach(l, 0) // the event may be deleted before it is due
		return
	case o.dead != nil:
		t.dead = append(t.dead, *o.dead)
	case done.letter != nil:
		t.revived = append(t.revived, done.letter.ID)
	}
	if done.letter != nil {
		l.letters = l.letters[1:]
	} else {
		t.pop(l)
	}
}

func (t *tenure) record(done *turn) {
	if keep := t.config.KeepAttempts; keep > 0 {
		a := done.attempt
		a.EventID, a.EventName, a.Duration, a.Time = done.env.ID, done.env.Name(), time.Since(a.Time), a.Time.UTC()
		t.attempts = append(t.attempts[max(len(t.attempts)+1-keep, 0):], a)
	}
}
