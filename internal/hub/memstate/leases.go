package memstate

import (
	"context"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// heldLease is the latest lease on a name. It stays after its time is up, so that
// it can be renewed until somebody else acquires the name. The zero value, which a
// free name gives, has expired and matches no real token.
type heldLease struct {
	token   int64
	expires time.Time
}

func (l heldLease) hasTimeLeft() bool { return time.Now().Before(l.expires) }

// AcquireLease implements [store.Leases].
func (s *State) AcquireLease(ctx context.Context, name string, ttl time.Duration, force bool) (store.Lease, error) {
	return locked(ctx, s, func() (store.Lease, error) {
		if force {
			// The holder may be a consumer, which should find out soon.
			s.topics[store.TopicConsumers].Notify()
		} else if s.leases[name].hasTimeLeft() {
			return store.Lease{}, fmt.Errorf("%w: %q", store.ErrLeaseHeld, name)
		}
		lease := storage.NewLease(name)
		s.leases[name] = heldLease{token: lease.Token, expires: time.Now().Add(ttl)}
		return lease, nil
	})
}

// RenewLease implements [store.Leases].
func (s *State) RenewLease(ctx context.Context, lease store.Lease, ttl time.Duration) error {
	return s.log.Locked(ctx, func() error {
		if held, ok := s.leases[lease.Name]; !ok || held.token != lease.Token {
			return lease.Lost()
		}
		s.leases[lease.Name] = heldLease{token: lease.Token, expires: time.Now().Add(ttl)}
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

// CheckFence refuses a write under a lease that has ended. The zero lease fences
// nothing. The caller holds the lock.
func CheckFence(s *State, fence store.Lease) error {
	if fence == (store.Lease{}) || s.isLive(fence) {
		return nil
	}
	return fence.Lost()
}

// isLive reports whether lease is still its name's own and has time left. The zero
// lease is not live.
func (s *State) isLive(lease store.Lease) bool {
	if lease == (store.Lease{}) {
		return false
	}
	held := s.leases[lease.Name]
	return held.token == lease.Token && held.hasTimeLeft()
}

// fenced takes the lock, and runs write unless the fence has ended.
func (s *State) fenced(ctx context.Context, fence store.Lease, write func() error) error {
	return s.log.Locked(ctx, func() error {
		if err := CheckFence(s, fence); err != nil {
			return err
		}
		return write()
	})
}
