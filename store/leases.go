package store

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// The errors of [Leases] and of fenced writes. Match them with [errors.Is].
var (
	// ErrLeaseHeld means that another holder has the name, with time left.
	ErrLeaseHeld = errors.New("eventhub: somebody else holds the lease")
	// ErrLeaseLost means that a lease has ended: see [Lease].
	ErrLeaseLost = errors.New("eventhub: the lease has ended")
)

// Lease is the right, for a time, to do the work of one name.
//
// A lease can end in two ways. It has lapsed when its time is up, and a renewal then
// brings it back. It is lost, for good, when its name has been released or taken.
//
// A write that takes a Lease is fenced: in the same transaction the store checks that
// the lease has not ended. If it has, in either way, the store changes nothing and
// returns [Lease.Lost]. Only a renewal tells the holder which way it was. The zero
// Lease fences nothing.
type Lease struct {
	// Name says which work the lease is for.
	Name string
	// Token is random and not zero. It tells one holding of the name from every other.
	Token int64
}

// Lost returns the error that refuses a write under l. It matches [ErrLeaseLost].
// It also matches any other error from l.Lost, and none from another lease's.
func (l Lease) Lost() error { return lostError{l} }

type lostError struct{ lease Lease }

func (e lostError) Error() string { return fmt.Sprintf("%v: %q", ErrLeaseLost, e.lease.Name) }
func (e lostError) Unwrap() error { return ErrLeaseLost }

// Leases gives each piece of work one owner at a time. The store's own clock decides
// when a lease's time is up.
//
// The lease on a session's run is named "run:" and then the session. Deleting the
// session from the log releases that lease, which is what stops the run.
type Leases interface {
	// AcquireLease takes a name that is free or whose time is up, and keeps it for
	// ttl. Otherwise it returns ErrLeaseHeld. With force it takes the name whoever
	// holds it.
	AcquireLease(ctx context.Context, name string, ttl time.Duration, force bool) (Lease, error)
	// RenewLease makes the lease last for ttl from now, even if its time was up.
	// It returns ErrLeaseLost if the name has been released or taken since.
	RenewLease(ctx context.Context, lease Lease, ttl time.Duration) error
	// ReleaseLease frees the name, unless somebody else has taken it.
	ReleaseLease(ctx context.Context, lease Lease) error
}
