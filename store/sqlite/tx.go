package sqlite

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// Tx adapts a transaction of the application's for [eventhub.Hub.PublishTx]. It
// must be on the store's own file: begin it on [Store.DB], or on a pool of
// modernc.org/sqlite with _txlock=immediate and a busy timeout.
//
// SQLite has one writer at a time. While the transaction is open the hub stores
// nothing, so do not wait for Commit or Flush within it.
func (s *Store) Tx(tx *sql.Tx) eventhub.Tx { return joined{s, tx} }

type joined struct {
	store *Store
	tx    *sql.Tx
}

// Append implements [eventhub.Tx].
func (j joined) Append(ctx context.Context, entry eventhub.Entry) (id eventhub.ID, err error) {
	err = j.write(ctx, func(tx sqlstore.Tx) error {
		receipts, err := sqlstore.AppendIn(j.store.shared, tx, []eventhub.Entry{entry})
		if err == nil {
			id = receipts[0].Stored(entry).ID
		}
		return err
	})
	sqlstore.Expect(j.store.shared)
	return id, err
}

// AddEffects implements [store.OutboxTx].
func (j joined) AddEffects(ctx context.Context, effects []store.Effect) error {
	return j.write(ctx, func(tx sqlstore.Tx) error { return sqlstore.InsertEffects(tx, effects) })
}

func (j joined) write(ctx context.Context, f func(sqlstore.Tx) error) error {
	if j.tx == nil {
		return invalid.Errorf("the transaction is nil")
	}
	if err := j.store.db.ready(ctx); err != nil {
		return err
	}
	tx := sqlstore.StdTx{Context: context.WithoutCancel(ctx), Tx: j.tx}
	if err := sqlstore.Atomically(tx, func() error {
		// A write comes first: one that follows a read cannot wait for the lock.
		same, err := tx.Exec(`UPDATE eventhub_log SET id = id WHERE id = ?`, int64(j.store.log))
		if err == nil && same == 0 {
			err = invalid.Errorf("the transaction is on another database than the store")
		}
		if err != nil {
			return err
		}
		return f(tx)
	}); err != nil {
		return fmt.Errorf("sqlite: write in the application's transaction: %w", err)
	}
	return nil
}
