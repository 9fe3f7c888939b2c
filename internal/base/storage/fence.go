package storage

import (
	"context"
	"math/rand/v2"

	"github.com/eventhub-go/eventhub/store"
)

// NewLease returns a lease with a fresh token, which is never zero.
func NewLease(name string) store.Lease {
	return store.Lease{Name: name, Token: rand.Int64() | 1} //nolint:gosec // a token is no secret
}

// RunLease returns the name of the lease on a session's run. Deleting the session
// ends that lease.
func RunLease(session string) string { return "run:" + session }

type fenceKey struct{}

// WithFence returns a context whose commits to the log are fenced by lease.
func WithFence(ctx context.Context, lease store.Lease) context.Context {
	return context.WithValue(ctx, fenceKey{}, lease)
}

// FenceOf returns the lease that was given to [WithFence], or the zero Lease.
func FenceOf(ctx context.Context) store.Lease {
	lease, _ := ctx.Value(fenceKey{}).(store.Lease)
	return lease
}
