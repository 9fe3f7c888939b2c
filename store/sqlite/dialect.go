package sqlite

import (
	"context"
	"database/sql/driver"

	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// This file is what package sqlstore needs to know about SQLite. Most of it follows
// from two facts: there is one writer at a time, and a statement costs no round trip.

var dialect = sqlstore.Dialect{
	Now:             "CAST(unixepoch('subsec') * 1000 AS INTEGER)",
	ForShare:        "",
	LockOutbox:      lockOutbox,
	SelectPage:      selectPage,
	EventsPerInsert: 2048,
	CachedSessions:  8192,
}

// lockOutbox has nothing to do, since the writer has locked the whole database.
func lockOutbox(sqlstore.Tx, []string) error { return nil }

// selectPage ignores page.MaxBytes, since SQLite produces a row only when it is read.
func selectPage(page sqlstore.PageQuery) (string, []driver.Value) {
	query := "SELECT " + page.Columns + " FROM " + page.From + page.OrderBy + " LIMIT ?"
	return query, append(page.Args, page.MaxRows)
}

// View implements [sqlstore.Database].
func (db *database) View(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.view(ctx, db.readers, f)
}

// Lookup implements [sqlstore.Database].
func (db *database) Lookup(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.view(ctx, db.readers, f)
}

// UpdateLog implements [sqlstore.Database].
func (db *database) UpdateLog(ctx context.Context, f func(sqlstore.Tx) error) error {
	return db.update(ctx, f)
}

// UpdateRecords implements [sqlstore.Database]. Changes that wait together share a
// transaction.
func (db *database) UpdateRecords(ctx context.Context, f func(sqlstore.Tx) error) error {
	if ctx.Err() != nil {
		// The change must fail, but in the queue it might be committed before it is withdrawn.
		return db.checkOpen(ctx)
	}
	return db.group.commit(ctx, f)
}

// AfterStaged implements [sqlstore.Database]. Nothing is ever staged: a transaction
// of the application's writes to the log itself.
func (*database) AfterStaged(run sqlstore.Runner) sqlstore.Runner { return run }

// RetryOutages implements [sqlstore.Database]. A file is always in reach.
func (*database) RetryOutages(run sqlstore.Runner) sqlstore.Runner { return run }

// ProtectCommit implements [sqlstore.Database]. A write that has the lock runs to its
// end anyway, and reports how it went.
func (*database) ProtectCommit(ctx context.Context) (context.Context, context.CancelFunc) {
	return ctx, func() {}
}

// SendHint implements [sqlstore.Database]. Other processes find changes by polling.
func (*database) SendHint(sqlstore.Hint) {}

// ListenForHints implements [sqlstore.Database].
func (*database) ListenForHints() {}
