package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// PgxTx adapts a transaction of the application's for [eventhub.Hub.PublishTx]. It must
// be on the store's own database, and may have any isolation level.
//
// However long it stays open, it holds up nobody. Its events get their places in the log
// once it has committed, and every read that begins after that sees them.
//
// So two open transactions do not see each other's idempotency keys. If both use one,
// the log keeps one event, and the ID that the other was given names none.
func (s *Store) PgxTx(tx pgx.Tx) eventhub.Tx {
	if tx == nil {
		return joined{store: s}
	}
	return joined{s, func(ctx context.Context) sqlstore.Tx { return pgxTx{ctx, tx, s.db.schema} }}
}

// Tx is [Store.PgxTx] for a transaction of database/sql.
func (s *Store) Tx(tx *sql.Tx) eventhub.Tx {
	if tx == nil {
		return joined{store: s}
	}
	return joined{s, func(ctx context.Context) sqlstore.Tx {
		return sqlstore.StdTx{Context: ctx, Tx: tx, Rewrite: s.db.schema.rewrite}
	}}
}

// joined uses the application's transaction alone. Were it to wait for a second
// connection, a pool that is full of such transactions would never give one.
type joined struct {
	store *Store
	bind  func(context.Context) sqlstore.Tx
}

// Append implements [eventhub.Tx].
func (j joined) Append(ctx context.Context, entry eventhub.Entry) (id eventhub.ID, err error) {
	if err = j.write(ctx, func(tx sqlstore.Tx) (err error) {
		id, err = sqlstore.Stage(j.store.shared, tx, entry)
		return err
	}); err != nil {
		return uuid.Nil, err
	}
	return id, nil
}

// AddEffects implements [store.OutboxTx].
func (j joined) AddEffects(ctx context.Context, effects []store.Effect) error {
	return j.write(ctx, func(tx sqlstore.Tx) error { return sqlstore.StageEffects(tx, effects) })
}

func (j joined) write(ctx context.Context, f func(sqlstore.Tx) error) error {
	if j.bind == nil {
		return invalid.Errorf("the transaction is nil")
	}
	if err := j.store.db.ready(ctx); err != nil {
		return err
	}
	// An interrupted statement would take the application's connection with it.
	tx := j.bind(context.WithoutCancel(ctx))
	var transaction int64
	if err := sqlstore.Atomically(tx, func() error {
		err := tx.Query(func(row sqlstore.Row) error {
			transaction = row.Int(0)
			return nil
		}, `SELECT pg_current_xact_id()::text::bigint FROM eventhub_log WHERE home = ?`, j.store.home)
		if code := codeOf(err); err == nil && transaction == 0 || code == undefinedTable || code == invalidSchemaName {
			return invalid.Errorf("the transaction is on another database than the store")
		}
		if err != nil {
			return err
		}
		return f(tx)
	}); err != nil {
		return fmt.Errorf("postgres: write in the application's transaction: %w", explain(err))
	}
	j.store.watcher.watch(transaction)
	return nil
}

// pgxTx is a [sqlstore.Tx] on a transaction of the application's.
type pgxTx struct {
	ctx    context.Context
	tx     pgx.Tx
	schema *schema
}

// Exec implements [sqlstore.Tx].
func (t pgxTx) Exec(query string, args ...driver.Value) (int64, error) {
	tag, err := t.tx.Exec(t.ctx, t.schema.rewrite(query), sqlstore.Arguments(args)...)
	return tag.RowsAffected(), err
}

// Query implements [sqlstore.Tx].
func (t pgxTx) Query(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	rows, err := t.tx.Query(t.ctx, t.schema.rewrite(query), sqlstore.Arguments(args)...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		values, err := rows.Values()
		if err != nil {
			return err
		}
		row := make(sqlstore.Row, len(values))
		for i, value := range values {
			row[i] = value
		}
		if err = each(row); err != nil {
			return err
		}
	}
	return rows.Err()
}

// Queue implements [sqlstore.Tx], and puts nothing off.
func (t pgxTx) Queue(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	return sqlstore.RunNow(t, each, query, args)
}

// Flush implements [sqlstore.Tx].
func (pgxTx) Flush() error { return nil }

// Insert implements [sqlstore.Tx].
func (t pgxTx) Insert(table *sqlstore.Table, values []driver.Value) error {
	return sqlstore.InsertEach(t, table, values)
}
