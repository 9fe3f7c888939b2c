package consumer

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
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
	isNegative := func(delay time.Duration) bool { return delay < 0 }
	if r.Attempts < 0 || slices.ContainsFunc(r.Delays, isNegative) {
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
	maxAttempts := cmp.Or(r.Attempts, len(delays)+1)
	if errors.Is(err, errPermanent) || attempt >= maxAttempts {
		return 0, false
	}
	if requested, ok := errors.AsType[*delayMark](err); ok {
		return requested.delay, true
	}
	step := min(max(attempt, 1), len(delays)) // the last delay repeats
	return backoff.Jitter(delays[step-1]), true
}

// Permanent marks a handler's error as one that no retry would cure. The event
// becomes a dead letter at once. Permanent(nil) is nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return &marked{cause: err, mark: errPermanent}
}

// RetryAfter marks a handler's error with the wait before the next attempt, in
// place of the schedule's. The attempt still counts.
func RetryAfter(delay time.Duration, err error) error {
	return &marked{cause: err, mark: &delayMark{delay: max(delay, 0)}}
}

// Pause marks a handler's error as one that needs a person. The consumer stops, in
// every process, until [Resume], and then gets the event again.
func Pause(err error) error {
	return &marked{cause: err, mark: errPaused}
}

var (
	// errPermanent is the mark of [Permanent].
	errPermanent = errors.New("permanent failure")
	// errPaused is the mark of [Pause]. It is also the reason that a runner gives for
	// not working on a paused consumer.
	errPaused = errors.New("paused")
)

// delayMark is the mark of [RetryAfter].
type delayMark struct{ delay time.Duration }

func (d *delayMark) Error() string { return "try again in " + d.delay.String() }

// marked is a handler's error with a mark that says what to do about it. It matches
// both, and has the text of the cause alone. If the cause is nil, the mark stands in.
type marked struct{ cause, mark error }

func (m *marked) Error() string   { return cmp.Or(m.cause, m.mark).Error() }
func (m *marked) Unwrap() []error { return []error{cmp.Or(m.cause, m.mark), m.mark} }
