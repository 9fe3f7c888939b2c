package storetest

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// lease takes a name. With a ttl of 0 its time is up at once.
func (s subject) lease(name string, ttl time.Duration) store.Lease {
	s.t.Helper()
	return must(as[store.Leases](s).AcquireLease(s.t.Context(), name, ttl, false))(s.t)
}

// endedLeases returns a lease whose time is up, one that was taken over and one that was released.
func (s subject) endedLeases() []store.Lease {
	s.t.Helper()
	expired := s.lease("expired", 0)
	taken := s.lease("taken", 0)
	s.lease("taken", time.Hour)
	released := s.lease("released", time.Hour)
	require.NoError(s.t, as[store.Leases](s).ReleaseLease(s.t.Context(), released))
	return []store.Lease{expired, taken, released}
}

var leaseChecks = []check{
	{"OneOfManyWins", func(t *testing.T, s subject) {
		leases := as[store.Leases](s)
		s.lease("expired", 0)
		for _, name := range []string{"new", "expired"} {
			var winners atomic.Int64
			var all sync.WaitGroup
			for range 16 {
				all.Go(func() {
					_, err := leases.AcquireLease(t.Context(), name, time.Hour, false)
					if !errors.Is(err, store.ErrLeaseHeld) && assert.NoError(t, err) {
						winners.Add(1)
					}
				})
			}
			all.Wait()
			require.EqualValues(t, 1, winners.Load(), name)
		}
	}},
	{"RenewWorksUntilTheNameIsTaken", func(t *testing.T, s subject) {
		ctx, leases := t.Context(), as[store.Leases](s)
		ended := s.endedLeases()
		require.NoError(t, leases.RenewLease(ctx, ended[0], time.Hour))
		require.ErrorIs(t, errorOf(leases.AcquireLease(ctx, ended[0].Name, time.Hour, false)), store.ErrLeaseHeld)
		require.ErrorIs(t, leases.RenewLease(ctx, ended[1], time.Hour), store.ErrLeaseLost)
		require.ErrorIs(t, leases.RenewLease(ctx, ended[2], time.Hour), store.ErrLeaseLost)
	}},
	{"ReleaseFreesOnlyTheHoldersOwn", func(t *testing.T, s subject) {
		ctx, leases := t.Context(), as[store.Leases](s)
		old := s.lease("job", time.Hour)
		taken := must(leases.AcquireLease(ctx, "job", time.Hour, true))(t)
		require.NotEqual(t, old, taken)
		require.NoError(t, leases.ReleaseLease(ctx, old))
		require.ErrorIs(t, errorOf(leases.AcquireLease(ctx, "job", time.Hour, false)), store.ErrLeaseHeld)
		require.NoError(t, leases.ReleaseLease(ctx, taken))
		s.lease("job", time.Hour)
	}},
	{"AppendIsFenced", func(t *testing.T, s subject) {
		batch := entries(2, "s")
		for _, ended := range s.endedLeases() {
			batch[1].Fence = ended
			_, err := s.Append(t.Context(), batch)
			require.ErrorIs(t, err, store.ErrLeaseLost)
			require.ErrorIs(t, err, eventhub.ErrNotStored)
		}
		require.Empty(t, s.all(eventhub.Query{}))
		batch[1].Fence = s.lease("held", time.Hour)
		require.Equal(t, s.add(batch...), s.all(eventhub.Query{}))
	}},
	{"DeletingASessionEndsTheLeaseOnItsRun", func(t *testing.T, s subject) {
		ctx, leases := t.Context(), as[store.Leases](s)
		s.add(entries(1, "gone")...)
		gone := s.lease("run:gone", time.Hour)
		kept := s.lease("run:kept", time.Hour)
		require.NoError(t, s.DeleteSession(ctx, "gone"))
		require.ErrorIs(t, leases.RenewLease(ctx, gone, time.Hour), store.ErrLeaseLost)
		require.NoError(t, leases.RenewLease(ctx, kept, time.Hour))
	}},
}
