package faulty

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub/store"
)

// Partition is one process's view of a store, in which it can fail to renew its leases.
type Partition struct {
	*Store
	// On makes RenewLease fail.
	On atomic.Bool
}

// RenewLease implements [store.Leases].
func (p *Partition) RenewLease(ctx context.Context, lease store.Lease, ttl time.Duration) error {
	if p.On.Load() {
		return ErrDown
	}
	return p.Store.RenewLease(ctx, lease, ttl)
}
