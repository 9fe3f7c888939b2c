package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// One transaction settles at most this many staged events, or about this many bytes of
// their payloads.
const (
	settleBatchEvents = 2048
	settleBatchBytes  = 8 << 20
)

// settler settles the rows that committed transactions have staged: it gives them their
// numbers and moves them to eventhub_events and eventhub_effects.
//
// Any node may settle any row. A row is deleted from its staging table and inserted in
// one transaction, under the lock of the log or of the whole outbox, so it is moved
// exactly once. Within a process, one goroutine settles at a time and the others wait.
type settler struct {
	db    *database
	store *sqlstore.Store
	busy  chan struct{} // a lock that a context can interrupt; it holds a value while locked
}

func newSettler(db *database, s *sqlstore.Store) *settler {
	return &settler{db: db, store: s, busy: make(chan struct{}, 1)}
}

// lastStaged has the last number in each staging table, or zero if the table is empty.
type lastStaged struct{ event, effect int64 }

const selectLastStaged = `SELECT (SELECT max(seq) FROM eventhub_staged_events),
	(SELECT max(number) FROM eventhub_staged_effects)`

func scanLastStaged(row sqlstore.Row) lastStaged {
	return lastStaged{event: row.Int(0), effect: row.Int(1)}
}

// These errors roll a transaction back, and never leave this file.
var (
	errRowsStaged    = errors.New("there are staged rows")
	errNothingStaged = errors.New("nothing is staged")
)

// runSettled runs f in a transaction that comes after all that was committed before the
// call. The check for staged rows goes with the first statements of f, so it costs no
// round trip. If it finds any, they are settled and f runs again.
func (s *settler) runSettled(ctx context.Context, run sqlstore.Runner, f func(sqlstore.Tx) error) error {
	err := run(ctx, func(tx sqlstore.Tx) error {
		if err := tx.Queue(failIfStaged, selectLastStaged); err != nil {
			return err
		}
		return f(tx)
	})
	if !errors.Is(err, errRowsStaged) {
		return err
	}
	// A node that may only read cannot settle, and makes do with the log as it is.
	err = s.settle(ctx)
	if err != nil && !errors.Is(err, errReadOnly) {
		return err
	}
	return run(ctx, f)
}

// failIfStaged reads the row of selectLastStaged.
func failIfStaged(row sqlstore.Row) error {
	if scanLastStaged(row) != (lastStaged{}) {
		return errRowsStaged
	}
	return nil
}

// settle moves into place all that was staged and committed before the call.
func (s *settler) settle(ctx context.Context) error {
	select {
	case s.busy <- struct{}{}:
		defer func() { <-s.busy }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	err := s.settleLocked(ctx)
	if errors.Is(err, eventhub.ErrNotStored) {
		// The cause is not wrapped, or the hub would give up on the caller's own batch.
		return fmt.Errorf("eventhub: a row of eventhub_staged_events or eventhub_staged_effects cannot be stored: %s",
			err.Error())
	}
	return err
}

// settleLocked does the work of settle. The caller holds s.busy.
func (s *settler) settleLocked(ctx context.Context) error {
	last, err := sqlstore.Transact(ctx, s.db.Lookup, func(tx sqlstore.Tx) (lastStaged, error) {
		last, _, err := sqlstore.QueryOne(tx, scanLastStaged, selectLastStaged)
		return last, err
	})
	if err != nil {
		return err
	}
	if last.event > 0 {
		if err := s.settleEvents(ctx, last.event); err != nil {
			return err
		}
	}
	if last.effect > 0 {
		err := s.db.UpdateRecords(ctx, moveEffects)
		sqlstore.Announce(s.store, sqlstore.Hint(store.TopicEffects))
		return err
	}
	return nil
}

// settleEvents moves batches of staged events until it has passed the number through.
// It does not go on until the table is empty, which under load may be never.
func (s *settler) settleEvents(ctx context.Context, through int64) error {
	ids := sqlstore.TrustIDs
	for {
		last, err := sqlstore.Transact(ctx, s.db.UpdateLog, func(tx sqlstore.Tx) (int64, error) {
			return s.moveEvents(tx, ids)
		})
		switch {
		case errors.Is(err, sqlstore.ErrConflict) && ids == sqlstore.TrustIDs:
			ids = sqlstore.CheckIDs
			continue
		case errors.Is(err, errNothingStaged):
			return nil
		case err != nil:
			return err
		}
		sqlstore.Announce(s.store, sqlstore.HintEvents)
		if last >= through {
			return nil
		}
	}
}

// moveEvents appends the first batch of staged events to the log, and returns the staged
// number of the last one. If another node has moved them all it returns errNothingStaged,
// because a rollback spares the sync of the disk that a commit would cost.
func (s *settler) moveEvents(tx sqlstore.Tx, ids sqlstore.IDCheck) (int64, error) {
	if err := sqlstore.LockLog(tx); err != nil {
		return 0, err
	}
	firstBatch, args := selectPage(sqlstore.PageQuery{
		Columns:  "seq, payload",
		From:     "eventhub_staged_events",
		OrderBy:  " ORDER BY seq",
		MaxRows:  settleBatchEvents,
		MaxBytes: settleBatchBytes,
	})
	deleteBatch := `WITH taken AS (DELETE FROM eventhub_staged_events WHERE seq = ANY (ARRAY(
			SELECT seq FROM (` + firstBatch + `) first)) RETURNING *)
		SELECT ` + strings.Join(sqlstore.EntryColumns, ", ") + ` FROM taken ORDER BY seq`

	var batch []eventhub.Entry
	var last int64
	err := tx.Query(func(row sqlstore.Row) error {
		last = row.Int(0)
		entry, err := sqlstore.DecodeEntry(row)
		if err != nil {
			return fmt.Errorf("eventhub: the row of eventhub_staged_events with seq %d is damaged", last)
		}
		batch = append(batch, entry)
		return nil
	}, deleteBatch, args...)
	if err != nil {
		return 0, err
	}
	if len(batch) == 0 {
		return 0, errNothingStaged
	}
	_, err = sqlstore.AppendIn(s.store, tx, batch, ids)
	return last, err
}

// moveEffects moves all staged effects to the outbox, in order. It drops those whose ID
// or dedupe key the outbox has already.
func moveEffects(tx sqlstore.Tx) error {
	const move = `WITH taken AS (DELETE FROM eventhub_staged_effects RETURNING *)
		INSERT INTO eventhub_effects (` + sqlstore.NewEffectColumns + `)
		SELECT ` + sqlstore.NewEffectColumns + ` FROM taken ORDER BY number ON CONFLICT DO NOTHING`
	if err := lockWholeOutbox(tx); err != nil {
		return err
	}
	return tx.Queue(nil, move)
}
