package consumer

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/store"
)

// worker is one of the goroutines of a [pipeline] that call the handler. It has at
// most one job at a time, and finishes each job that it gets exactly once, even if the
// handler panics or calls runtime.Goexit.
type worker struct{ *pipeline }

// start runs the worker on a goroutine that running waits for. The handler's contexts
// derive from ctx, which must carry the lease's fence.
func (w worker) start(ctx context.Context, running *sync.WaitGroup) {
	running.Add(1)
	loop := func() {
		w.run(ctx)
		running.Done() // not deferred: after a Goexit, guard.Go starts the loop again
	}
	guard.Go(loop, func(error) {}) // attempt has recorded the Goexit as a failure
}

// run does jobs until ctx ends.
func (w worker) run(ctx context.Context) {
	storeFailures := 0 // in a row
	for {
		j := w.scheduler.nextJob(ctx)
		if j == nil {
			return
		}
		discarded, err := w.prepare(ctx, j)
		if err != nil {
			// The worker keeps the lane while it waits, so no other tries it sooner.
			storeFailures++
			w.awaitStoreRetry(ctx, storeFailures, err)
			w.scheduler.finishJob(j, outcome{kind: noAttempt})
			continue
		}
		storeFailures = 0
		switch {
		case j.refill:
			w.scheduler.finishJob(j, outcome{kind: noAttempt})
		case discarded:
			w.scheduler.finishJob(j, outcome{kind: letterGone})
		default:
			w.attempt(ctx, j)
		}
	}
}

// prepare does the part of a job that needs the store, which for a refill is all of it.
// It reports whether the job is for a dead letter that has been discarded.
func (w worker) prepare(ctx context.Context, j *job) (discarded bool, err error) {
	// No fence can refuse what a handler does outside the store, so a job starts only
	// under a lease that has time left.
	if err := w.held.Confirm(ctx); err != nil {
		return false, err
	}
	switch {
	case j.refill:
		return false, w.refill(ctx, j.lane)
	case j.letter != nil:
		return w.isDiscarded(ctx, j.letter)
	}
	return false, nil
}

// refill reads the next events of a detached lane from the log.
func (w worker) refill(ctx context.Context, l *lane) error {
	after, limit := w.scheduler.planRefill(l)
	query := eventhub.Query{Filter: w.config.Filter, Cursor: w.cursorAt(after), Limit: limit}
	if query.Filter.Session == "" {
		// An empty key selects every session, and the scheduler then picks the lane's events.
		query.Filter.Session = l.Key
	}
	page, err := w.eventLog.Read(ctx, query)
	if err != nil {
		return err
	}
	var sizes sizer
	w.scheduler.refill(l, sizes.appendSized(nil, page.Events), page.Next.Seq())
	return nil
}

// isDiscarded reports whether a dead letter was removed while it waited in its lane.
func (w worker) isDiscarded(ctx context.Context, letter *store.DeadLetter) (bool, error) {
	query := store.DeadLetterQuery{Consumer: w.config.Name, After: letter.Seq - 1, Limit: 1}
	found, err := w.consumers.DeadLetters(ctx, query)
	if err != nil {
		return false, err
	}
	return len(found) == 0 || found[0].ID != letter.ID, nil
}

// attempt calls the handler with the job's event, and finishes the job.
func (w worker) attempt(ctx context.Context, j *job) {
	// A handler that calls runtime.Goexit never returns, and only deferred calls run.
	err := guard.ErrGoexit
	defer func() { w.scheduler.finishJob(j, w.outcomeOf(ctx, j, err)) }()

	if w.config.KeepAttempts > 0 {
		j.attempt.Time = time.Now()
	}
	err = guard.Call(func() error { return w.callHandler(ctx, j) })
}

