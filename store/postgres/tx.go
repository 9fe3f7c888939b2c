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

// PgxTx adapts a transaction of the application's for [eventhub.Hub.PublishTx]. The
// transaction must be on the store's own database, and may have any isolation level.
//
// However long it stays open, it holds up nobody. Its events get their places in the log
// once it has committed, and every read that begins after that sees them.
//
// So two open transactions do not see each other's idempotency keys. If both publish
// with the same key, the log keeps one of the events. The other call still returns an
// ID, but no event has that ID.
func (s *Store) PgxTx(tx pgx.Tx) eventhub.Tx {
	if tx == nil {
		return appTx{store: s}
	}
	bind := func(ctx context.Context) sqlstore.Tx {
		return pgxTx{ctx: ctx, tx: tx, schema: s.db.schema}
	}
	return appTx{store: s, bind: bind}
}

// Tx is [Store.PgxTx] for a transaction of database/sql.
func (s *Store) Tx(tx *sql.Tx) eventhub.Tx {
	if tx == nil {
		return appTx{store: s}
	}
	bind := func(ctx context.Context) sqlstore.Tx {
		return sqlstore.StdTx{Context: ctx, Tx: tx, Rewrite: s.db.schema.rewrite}
	}
	return appTx{store: s, bind: bind}
}

// appTx stages events and effects within a transaction of the application's. It uses no
// other connection. Were it to wait for one, a pool that is full of such transactions
// would never give it.
type appTx struct {
	store *Store
	// bind returns the transaction, with the context for its statements. It is nil if
	// the application's transaction is nil.
	bind func(context.Context) sqlstore.Tx
}

// Append implements [eventhub.Tx].
func (a appTx) Append(ctx context.Context, entry eventhub.Entry) (eventhub.ID, error) {
	var id eventhub.ID
	err := a.write(ctx, func(tx sqlstore.Tx) error {
		var err error
		id, err = stageEvent(a.store.shared, tx, entry)
		return err
	})
	if err != nil {
		return uuid.Nil, err
	}
	return id, nil
}

// AddEffects implements [store.OutboxTx].
func (a appTx) AddEffects(ctx context.Context, effects []store.Effect) error {
	return a.write(ctx, func(tx sqlstore.Tx) error {
		return stageEffects(tx, effects)
	})
}

// write runs f in the application's transaction, and has the watcher wait for that
// transaction to end. If f fails, the transaction is left as it was.
func (a appTx) write(ctx context.Context, f func(sqlstore.Tx) error) error {
	if a.bind == nil {
		return invalid.Errorf("the transaction is nil")
	}
	if err := a.store.db.checkOpen(ctx); err != nil {
		return err
	}
	// An interrupted statement would take the application's connection with it.
	tx := a.bind(context.WithoutCancel(ctx))
	var txID int64
	err := sqlstore.Atomically(tx, func() error {
		var err error
		txID, err = a.transactionID(tx)
		if err != nil {
			return err
		}
		return f(tx)
	})
	if err != nil {
		return fmt.Errorf("postgres: write in the application's transaction: %w", classifyError(err))
	}
	a.store.watcher.watch(txID)
	return nil
}

// transactionID returns the server's ID for tx. It refuses a transaction that does not
// see the store's own tables.
func (a appTx) transactionID(tx sqlstore.Tx) (int64, error) {
	const query = `SELECT pg_current_xact_id()::text::bigint FROM eventhub_log WHERE home = ?`
	txID, _, err := sqlstore.QueryOne(tx, sqlstore.ScanInt, query, a.store.tablesID)
	code := sqlState(err)
	noTables := code == undefinedTable || code == invalidSchemaName
	otherTables := err == nil && txID == 0
	if noTables || otherTables {
		return 0, invalid.Errorf("the transaction is on another database than the store")
	}
	return txID, err
}

// pgxTx is a [sqlstore.Tx] on a transaction that the application began with pgx.
type pgxTx struct {
	ctx    context.Context
	tx     pgx.Tx
	schema *schema
}

// Exec implements [sqlstore.Tx].
func (t pgxTx) Exec(query string, args ...driver.Value) (int64, error) {
	tag, err := t.tx.Exec(t.ctx, t.schema.rewrite(query), sqlstore.DriverArgs(args)...)
	return tag.RowsAffected(), err
}

// Query implements [sqlstore.Tx].
func (t pgxTx) Query(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	rows, err := t.tx.Query(t.ctx, t.schema.rewrite(query), sqlstore.DriverArgs(args)...)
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
		if err := each(row); err != nil {
			return err
		}
	}
	return rows.Err()
}

// Queue implements [sqlstore.Tx]. It holds nothing back.
func (t pgxTx) Queue(each func(sqlstore.Row) error, query string, args ...driver.Value) error {
	return sqlstore.RunNow(t, each, query, args)
}

// Flush implements [sqlstore.Tx].
func (pgxTx) Flush() error { return nil }

// Insert implements [sqlstore.Tx].
func (t pgxTx) Insert(table *sqlstore.Table, values []driver.Value) error {
	return sqlstore.InsertEach(t, table, values)
}
