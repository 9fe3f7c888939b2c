package consumer

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
)

// Retry is a schedule of attempts.
type Retry struct {
	// Delays are the waits after the first failure, the second and so on. The last
	// repeats. Each is moved by up to a fifth either way. Default: nine, from 1 s to
	// 30 minutes and about an hour in all.
	Delays []time.Duration
	// Attempts is the most attempts, the first included. Default: one more than
	// there are Delays.
	Attempts int
}

var defaultDelays = []time.Duration{
	time.Second, 3 * time.Second, 10 * time.Second, 30 * time.Second,
	time.Minute, 3 * time.Minute, 10 * time.Minute, 15 * time.Minute, 30 * time.Minute,
}

// Validate refuses a negative number or delay.
func (r Retry) Validate() error {
	if r.Attempts < 0 || slices.ContainsFunc(r.Delays, func(d time.Duration) bool { return d < 0 }) {
		return invalid.Errorf("the Retry schedule %+v is negative", r)
	}
	return nil
}

// Next tells whether to try again, and when, after an attempt has failed with err.
// Attempts count from 1.
func (r Retry) Next(attempt int, err error) (delay time.Duration, again bool) {
	delays := r.Delays
	if len(delays) == 0 {
		delays = defaultDelays
	}
	if errors.Is(err, errPermanent) || attempt >= cmp.Or(r.Attempts, len(delays)+1) {
		return 0, false
	}
	if named, ok := errors.AsType[*delayed](err); ok {
		return named.delay, true
	}
	return backoff.Jitter(delays[min(max(attempt, 1), len(delays))-1]), true
}

var (
	errPermanent = errors.New("permanent failure")
	errPaused    = errors.New("paused")
)

// marked adds a meaning to an error, and no words.
type marked struct{ cause, mark error }

func (m *marked) Error() string   { return cmp.Or(m.cause, m.mark).Error() }
func (m *marked) Unwrap() []error { return []error{cmp.Or(m.cause, m.mark), m.mark} }

type delayed struct{ delay time.Duration }

func (d *delayed) Error() string { return "try again in " + d.delay.String() }

// Permanent marks a handler's error as one that no retry would cure. The event
// becomes a dead letter at once. Permanent(nil) is nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return &marked{err, errPermanent}
}

// RetryAfter marks a handler's error with the wait before the next attempt, in
// place of the schedule's. The attempt still counts.
func RetryAfter(delay time.Duration, err error) error { return &marked{err, &delayed{max(delay, 0)}} }

// Pause marks a handler's error as one that needs a person. The consumer stops, in
// every process, until [Resume], and then gets the event again.
func Pause(err error) error { return &marked{err, errPaused} }

// Attempt is one call of a handler.
type Attempt struct {
	EventID   eventhub.ID `json:"eventId"`
	EventName string      `json:"eventName"`
	// Number counts the attempts at this event, from 1.
	Number   int           `json:"number"`
	Time     time.Time     `json:"time"`
	Duration time.Duration `json:"duration"`
	// Error is empty if it succeeded.
	Error string `json:"error,omitempty"`
	// Note is what the handler gave to [Note].
	Note string `json:"note,omitempty"`
}

type attemptKey struct{}

// AttemptOf returns which attempt a handler's context belongs to, from 1, or 0 for
// another context. An attempt that a crash cut short is not counted.
func AttemptOf(ctx context.Context) int {
	if attempt, ok := ctx.Value(attemptKey{}).(*Attempt); ok {
		return attempt.Number
	}
	return 0
}

// Note adds a short text to the record of the attempt that ctx belongs to. Call it
// from the handler's own goroutine.
func Note(ctx context.Context, text string) {
	if attempt, ok := ctx.Value(attemptKey{}).(*Attempt); ok {
		attempt.Note = label.Cut(text, maxErrorText)
	}
}

const maxErrorText = 1024

func errorText(err error) string { return cmp.Or(label.Cut(err.Error(), maxErrorText), "failed") }