// callHandler returns the handler's error, or that of a dead letter that is damaged.
// The caller guards against a panic.
func (w worker) callHandler(ctx context.Context, j *job) error {
	if j.letter != nil {
		if err := j.env.UnmarshalJSON([]byte(j.letter.Event)); err != nil {
			return err
		}
	}
	ctx = eventhub.WithCause(ctx, j.env)
	ctx = context.WithValue(ctx, attemptKey{}, &j.attempt)
	if w.config.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, w.config.Timeout)
		defer cancel()
	}
	err := w.config.Handler(ctx, j.env)
	if err != nil {
		panicIfBroken(err)
	}
	return err
}

// errUnmatched is in no handler's error, so a search for it visits the whole chain.
var errUnmatched = errors.New("unmatched")

// panicIfBroken calls the methods of a handler's error that the worker will call later.
// They may panic, as those of a nil pointer do. Here that still counts as a panic of
// the handler, and fails only the attempt.
func panicIfBroken(err error) {
	_ = err.Error()
	_ = errors.Is(err, errUnmatched)
}

// outcomeOf turns the handler's result into the outcome of its job.
func (w worker) outcomeOf(ctx context.Context, j *job, err error) outcome {
	switch {
	case err == nil:
		return outcome{kind: succeeded}
	case w.wasInterrupted(ctx, err):
		return outcome{kind: noAttempt}
	}
	return w.classifyError(j, err)
}

// wasInterrupted reports whether the handler failed through no fault of its event: the
// lease's fence refused it, the hub is closing, or the pipeline has ended. Such an
// attempt is not counted. If the error shows that the pipeline cannot go on,
// wasInterrupted ends it.
func (w worker) wasInterrupted(ctx context.Context, err error) bool {
	if errors.Is(err, w.held.Lost()) {
		// If somebody has taken the lease, the refused renewal ends the pipeline. If its
		// time was merely up, the event is tried again under the renewed lease.
		_ = w.held.Renew(ctx)
		return true
	}
	// ErrClosed may also come from some other hub, and is then a failure like any other.
	if errors.Is(err, eventhub.ErrClosed) && w.isClosing(ctx) {
		w.end(eventhub.ErrClosed)
	}
	return ctx.Err() != nil
}

// isClosing reports whether the hub has begun to close, or its store has closed.
func (w worker) isClosing(ctx context.Context) bool {
	select {
	case <-w.hub.Closing():
		return true
	default:
	}
	_, err := w.hub.Head(ctx)
	return errors.Is(err, eventhub.ErrClosed)
}

// classifyError decides what follows from a failed attempt, and logs it. It also puts
// the error's text in the job's attempt.
func (w worker) classifyError(j *job, err error) outcome {
	j.attempt.Error = errorText(err)
	logger := w.logger.With(
		"event", j.env.Name(), "id", j.env.ID, "session", j.env.Session, "attempt", j.attempt.Number)
	logger = guard.WithError(logger, err)

	delay, again := w.config.Retry.Next(j.attempt.Number, err)
	switch {
	case errors.Is(err, errPaused):
		logger.Error("consumer: paused until it is resumed")
		return outcome{kind: pauseRequested}
	case again && j.letter == nil: // a dead letter gets one attempt each time that it is marked
		logger.Warn("consumer: the handler failed", "retry_in", delay)
		retry := failure{Attempts: j.attempt.Number, Due: time.Now().Add(delay), Error: j.attempt.Error}
		return outcome{kind: retryLater, retry: retry}
	default:
		logger.Error("consumer: gave up on an event, which is now a dead letter")
		return outcome{kind: gaveUp, dead: deadLetterOf(j)}
	}
}

// deadLetterOf returns the letter to store after the last attempt of a job has failed.
func deadLetterOf(j *job) *store.DeadLetter {
	letter := j.letter
	if letter == nil {
		event, _ := j.env.MarshalJSON() // an event from the log can be encoded
		letter = &store.DeadLetter{
			ID:      j.env.ID.String(),
			Seq:     j.env.Cursor.Seq(),
			Session: j.env.Session,
			Event:   string(event),
		}
	}
	letter.Attempts = int64(j.attempt.Number)
	letter.Error = j.attempt.Error
	letter.Failed = time.Now()
	letter.Retry = false
	return letter
}
