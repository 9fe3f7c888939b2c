package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/retry"
)

// outageRetry spaces the attempts of a read. Its delays stay short, so that followers
// go on soon after a restart.
var outageRetry = retry.Policy{MaxDelay: 250 * time.Millisecond}

// retryOutage repeats read while the server cannot be reached, for as long as limit.
// The limit never interrupts an attempt. It cuts the last pause short, so the last
// attempt starts when the limit is up, and that attempt's own error is returned.
func retryOutage(ctx context.Context, limit time.Duration, read func() error) error {
	deadline := time.Now().Add(limit)
	for failures := 1; ; failures++ {
		err := read()
		if !errors.Is(err, errOutage) || !time.Now().Before(deadline) {
			return err
		}
		pause, cancel := context.WithDeadline(ctx, deadline)
		_ = outageRetry.Wait(pause, failures, err) // only the end of ctx itself stops the retries
		cancel()
		if ended := context.Cause(ctx); ended != nil {
			return fmt.Errorf("%w: %w", ended, err)
		}
	}
}
