package sqlstore

import (
	"context"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// AcquireLease implements [store.Leases].
func (s *Store) AcquireLease(ctx context.Context, name string, ttl time.Duration, force bool) (store.Lease, error) {
	// Those who wait for a name ask often, and should not cost a write each time.
	held, err := Transact(ctx, s.db.Lookup, func(tx Tx) (bool, error) {
		return exists(tx, `SELECT 1 FROM eventhub_leases WHERE name = ? AND expires > `+s.dialect.Now, name)
	})
	if err != nil {
		return store.Lease{}, err
	}
	if held && !force {
		return store.Lease{}, leaseHeld(name)
	}

	// A write that was committed but reported as canceled would hold the name for nobody.
	ctx, cancel := s.db.ProtectCommit(ctx)
	defer cancel()

	upsert := `INSERT INTO eventhub_leases (name, token, expires) VALUES (?, ?, ` + s.dialect.Now + ` + ?)
		ON CONFLICT (name) DO UPDATE SET token = excluded.token, expires = excluded.expires`
	if force {
		defer Announce(s, Hint(store.TopicConsumers)) // the holder should learn of its loss soon
	} else {
		upsert += ` WHERE eventhub_leases.expires <= ` + s.dialect.Now
	}
	lease := storage.NewLease(name)
	err = s.db.UpdateRecords(ctx, func(tx Tx) error {
		return changeRow(tx, leaseHeld(name), upsert, name, lease.Token, ttl.Milliseconds())
	})
	if err != nil {
		return store.Lease{}, err
	}
	return lease, nil
}

func leaseHeld(name string) error { return fmt.Errorf("%w: %q", store.ErrLeaseHeld, name) }

// RenewLease implements [store.Leases].
func (s *Store) RenewLease(ctx context.Context, lease store.Lease, ttl time.Duration) error {
	renew := `UPDATE eventhub_leases SET expires = ` + s.dialect.Now + ` + ? WHERE name = ? AND token = ?`
	return s.db.UpdateRecords(ctx, func(tx Tx) error {
		return changeRow(tx, lease.Lost(), renew, ttl.Milliseconds(), lease.Name, lease.Token)
	})
}

// ReleaseLease implements [store.Leases].
func (s *Store) ReleaseLease(ctx context.Context, lease store.Lease) error {
	return s.db.UpdateRecords(ctx, func(tx Tx) error {
		return tx.Queue(nil, `DELETE FROM eventhub_leases WHERE name = ? AND token = ?`, lease.Name, lease.Token)
	})
}

// releaseExpired releases another's lease so that it cannot be renewed. It returns
// ErrLeaseHeld if the lease has time left. The release does no harm if the caller goes
// on to refuse its change, so it need not be undone then.
func (s *Store) releaseExpired(tx Tx, lease store.Lease) error {
	release := `DELETE FROM eventhub_leases WHERE name = ? AND token = ? AND expires <= ` + s.dialect.Now
	if err := tx.Queue(nil, release, lease.Name, lease.Token); err != nil {
		return err
	}
	held, err := exists(tx, `SELECT 1 FROM eventhub_leases WHERE name = ? AND token = ?`, lease.Name, lease.Token)
	if held {
		return leaseHeld(lease.Name)
	}
	return err
}

// selectFence returns a query that has a row if a lease holds. Its arguments are the
// lease's name and token.
func (s *Store) selectFence() string {
	return `SELECT 1 FROM eventhub_leases WHERE name = ? AND token = ? AND expires > ` + s.dialect.Now
}

// FenceHolds reports whether a lease holds at this moment. It takes no lock, so the
// lease may be taken over before the transaction commits.
func FenceHolds(s *Store, tx Tx, fence store.Lease) (bool, error) {
	return exists(tx, s.selectFence(), fence.Name, fence.Token)
}

// lockFence returns ErrLeaseLost unless the lease holds, and keeps others from taking
// it over until the transaction ends. The zero Lease always passes.
func (s *Store) lockFence(tx Tx, fence store.Lease) error {
	if fence == (store.Lease{}) {
		return nil
	}
	held, err := exists(tx, s.selectFence()+s.dialect.ForShare, fence.Name, fence.Token)
	if err != nil {
		return err
	}
	if !held {
		return fence.Lost()
	}
	return nil
}

// updateFenced is [Database.UpdateRecords] for a change that needs a lease to hold.
func (s *Store) updateFenced(ctx context.Context, fence store.Lease, change func(Tx) error) error {
	return s.db.UpdateRecords(ctx, func(tx Tx) error {
		if err := s.lockFence(tx, fence); err != nil {
			return err
		}
		return change(tx)
	})
}
