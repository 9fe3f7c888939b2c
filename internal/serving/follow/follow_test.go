package follow_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/serving/follow"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

// rig is a log that counts what it reports.
type rig struct {
	follow.Log
	t        *testing.T
	store    *faulty.Store
	pruned   int
	failures []int
}

func withRig(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, store: faulty.New()}
		r.Hub = eventhub.New(eventhub.Config{Store: r.store})
		defer r.Hub.Close(t.Context())
		r.OnPruned = func(context.Context, error) { r.pruned++ }
		r.Retry = retry.Policy{
			Permanent: retry.OneOf(eventhub.ErrClosed),
			Report:    func(_ context.Context, failure retry.Failure) { r.failures = append(r.failures, failure.Count) },
		}
		test(t, r)
	})
}

// add appends past the hub, so that it also works while reading fails.
func (r *rig) add(count int) (last eventhub.Cursor) {
	for range count {
		env, err := r.Hub.Prepare(r.t.Context(), "s", sample.Delta("x"))
		require.NoError(r.t, err)
		receipts, err := r.store.MemoryStore.Append(r.t.Context(), []eventhub.Entry{{Envelope: env}})
		require.NoError(r.t, err)
		last = receipts[0].Cursor
	}
	return last
}

func (r *rig) keepOnly(count int64) {
	_, err := r.Hub.Prune(r.t.Context(), eventhub.Retention{MaxEvents: count})
	require.NoError(r.t, err)
}

func TestReadGoesOnWithTheOldestEventAfterPruning(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		query := eventhub.Query{Cursor: r.add(1), Limit: 1}
		r.add(4)
		page, err := r.Read(t.Context(), query)
		require.NoError(t, err)
		assert.EqualValues(t, 2, page.Events[0].Position)
		assert.Zero(t, r.pruned)

		r.keepOnly(2)
		page, err = r.Read(t.Context(), query)
		require.NoError(t, err)
		require.Len(t, page.Events, 1)
		assert.EqualValues(t, 4, page.Events[0].Position)
		assert.Equal(t, 1, r.pruned)
	})
}

func TestEachGivesEveryEventOnceThroughOutagesAndPruning(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		start := r.add(1)
		r.add(1)
		var positions []int64
		ended := make(chan error)
		go func() {
			ended <- r.Each(t.Context(), eventhub.Filter{}, start, func(env eventhub.Envelope) {
				positions = append(positions, env.Position)
			})
		}()
		outage := func(meanwhile func()) {
			synctest.Wait()
			r.store.Down.Store(true)
			r.add(2)
			time.Sleep(20 * time.Millisecond) // the first wait is 10 ms, and the second 20 ms
			meanwhile()
			r.store.Down.Store(false)
			time.Sleep(time.Minute)
		}
		outage(func() {})
		outage(func() { r.keepOnly(1) })

		require.NoError(t, r.Hub.Close(t.Context()))
		require.ErrorIs(t, <-ended, eventhub.ErrClosed)
		assert.Equal(t, []int64{2, 3, 4, 6}, positions)
		assert.Equal(t, 1, r.pruned)
		assert.Equal(t, []int{1, 2, 1, 2}, r.failures, "progress starts the count anew")
	})
}

func TestEachStopsWithinABatchWhenItsContextEnds(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.add(3)
		ctx, cancel := context.WithCancel(t.Context())
		handled := 0
		err := r.Each(ctx, eventhub.Filter{}, eventhub.Cursor{}, func(eventhub.Envelope) {
			handled++
			cancel()
		})
		require.ErrorIs(t, err, context.Canceled)
		assert.Equal(t, 1, handled)
		assert.Empty(t, r.failures)
	})
}

// A group of goroutines cancels its context with the error of whichever failed first.
func TestAContextThatEndedOverAnothersPrunedCursorIsNoPrunedStretch(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithCancelCause(t.Context())
		cancel(eventhub.ErrCursorPruned)
		r.OnPruned = func(context.Context, error) { t.Fatal("it went on with the oldest event") }
		err := r.Each(ctx, eventhub.Filter{}, r.add(1), func(eventhub.Envelope) {})
		require.ErrorIs(t, err, eventhub.ErrCursorPruned)
	})
}
