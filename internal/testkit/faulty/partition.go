package faulty

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub/store"
)

// Partition is one process's view of a shared store. While it is on, that process
// cannot renew its leases, so they run out and another process can take them.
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
