package lease_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/store"
)

const ttl = time.Minute

func withLease(t *testing.T, test func(t *testing.T, leases *faulty.Partition, held *lease.Held, write func() error)) {
	synctest.Test(t, func(t *testing.T) {
		leases := &faulty.Partition{Store: faulty.New()}
		held, err := lease.Acquire(t.Context(), leases, "work", ttl)
		require.NoError(t, err)
		defer held.Release()
		test(t, leases, held, func() error { return leases.SaveConsumer(t.Context(), held.Lease, store.ConsumerUpdate{}) })
	})
}

func TestItLastsUntilItIsReleased(t *testing.T) {
	withLease(t, func(t *testing.T, leases *faulty.Partition, held *lease.Held, write func() error) {
		time.Sleep(10 * ttl)
		require.NoError(t, write())
		_, err := leases.AcquireLease(t.Context(), "work", ttl, false)
		require.ErrorIs(t, err, store.ErrLeaseHeld)

		held.Release()
		require.ErrorIs(t, held.Write(t.Context(), write), store.ErrLeaseLost)
		_, err = leases.AcquireLease(t.Context(), "work", ttl, false)
		require.NoError(t, err)
	})
}

func TestItSurvivesAnOutageIfNobodyTookIt(t *testing.T) {
	withLease(t, func(t *testing.T, leases *faulty.Partition, held *lease.Held, write func() error) {
		leases.On.Store(true)
		time.Sleep(2 * ttl)
		require.ErrorIs(t, held.Confirm(t.Context()), faulty.ErrDown)
		require.ErrorIs(t, write(), store.ErrLeaseLost)
		leases.On.Store(false)
		require.NoError(t, held.Write(t.Context(), write))
		require.False(t, held.Lapsed())
	})
}

func TestItsWorkEndsOnceSomebodyElseHasIt(t *testing.T) {
	withLease(t, func(t *testing.T, leases *faulty.Partition, held *lease.Held, _ func() error) {
		work, end := held.Bind(t.Context())
		defer end(nil)
		taken, err := leases.AcquireLease(t.Context(), "work", ttl, true)
		require.NoError(t, err)
		<-work.Done()
		require.ErrorIs(t, context.Cause(work), store.ErrLeaseLost)
		require.ErrorIs(t, held.Confirm(t.Context()), store.ErrLeaseLost)
		held.Release()
		require.NoError(t, leases.RenewLease(t.Context(), taken, ttl), "Release freed another's lease")
	})
}
