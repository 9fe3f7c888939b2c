package retry_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/base/retry"
)

var (
	errDown    = errors.New("down")
	errRefused = errors.New("refused")
)

func TestEachFailureIsReportedAndTheWaitDoublesUpToTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var reported []retry.Failure
		policy := retry.Policy{
			MaxDelay: 50 * time.Millisecond,
			Report:   func(_ context.Context, failure retry.Failure) { reported = append(reported, failure) },
		}
		began := time.Now()
		answer, err := retry.Fetch(t.Context(), policy, func() (int, error) {
			if len(reported) < 5 {
				return 0, errDown
			}
			return 42, nil
		})
		require.NoError(t, err)
		assert.Equal(t, 42, answer)

		var waited time.Duration
		for i, millis := range []int{10, 20, 40, 50, 50} {
			assert.Equal(t, i+1, reported[i].Count)
			assert.Equal(t, errDown, reported[i].Err)
			assert.InEpsilon(t, time.Duration(millis)*time.Millisecond, reported[i].Delay, 0.2)
			waited += reported[i].Delay
		}
		assert.Equal(t, waited, time.Since(began))
	})
}

func TestAPermanentErrorIsReturnedAtOnceAndNotReported(t *testing.T) {
	policy := retry.Policy{
		Permanent: retry.OneOf(errors.ErrUnsupported, errRefused),
		Report:    func(context.Context, retry.Failure) { t.Error("it was reported") },
	}
	wrapped := fmt.Errorf("the store: %w", errRefused)
	assert.Equal(t, wrapped, policy.Do(t.Context(), func() error { return wrapped }))
}

func TestAnEndedContextGetsOneAttempt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	attempts := 0
	err := retry.Policy{}.Do(ctx, func() error {
		attempts++
		return errDown
	})
	assert.Equal(t, errDown, err)
	assert.Equal(t, 1, attempts)
}

func TestAContextThatEndsDuringAWaitGivesBothCauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancelCause(t.Context())
		cause := errors.New("shutting down")
		time.AfterFunc(time.Hour, func() { cancel(cause) })
		began := time.Now()
		err := retry.Policy{}.Do(ctx, func() error { return errDown })
		require.ErrorIs(t, err, cause)
		require.ErrorIs(t, err, errDown)
		assert.Equal(t, time.Hour, time.Since(began))
	})
}
