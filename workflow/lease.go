package workflow

import (
	"context"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// acquireLease takes the lease of a session's run, or returns [ErrOwned]. It tries once.
func (rt *Runtime) acquireLease(ctx context.Context, session string) (*lease.Held, error) {
	ttl := rt.config.LeaseTTL
	held, err := lease.Acquire(ctx, rt.leases, storage.RunLease(session), ttl)
	if errors.Is(err, store.ErrLeaseHeld) {
		return nil, fmt.Errorf("%w: %q; if that process has died, its lease ends within %s", ErrOwned, session, ttl)
	}
	return held, err
}

// claimSession takes the lease for a new run, and waits out an outage of the store. It
// returns [ErrExists] if the session has a run already, which it checks only for a
// session that the caller has named.
func (rt *Runtime) claimSession(ctx context.Context, session string, named bool) (*lease.Held, error) {
	if err := checkSession(session); err != nil {
		return nil, err
	}
	checkUnused := func() error {
		if !named {
			return nil
		}
		return rt.checkNoRun(ctx, session)
	}

	var held *lease.Held // It is kept from one attempt to the next.
	err := rt.storeRetry.Do(ctx, func() error {
		if held == nil {
			// Taking the lease of an existing run, even briefly, would hold up its Resume.
			if err := checkUnused(); err != nil {
				return err
			}
			acquired, err := rt.acquireLease(ctx, session)
			if err != nil {
				return err
			}
			held = acquired
		}
		// Only this check is conclusive, since no run can start while the lease is held.
		return checkUnused()
	})
	if err == nil {
		return held, nil
	}

	if held != nil {
		held.Release()
	}
	if errors.Is(err, ErrOwned) {
		return nil, existsError(session)
	}
	return nil, err
}

// checkSession refuses a name that no session can have.
func checkSession(session string) error {
	if err := label.Required("session", session); err != nil {
		return invalid.Errorf("%w", err)
	}
	return nil
}

// checkNoRun returns [ErrExists] if a session has a run. Other events in it do not count.
func (rt *Runtime) checkNoRun(ctx context.Context, session string) error {
	stored, err := rt.hub.Session(ctx, session)
	switch {
	case errors.Is(err, eventhub.ErrNotFound):
		return nil
	case err != nil:
		return err
	case stored.Workflow != "":
		return existsError(session)
	default:
		return nil
	}
}
