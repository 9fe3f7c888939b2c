// Package grace gives the last writes of work that is stopping a few more seconds.
package grace

import (
	"context"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
)

const period = 5 * time.Second

// Detach returns a context that ignores the end of ctx, and ends by itself after
// the grace period. It is for cleaning up after work whose context has ended.
func Detach(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), period)
}

// Extend returns a context that ends one grace period after ctx does. It is for a
// write that a shutdown must not cut short, such as the one that keeps finished
// work from being repeated.
func Extend(ctx context.Context) (context.Context, context.CancelFunc) {
	return ExtendBy(ctx, period)
}

// ExtendBy is [Extend] with a period of the caller's.
func ExtendBy(ctx context.Context, period time.Duration) (context.Context, context.CancelFunc) {
	extended, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		_ = backoff.Sleep(extended, period) // it ends early only after cancel
		cancel()
	})
	return extended, func() {
		stop()
		cancel()
	}
}
