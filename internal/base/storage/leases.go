package storage

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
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

// NewLease returns a lease with a fresh token.
func NewLease(name string) Lease {
	return Lease{name, rand.Int64() | 1} //nolint:gosec // a token is no secret
}

// RunLease names the lease of a session's run. Deleting the session ends it.
func RunLease(session string) string { return "run:" + session }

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

type fenceKey struct{}

// WithFence returns a context whose commits to the log are fenced by lease.
func WithFence(ctx context.Context, lease Lease) context.Context {
	return context.WithValue(ctx, fenceKey{}, lease)
}

// FenceOf returns the lease of WithFence, or the zero Lease.
func FenceOf(ctx context.Context) Lease {
	lease, _ := ctx.Value(fenceKey{}).(Lease)
	return lease
}
