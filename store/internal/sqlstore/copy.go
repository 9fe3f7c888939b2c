package sqlstore

import (
	"context"
	"database/sql/driver"
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

func tableOf(name, columns string) *Table {
	return &Table{Name: name, Columns: strings.Split(columns, ", ")}
}

// copied are the tables that a copy takes row by row: all but the log's own, the
// leases, whose holders stay behind, and the staged rows, which are settled first.
var copied = []*Table{
	{Name: "eventhub_events", Columns: allColumns},
	{Name: blocksTable.Name, Columns: blocksTable.Columns},
	{Name: sessionsTable.Name, Columns: sessionsTable.Columns},
	tableOf("eventhub_consumers", "name, floor, updated, state"),
	tableOf("eventhub_dead_letters", "consumer, id, seq, session, attempts, error, failed, retry, event"),
	tableOf("eventhub_snapshots", "session, position, seq, state"),
	tableOf("eventhub_recordings", "hash, occurrence, provider, model, created, request, response"),
	tableOf("eventhub_checkpoints", "session, id, processed, state"),
	tableOf("eventhub_effects", "number, "+newEffectColumns),
}

// embedder is a store that embeds a *Store.
type embedder interface{ embedded() *Store }

func (s *Store) embedded() *Store { return s }

// Copy fills an empty store on a server from one snapshot of another SQL store, in
// one transaction. progress gets how many rows have been copied, of how many.
func Copy(ctx context.Context, to *Store, from eventhub.Store, progress func(done, total int64)) error {
	outer, err := storage.As[embedder](from)
	if err != nil {
		return fmt.Errorf("%w: the source, a %T, is no SQLite or Postgres store", storage.ErrUnsupported, from)
	}
	source := outer.embedded()
	if source == to {
		return invalid.Errorf("the source is the destination")
	}
	if _, err = source.Head(ctx); err != nil { // which settles what it has staged
		return fmt.Errorf("read the source: %w", err)
	}
	defer func() {
		for hint := range Hints {
			to.announce(hint)
		}
	}()
	return to.settled(to.db.Update)(ctx, func(dst Tx) error {
		if err := claimEmpty(dst); err != nil {
			return err
		}
		return source.db.View(ctx, func(src Tx) error { return (&copying{src: src, dst: dst, progress: progress}).all() })
	})
}

// claimEmpty keeps all other writers out until the transaction ends.
func claimEmpty(tx Tx) error {
	log, err := lockLog(tx)
	if err == nil && log.head > 0 {
		err = invalid.Errorf("the destination is not empty: its log has reached event %d", log.head)
	}
	run := statements{tx: tx, err: err}
	run.queue(`SELECT set_config('idle_in_transaction_session_timeout', '0', true), set_config('statement_timeout', '0', true)`)
	for _, table := range copied {
		run.queue(`LOCK TABLE ` + table.Name + ` IN EXCLUSIVE MODE`)
		run.ask(func(Row) error {
			return invalid.Errorf("the destination is not empty: %s has rows", table.Name)
		}, `SELECT 1 FROM `+table.Name+` LIMIT 1`)
	}
	return run.flush()
}

type copying struct {
	src, dst    Tx
	progress    func(done, total int64)
	done, total int64
}

func (c *copying) all() error {
	log, err := readLog(c.src)
	if err != nil {
		return err
	}
	for _, table := range copied {
		rows, _, err := one(c.src, firstInt, `SELECT count(*) FROM `+table.Name)
		if err != nil {
			return err
		}
		c.total += rows
	}
	c.progress(0, c.total)
	run := statements{tx: c.dst}
	for _, table := range copied {
		if err = c.table(table); err != nil {
			return fmt.Errorf("table %s: %w", table.Name, err)
		}
	}
	run.queue(`UPDATE eventhub_log SET id = ?, head = ?, pruned = ?, events = ?`, int64(log.id), log.head, log.pruned, log.events)
	run.queue(`SELECT setval(pg_get_serial_sequence(tableoid::regclass::text, 'number'), number)
		FROM (SELECT tableoid, number FROM eventhub_effects ORDER BY number DESC LIMIT 1) last`)
	for _, table := range copied {
		run.queue(`ANALYZE ` + table.Name)
	}
	return run.err
}

func (c *copying) table(table *Table) error {
	const mostRows, mostBytes = 8192, 4 << 20
	var values []driver.Value
	var rows, bytes int
	send := func() error {
		run := statements{tx: c.dst, err: c.dst.Insert(table, values)}
		if run.flush() == nil {
			c.done += int64(rows)
			c.progress(c.done, c.total)
		}
		values, rows, bytes = values[:0], 0, 0
		return run.err
	}
	err := c.src.Query(func(row Row) error {
		values, rows = append(values, row...), rows+1
		for i := range row {
			bytes += len(row.Text(i))
		}
		if rows < mostRows && bytes < mostBytes {
			return nil
		}
		return send()
	}, `SELECT `+strings.Join(table.Columns, ", ")+` FROM `+table.Name)
	if err == nil && rows > 0 {
		err = send()
	}
	return err
}
