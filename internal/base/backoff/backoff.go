// Package backoff spaces out retries.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// maxJitter is the fraction of a delay by which Jitter may move it either way.
const maxJitter = 0.2

// Delay returns how long to wait after a number of failures in a row. The wait is
// first after one failure, and doubles with each further one up to limit. [Jitter]
// is applied last, so the result may be a little over limit.
func Delay(failures int, first, limit time.Duration) time.Duration {
	delay := first
	for n := 1; n < failures && delay < limit; n++ {
		delay *= 2
	}
	return Jitter(min(delay, limit))
}

// Jitter moves d by up to a fifth either way, so that those who failed together
// do not retry together.
func Jitter(d time.Duration) time.Duration {
	fraction := maxJitter * (2*rand.Float64() - 1) //nolint:gosec // a delay is no secret
	return d + time.Duration(float64(d)*fraction)
}

// Sleep waits for d and returns nil, or returns the cause once ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		// A timer that is due already is unsafe under synctest: see wake.Alarm.
		return context.Cause(ctx)
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
