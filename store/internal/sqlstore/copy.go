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

// CopyDialect holds the statements that the destination of a [Copy] supplies. They run
// in the copy's one transaction, in the order of the fields.
type CopyDialect struct {
	// LiftTimeouts lets the transaction and its statements take as long as they need.
	LiftTimeouts string
	// LockTable returns a statement that keeps other writers out of a table.
	LockTable func(table string) string
	// ResumeEffectNumbers makes new effects get numbers above those that were copied.
	ResumeEffectNumbers string
	// Analyze returns a statement that updates the planner's statistics of a table.
	Analyze func(table string) string
}

// copiedTables are the tables that a copy takes row by row. It leaves out eventhub_log,
// whose row it updates, and the leases, whose holders stay with the source.
var copiedTables = []*Table{
	{Name: "eventhub_events", Columns: EntryColumns},
	{Name: blocksTable.Name, Columns: blocksTable.Columns},
	{Name: sessionsTable.Name, Columns: sessionsTable.Columns},
	newTable("eventhub_consumers", "name, floor, updated, state"),
	newTable("eventhub_dead_letters", "consumer, id, seq, session, attempts, error, failed, retry, event"),
	newTable("eventhub_snapshots", "session, position, seq, state"),
	newTable("eventhub_recordings", "hash, occurrence, provider, model, created, request, response"),
	newTable("eventhub_checkpoints", "session, id, processed, state"),
	newTable("eventhub_effects", "number, "+NewEffectColumns),
}

func newTable(name, columns string) *Table {
	return &Table{Name: name, Columns: strings.Split(columns, ", ")}
}

// embedsStore is satisfied by every type that embeds a *Store.
type embedsStore interface{ embeddedStore() *Store }

func (s *Store) embeddedStore() *Store { return s }

// Copy fills the empty store to from one snapshot of another SQL store, in one
// transaction. progress is told how many rows have been copied, and of how many.
func Copy(
	ctx context.Context, to *Store, dialect CopyDialect, from eventhub.Store, progress func(done, total int64),
) error {
	outer, err := storage.As[embedsStore](from)
	if err != nil {
		return fmt.Errorf("%w: the source, a %T, is no SQLite or Postgres store", storage.ErrUnsupported, from)
	}
	source := outer.embeddedStore()
	if source == to {
		return invalid.Errorf("the source is the destination")
	}
	// Staged rows are not copied. This read moves the source's into place.
	if _, err := source.Head(ctx); err != nil {
		return fmt.Errorf("read the source: %w", err)
	}
	defer func() {
		for hint := range HintCount {
			Announce(to, hint)
		}
	}()
	return to.updateLog(ctx, func(dst Tx) error {
		if err := lockEmptyStore(dst, dialect); err != nil {
			return err
		}
		return source.db.View(ctx, func(src Tx) error {
			c := &copier{src: src, dst: dst, dialect: dialect, progress: progress}
			return c.copyAll()
		})
	})
}

// lockEmptyStore refuses a store that is not empty, and keeps all other writers out
// until the transaction ends.
func lockEmptyStore(tx Tx, dialect CopyDialect) error {
	log, err := lockAndReadLog(tx)
	if err != nil {
		return err
	}
	if log.head > 0 {
		return invalid.Errorf("the destination is not empty: its log has reached event %d", log.head)
	}
	run := statements{tx: tx}
	run.queue(dialect.LiftTimeouts)
	for _, table := range copiedTables {
		run.queue(dialect.LockTable(table.Name))
		run.queueQuery(func(Row) error {
			return invalid.Errorf("the destination is not empty: %s has rows", table.Name)
		}, `SELECT 1 FROM `+table.Name+` LIMIT 1`)
	}
	return run.flush()
}

// copier moves the rows of one copy from src to dst.
type copier struct {
	src, dst Tx
	dialect  CopyDialect

	progress    func(done, total int64)
	done, total int64 // rows, of all tables
}

func (c *copier) copyAll() error {
	log, err := readLog(c.src)
	if err != nil {
		return err
	}
	for _, table := range copiedTables {
		rows, _, err := QueryOne(c.src, ScanInt, `SELECT count(*) FROM `+table.Name)
		if err != nil {
			return err
		}
		c.total += rows
	}
	c.progress(0, c.total)
	for _, table := range copiedTables {
		if err := c.copyTable(table); err != nil {
			return fmt.Errorf("table %s: %w", table.Name, err)
		}
	}

	// The destination takes over the log's ID, so that cursors stay valid.
	const setLog = `UPDATE eventhub_log SET id = ?, head = ?, pruned = ?, events = ?`
	run := statements{tx: c.dst}
	run.queue(setLog, int64(log.id), log.head, log.pruned, log.events)
	run.queue(c.dialect.ResumeEffectNumbers)
	for _, table := range copiedTables {
		run.queue(c.dialect.Analyze(table.Name))
	}
	return run.err
}

// copyTable copies a table in batches, so that it holds little of it in memory.
func (c *copier) copyTable(table *Table) error {
	const (
		batchRows  = 8192
		batchBytes = 4 << 20 // of text
	)
	var batch []driver.Value
	var bytes int
	err := c.src.Query(func(row Row) error {
		batch = append(batch, row...)
		for i := range row {
			bytes += len(row.Text(i))
		}
		if len(batch) < batchRows*len(table.Columns) && bytes < batchBytes {
			return nil
		}
		err := c.insert(table, batch)
		batch = batch[:0]
		bytes = 0
		return err
	}, `SELECT `+strings.Join(table.Columns, ", ")+` FROM `+table.Name)
	if err != nil || len(batch) == 0 {
		return err
	}
	return c.insert(table, batch)
}

// insert sends a batch of rows to the destination, and reports the progress.
func (c *copier) insert(table *Table, batch []driver.Value) error {
	if err := c.dst.Insert(table, batch); err != nil {
		return err
	}
	if err := c.dst.Flush(); err != nil {
		return err
	}
	c.done += int64(len(batch) / len(table.Columns))
	c.progress(c.done, c.total)
	return nil
}
