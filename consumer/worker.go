package consumer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/guard"
	"github.com/eventhub-go/eventhub/internal/storage"
	"github.com/eventhub-go/eventhub/internal/wake"
)

// turn is what a worker does with a lane before the next lane has its turn.
type turn struct {
	lane    *lane
	refill  bool
	letter  *storage.DeadLetter // if set, the event is a dead letter
	env     eventhub.Envelope
	attempt Attempt
}

// errNoAttempt stands for a turn that says nothing about its event.
var errNoAttempt = errors.New("not attempted")

func (t *tenure) serve(ctx context.Context) {
	for failures := 0; ; {
		next := t.take(ctx)
		if next == nil {
			return
		}
		err := t.held.Confirm(ctx)
		if err == nil && !next.refill {
			t.handle(ctx, next)
			continue
		}
		if err == nil {
			err = t.refill(ctx, next.lane)
		}
		if failures++; err == nil {
			failures = 0
		} else {
			t.storeFailed(ctx, failures, err)
		}
		t.finish(next, errNoAttempt)
	}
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
		fenced := err != nil && errors.Is(err, t.held.Lost())
		if fenced {
			_ = t.held.Renew(ctx) // this ends the tenure, unless the time was merely up
		}
		if fenced || err != nil && ctx.Err() != nil {
			err = errNoAttempt // the event is not to blame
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
		return t.config.Handler(ctx, next.env)
	})
}

// outcome is what follows from an attempt.
type outcome struct {
	retry  failure             // set if the event stays where it is
	dead   *storage.DeadLetter // set if it is given up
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
			o.dead = &storage.DeadLetter{ID: env.ID.String(), Seq: env.Cursor.Seq(), Session: env.Session, Event: string(event)}
		}
		o.dead.Attempts, o.dead.Error, o.dead.Failed, o.dead.Retry = int64(number), done.attempt.Error, time.Now(), false
	}
	return o
}

// finish ends a turn and gives its lane back.
func (t *tenure) finish(done *turn, err error) {
	attempted := !errors.Is(err, errNoAttempt)
	var o outcome
	if attempted && err != nil {
		o = t.judge(done, err)
	}
	l := done.lane
	t.mu.Lock()
	defer t.mu.Unlock()
	if attempted {
		t.record(done)
		t.apply(done, o)
	}
	if l.handling {
		wake.Poke(t.dirty)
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
