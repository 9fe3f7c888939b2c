// Package backoff spaces out retries.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// Delay returns how long to wait after the given failure, counted from 1: first,
// doubled each time up to limit, with [Jitter].
func Delay(failure int, first, limit time.Duration) time.Duration {
	d := first
	for ; failure > 1 && d < limit; failure-- {
		d *= 2
	}
	return Jitter(min(d, limit))
}

// Jitter moves d by up to a fifth either way, so that those who failed together
// do not retry together.
func Jitter(d time.Duration) time.Duration {
	return d + time.Duration(float64(d)*(rand.Float64()-0.5)*0.4) //nolint:gosec // no secret
}

// Sleep waits for d and returns nil, or returns the cause once ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return context.Cause(ctx) // without a timer, for the reason that wake.Alarm gives
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
