package postgres

import (
	"context"
	"io"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAReadWaitsOutAnOutageForExactlyItsLimit(t *testing.T) {
	for _, limit := range []time.Duration{0, time.Millisecond, 30 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			down, began := markOutage(io.EOF), time.Now()
			var lastAttempt time.Duration
			err := retryOutage(t.Context(), limit, func() error {
				require.LessOrEqual(t, time.Since(began)-lastAttempt, 300*time.Millisecond, "250 ms and jitter")
				lastAttempt = time.Since(began)
				return down
			})
			require.Same(t, down, err)
			require.Equal(t, limit, lastAttempt)
			require.Equal(t, limit, time.Since(began))
		})
	}
}

func TestWaitingOutAnOutageEndsWithAnyOtherResultOrTheContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		down := markOutage(io.EOF)
		for _, final := range []error{nil, errReadOnly} {
			results := []error{down, down, final}
			err := retryOutage(t.Context(), time.Hour, func() error {
				next := results[0]
				results = results[1:]
				return next
			})
			require.Equal(t, final, err)
		}

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		err := retryOutage(ctx, math.MaxInt64, func() error { return down })
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorIs(t, err, down)
	})
}
