package postgres

import (
	"context"
	"database/sql/driver"
	"hash/crc32"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// This file is what package sqlstore needs to know about Postgres. Most of it follows
// from two facts: many nodes write at once, and every answer costs a round trip.

var dialect = sqlstore.Dialect{
	Now:        "(date_part('epoch', clock_timestamp()) * 1000)::bigint",
	ForShare:   " FOR KEY SHARE",
	LockOutbox: lockOutbox,
	SelectPage: selectPage,
	// Inserts are large, because each waits for the server to finish the one before.
	EventsPerInsert: 8192,
	// The sessions are read in the round trip that locks the log, so a cache would save none.
	CachedSessions: 0,
}

var copyDialect = sqlstore.CopyDialect{
	LiftTimeouts: `SELECT set_config('idle_in_transaction_session_timeout', '0', true),
		set_config('statement_timeout', '0', true)`,
	LockTable: func(table string) string { return `LOCK TABLE ` + table + ` IN EXCLUSIVE MODE` },
	ResumeEffectNumbers: `SELECT setval(pg_get_serial_sequence(tableoid::regclass::text, 'number'), number)
		FROM (SELECT tableoid, number FROM eventhub_effects ORDER BY number DESC LIMIT 1) last`,
	Analyze: func(table string) string { return `ANALYZE ` + table },
}

// outboxLocks is how many advisory locks the sessions of the outbox share. All nodes
// must agree on it, and on the hash that picks a session's lock.
const outboxLocks = 64

// lockOutboxRange takes the outbox's locks from its first argument to its second. The
// OID of eventhub_log is part of their key, which keeps the stores of a database apart.
const lockOutboxRange = `SELECT pg_advisory_xact_lock(tableoid::integer, n)
	FROM eventhub_log, generate_series(?::integer, ?::integer) n`

// lockOutbox takes the locks of some sessions. It takes them in rising order, so that
// two callers cannot deadlock.
func lockOutbox(tx sqlstore.Tx, sessions []string) error {
	var needed [outboxLocks]bool
	for _, session := range sessions {
		needed[crc32.ChecksumIEEE([]byte(session))%outboxLocks] = true
	}
	for lock := range int64(outboxLocks) {
		if !needed[lock] {
			continue
		}
		if err := tx.Queue(nil, lockOutboxRange, lock, lock); err != nil {
			return err
		}
	}
	return nil
}

// lockWholeOutbox takes the locks of all sessions.
func lockWholeOutbox(tx sqlstore.Tx) error {
	return tx.Queue(nil, lockOutboxRange, int64(0), int64(outboxLocks-1))
}

// selectPage has the server stop at page.MaxBytes, by a running total of the payloads.
// Otherwise it would send the whole result, however little of it is read.
func selectPage(page sqlstore.PageQuery) (string, []driver.Value) {
	query := `SELECT ` + page.Columns + ` FROM (SELECT ` + page.Columns + `,
			sum(octet_length(payload)) OVER (` + page.OrderBy + ` ROWS UNBOUNDED PRECEDING) AS bytes
			FROM ` + page.From + page.OrderBy + ` LIMIT ?) page
		WHERE bytes - octet_length(payload) < ?` + page.OrderBy
	return query, append(page.Args, page.MaxRows, page.MaxBytes)
}

// backend is the [sqlstore.Database]. Its four kinds of transaction are those of the
// embedded database.
//
// The settler and the listener need the [sqlstore.Store] that is made from the backend.
// So open sets the last three fields after [sqlstore.New], and before any transaction.
type backend struct {
	*database
	outageWait time.Duration

	settler  *settler
	sender   *hintSender
	listener *hintListener
}

// AfterStaged implements [sqlstore.Database].
func (b *backend) AfterStaged(run sqlstore.Runner) sqlstore.Runner {
	return func(ctx context.Context, f func(sqlstore.Tx) error) error {
		return b.settler.runSettled(ctx, run, f)
	}
}

// RetryOutages implements [sqlstore.Database].
func (b *backend) RetryOutages(run sqlstore.Runner) sqlstore.Runner {
	return func(ctx context.Context, f func(sqlstore.Tx) error) error {
		return retryOutage(ctx, b.outageWait, func() error { return run(ctx, f) })
	}
}

// ProtectCommit implements [sqlstore.Database]. The server may commit a write whose
// client has stopped waiting, so the client waits a little longer.
func (*backend) ProtectCommit(ctx context.Context) (context.Context, context.CancelFunc) {
	return grace.Extend(ctx)
}

// SendHint implements [sqlstore.Database].
func (b *backend) SendHint(hint sqlstore.Hint) { b.sender.send(hint) }

// ListenForHints implements [sqlstore.Database].
func (b *backend) ListenForHints() { b.listener.enable() }
