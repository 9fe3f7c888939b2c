package store

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// The errors of leases.
var (
	ErrLeaseHeld = errors.New("eventhub: somebody else holds the lease")
	ErrLeaseLost = errors.New("eventhub: the lease has ended")
)

// Lease is the right, for a time, to do the work of one name. A write that takes
// a Lease is fenced: in the same transaction the store checks that the lease is
// still the name's own and has time left, and otherwise returns ErrLeaseLost. The
// zero Lease fences nothing.
type Lease struct {
	Name string
	// Token is random, and tells one holding of the name from every other.
	Token int64
}

// Lost returns the error that refuses a write under l. It matches ErrLeaseLost,
// and the Lost of no other lease.
func (l Lease) Lost() error { return lost{l} }

type lost struct{ lease Lease }

func (l lost) Error() string { return fmt.Sprintf("%v: %q", ErrLeaseLost, l.lease.Name) }
func (l lost) Unwrap() error { return ErrLeaseLost }

// Leases gives each piece of work one owner. Times are by the store's own clock.
type Leases interface {
	// AcquireLease takes a name that is free or whose time is up, or returns
	// ErrLeaseHeld. With force it takes the name whoever holds it.
	AcquireLease(ctx context.Context, name string, ttl time.Duration, force bool) (Lease, error)
	// RenewLease makes the lease last for ttl from now, even if its time was up.
	// It returns ErrLeaseLost if the name has been released or taken since.
	RenewLease(ctx context.Context, lease Lease, ttl time.Duration) error
	// ReleaseLease frees the name, unless somebody else has taken it.
	ReleaseLease(ctx context.Context, lease Lease) error
}
