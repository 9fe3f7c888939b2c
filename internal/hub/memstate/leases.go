package memstate

import (
	"context"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

type holding struct {
	token   int64
	expires time.Time
}

// AcquireLease implements [store.Leases].
func (s *State) AcquireLease(ctx context.Context, name string, ttl time.Duration, force bool) (store.Lease, error) {
	return locked(ctx, s, func() (store.Lease, error) {
		if force {
			s.topics[store.TopicConsumers].Notify()
		} else if time.Now().Before(s.leases[name].expires) {
			return store.Lease{}, fmt.Errorf("%w: %q", store.ErrLeaseHeld, name)
		}
		lease := storage.NewLease(name)
		s.leases[name] = holding{lease.Token, time.Now().Add(ttl)}
		return lease, nil
	})
}

// RenewLease implements [store.Leases].
func (s *State) RenewLease(ctx context.Context, lease store.Lease, ttl time.Duration) error {
	return s.log.Locked(ctx, func() error {
		if held, ok := s.leases[lease.Name]; !ok || held.token != lease.Token {
			return lease.Lost()
		}
		s.leases[lease.Name] = holding{lease.Token, time.Now().Add(ttl)}
		return nil
	})
}

// ReleaseLease implements [store.Leases].
func (s *State) ReleaseLease(ctx context.Context, lease store.Lease) error {
	return s.log.Locked(ctx, func() error {
		if s.leases[lease.Name].token == lease.Token {
			delete(s.leases, lease.Name)
		}
		return nil
	})
}

// CheckFence refuses a write under a lease that has ended. The caller holds the lock.
func CheckFence(s *State, fence store.Lease) error {
	if fence == (store.Lease{}) {
		return nil
	}
	if held := s.leases[fence.Name]; held.token != fence.Token || !time.Now().Before(held.expires) {
		return fence.Lost()
	}
	return nil
}

// fenced runs a write under the lock and the fence.
func (s *State) fenced(ctx context.Context, fence store.Lease, write func() error) error {
	return s.log.Locked(ctx, func() error {
		if err := CheckFence(s, fence); err != nil {
			return err
		}
		return write()
	})
}
