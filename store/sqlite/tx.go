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

// Tx adapts a transaction of the application's for [eventhub.Hub.PublishTx]. The
// transaction must be on the store's own file: begin it on [Store.DB], or on a pool of
// modernc.org/sqlite with _txlock=immediate and a busy timeout.
//
// SQLite has one writer at a time. While the transaction is open the hub stores
// nothing, so do not wait for Commit or Flush within it.
func (s *Store) Tx(tx *sql.Tx) eventhub.Tx { return appTx{store: s, tx: tx} }

// appTx writes events and effects straight into their tables, within a transaction of
// the application's.
type appTx struct {
	store *Store
	tx    *sql.Tx // may be nil, which every write refuses
}

// Append implements [eventhub.Tx].
func (a appTx) Append(ctx context.Context, entry eventhub.Entry) (eventhub.ID, error) {
	var id eventhub.ID
	err := a.write(ctx, func(tx sqlstore.Tx) error {
		receipts, err := sqlstore.AppendIn(a.store.shared, tx, []eventhub.Entry{entry}, sqlstore.CheckIDs)
		if err != nil {
			return err
		}
		id = receipts[0].Stored(entry).ID
		return nil
	})
	sqlstore.ExpectEvents(a.store.shared)
	return id, err
}

// AddEffects implements [store.OutboxTx].
func (a appTx) AddEffects(ctx context.Context, effects []store.Effect) error {
	return a.write(ctx, func(tx sqlstore.Tx) error {
		return sqlstore.InsertEffects(tx, effects)
	})
}

// write runs f in the application's transaction. If f fails, the transaction is left
// as it was.
func (a appTx) write(ctx context.Context, f func(sqlstore.Tx) error) error {
	if a.tx == nil {
		return invalid.Errorf("the transaction is nil")
	}
	if err := a.store.db.checkOpen(ctx); err != nil {
		return err
	}
	tx := sqlstore.StdTx{Context: context.WithoutCancel(ctx), Tx: a.tx}
	err := sqlstore.Atomically(tx, func() error {
		if err := a.checkSameDatabase(tx); err != nil {
			return err
		}
		return f(tx)
	})
	if err != nil {
		return fmt.Errorf("sqlite: write in the application's transaction: %w", err)
	}
	return nil
}

// checkSameDatabase refuses a transaction on another log than the store's. It asks
// with a write, because a write that follows a read cannot wait for the lock.
func (a appTx) checkSameDatabase(tx sqlstore.Tx) error {
	matched, err := tx.Exec(`UPDATE eventhub_log SET id = id WHERE id = ?`, int64(a.store.logID))
	if err != nil {
		return err
	}
	if matched == 0 {
		return invalid.Errorf("the transaction is on another database than the store")
	}
	return nil
}
