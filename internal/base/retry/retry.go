// Package retry repeats a call to a store for as long as the store is failing.
//
// It is not for users' handlers, whose attempts follow a consumer.Retry schedule
// and are counted in the store.
package retry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
)

const (
	firstDelay      = 10 * time.Millisecond
	defaultMaxDelay = 5 * time.Second
)

// Policy says which failures a feature waits out, and how it reports them. The
// zero Policy retries every error in silence.
type Policy struct {
	// Permanent reports whether no retry can cure an error. See [OneOf].
	Permanent func(error) bool
	// Report is told of each failure that will be retried.
	Report func(context.Context, Failure)
	// MaxDelay limits the wait between attempts, which starts at 10 ms and doubles.
	// Default: 5 s.
	MaxDelay time.Duration
}

// Failure is an attempt that failed and will be repeated.
type Failure struct {
	Err error
	// Count is the number of failures in a row, this one included.
	Count int
	// Delay is the wait before the next attempt.
	Delay time.Duration
}

// OneOf returns a [Policy.Permanent] that matches any of kinds.
func OneOf(kinds ...error) func(error) bool {
	return func(err error) bool {
		return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
	}
}

// Do repeats call until it succeeds, its error is permanent, or ctx ends. The first
// attempt is made even if ctx has ended. The error is that of [Policy.Wait].
func (p Policy) Do(ctx context.Context, call func() error) error {
	for failures := 1; ; failures++ {
		err := call()
		if err == nil {
			return nil
		}
		if final := p.Wait(ctx, failures, err); final != nil {
			return final
		}
	}
}

// Fetch is [Policy.Do] for a call with a result.
func Fetch[T any](ctx context.Context, p Policy, call func() (T, error)) (T, error) {
	var result T
	err := p.Do(ctx, func() (err error) {
		result, err = call()
		return err
	})
	return result, err
}

// Wait is the step of [Policy.Do] between two attempts, for a loop that has other
// work to do as well. It takes the number of failures in a row and the last error.
// It reports that error, sleeps, and returns nil when the next attempt is due.
//
// If there is to be no next attempt, it returns an error that matches err. That is
// err itself if err is permanent or ctx had ended already. If ctx ends during the
// sleep, the error matches the context's cause too.
func (p Policy) Wait(ctx context.Context, failures int, err error) error {
	permanent := p.Permanent != nil && p.Permanent(err)
	if permanent || ctx.Err() != nil {
		return err
	}
	delay := backoff.Delay(failures, firstDelay, cmp.Or(p.MaxDelay, defaultMaxDelay))
	if p.Report != nil {
		p.Report(ctx, Failure{Err: err, Count: failures, Delay: delay})
	}
	if ended := backoff.Sleep(ctx, delay); ended != nil {
		return fmt.Errorf("%w: %w", ended, err)
	}
	return nil
}
