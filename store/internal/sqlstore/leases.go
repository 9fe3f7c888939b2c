package sqlstore

import (
	"context"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// AcquireLease implements [store.Leases].
func (s *Store) AcquireLease(ctx context.Context, name string, ttl time.Duration, force bool) (store.Lease, error) {
	held := fmt.Errorf("%w: %q", store.ErrLeaseHeld, name)
	// Those who wait for a name ask often, and should not cost a write each time.
	look := s.db.View
	if s.server != nil {
		look = s.server.Glance
	}
	taken, err := transact(ctx, look, func(tx Tx) (bool, error) {
		_, taken, err := one(tx, firstInt, `SELECT 1 FROM eventhub_leases WHERE name = ? AND expires > `+s.dialect.Now, name)
		return taken, err
	})
	if err == nil && taken && !force {
		err = held
	}
	if err != nil {
		return store.Lease{}, err
	}
	if s.server != nil { // which may commit a write that was canceled, and so hold the name for nobody
		var cancel context.CancelFunc
		ctx, cancel = grace.Extend(ctx)
		defer cancel()
	}
	mine := storage.NewLease(name)
	statement := `INSERT INTO eventhub_leases (name, token, expires) VALUES (?, ?, ` + s.dialect.Now + ` + ?)
		ON CONFLICT (name) DO UPDATE SET token = excluded.token, expires = excluded.expires`
	if force {
		defer s.changed(store.TopicConsumers)
	} else {
		statement += ` WHERE eventhub_leases.expires <= ` + s.dialect.Now
	}
	if err = s.amend(ctx, func(tx Tx) error {
		return changeRow(tx, held, statement, name, mine.Token, ttl.Milliseconds())
	}); err != nil {
		return store.Lease{}, err
	}
	return mine, nil
}

// RenewLease implements [store.Leases].
func (s *Store) RenewLease(ctx context.Context, lease store.Lease, ttl time.Duration) error {
	return s.amend(ctx, func(tx Tx) error {
		return changeRow(tx, lease.Lost(), `UPDATE eventhub_leases SET expires = `+s.dialect.Now+` + ? WHERE name = ? AND token = ?`,
			ttl.Milliseconds(), lease.Name, lease.Token)
	})
}

// ReleaseLease implements [store.Leases].
func (s *Store) ReleaseLease(ctx context.Context, lease store.Lease) error {
	return s.amend(ctx, func(tx Tx) error {
		return tx.Queue(nil, `DELETE FROM eventhub_leases WHERE name = ? AND token = ?`, lease.Name, lease.Token)
	})
}

func (s *Store) selectFence() string {
	return `SELECT 1 FROM eventhub_leases WHERE name = ? AND token = ? AND expires > ` + s.dialect.Now
}

// checkFence also keeps others from taking the name until the transaction ends.
func (s *Store) checkFence(tx Tx, fence store.Lease) error {
	if fence == (store.Lease{}) {
		return nil
	}
	_, ok, err := one(tx, firstInt, s.selectFence()+s.dialect.ForShare, fence.Name, fence.Token)
	if err == nil && !ok {
		return fence.Lost()
	}
	return err
}

// fenced is amend under a fence.
func (s *Store) fenced(ctx context.Context, fence store.Lease, write func(Tx) error) error {
	return s.amend(ctx, func(tx Tx) error {
		if err := s.checkFence(tx, fence); err != nil {
			return err
		}
		return write(tx)
	})
}
