package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// On a server, a transaction of the application's must not lock the log, since it
// may stay open for long. It stages its events and effects in tables of their own,
// which have no unique key to wait for. Once it has committed, whoever next uses
// the store settles them: gives them their numbers, and moves them into place.

var stagedColumns = strings.Join(allColumns, ", ")

// Stage adds entry to the application's transaction. It returns the entry's ID, or
// that of an event with its key that the transaction can see.
func Stage(s *Store, tx Tx, entry eventhub.Entry) (eventhub.ID, error) {
	values, err := new(rowEncoder).encode(fullEvents, []placed{{Entry: &entry}})
	if err != nil {
		return uuid.Nil, err
	}
	// A row that could not be settled would hold up the log for all.
	if err = decodeEvent(logState{}, values, new(eventhub.Envelope)); err != nil {
		return uuid.Nil, fmt.Errorf("%w: %w", eventhub.ErrNotStored, err)
	}
	if err = checkIndexed(entry.Key+entry.Session+entry.Tenant, eventhub.NameOf(entry.Event), string(entry.Actor.Type), entry.Actor.ID); err != nil {
		return uuid.Nil, err
	}
	if entry.Key != "" {
		first, found, err := one(tx, func(row Row) string { return row.Text(0) },
			`SELECT id, 0 AS place FROM eventhub_events`+sameKey+` UNION ALL SELECT id, seq FROM eventhub_staged_events`+sameKey+` ORDER BY place LIMIT 1`,
			entry.Key, entry.Session, entry.Tenant, entry.Key, entry.Session, entry.Tenant)
		if err != nil {
			return uuid.Nil, err
		}
		if found {
			return uuid.Parse(first)
		}
	}
	// This takes no lock. A trigger checks the fence again as the transaction commits.
	if fence := entry.Fence; fence != (store.Lease{}) {
		_, held, err := one(tx, firstInt, s.selectFence(), fence.Name, fence.Token)
		if err != nil {
			return uuid.Nil, err
		}
		if !held {
			return uuid.Nil, fmt.Errorf("%w: %w", eventhub.ErrNotStored, fence.Lost())
		}
	}
	values = append(values[1:], orNull(entry.Fence.Name), orNull(entry.Fence.Token))
	if _, err = tx.Exec(`INSERT INTO eventhub_staged_events (`+strings.Join(allColumns[1:], ", ")+`, fence_name, fence_token) VALUES `+Marks(len(values)), values...); err != nil {
		return uuid.Nil, err
	}
	return entry.ID, nil
}

// StageEffects adds effects to the application's transaction.
func StageEffects(tx Tx, effects []store.Effect) error {
	run := statements{tx: tx}
	for i := range effects {
		e := &effects[i]
		if err := checkIndexed(e.ID, e.Session, e.Type, e.DedupeKey); err != nil {
			return err
		}
		run.queue(`INSERT INTO eventhub_staged_effects (`+newEffectColumns+`) VALUES `+newEffectMarks, effectValues(e)...)
	}
	return run.err
}

// checkIndexed refuses a text that may not fit into an entry of an index.
func checkIndexed(texts ...string) error {
	const limit = 2600
	for _, text := range texts {
		if len(text) > limit {
			return fmt.Errorf("%w: %.32q… is %d bytes, over the limit of %d for an indexed text", eventhub.ErrNotStored, text, len(text), limit)
		}
	}
	return nil
}

// unsettled is what committed transactions have staged: the last number in each table.
type unsettled struct{ event, effect int64 }

const selectUnsettled = `SELECT (SELECT max(seq) FROM eventhub_staged_events), (SELECT max(number) FROM eventhub_staged_effects)`

func scanUnsettled(row Row) unsettled { return unsettled{row.Int(0), row.Int(1)} }

var errUnsettled = errors.New("there are staged rows")

// settled makes a transaction come after all that was committed before it began.
// While nothing is staged, that costs no round trip.
func (s *Store) settled(run runner) runner {
	if s.server == nil {
		return run
	}
	return func(ctx context.Context, f func(Tx) error) error {
		err := run(ctx, func(tx Tx) error {
			if err := tx.Queue(func(row Row) error {
				if scanUnsettled(row) != (unsettled{}) {
					return errUnsettled
				}
				return nil
			}, selectUnsettled); err != nil {
				return err
			}
			return f(tx)
		})
		if !errors.Is(err, errUnsettled) {
			return err
		}
		if err = Settle(ctx, s); err != nil && !errors.Is(err, ErrReadOnly) {
			return err
		}
		return run(ctx, f)
	}
}

// Settle moves into place all that was staged and committed before the call.
func Settle(ctx context.Context, s *Store) error {
	select {
	case s.settling <- struct{}{}:
		defer func() { <-s.settling }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	due, err := transact(ctx, s.server.Glance, func(tx Tx) (unsettled, error) {
		due, _, err := one(tx, scanUnsettled, selectUnsettled)
		return due, err
	})
	for checkIDs := false; err == nil && due.event > 0; {
		var last int64
		last, err = transact(ctx, s.db.Update, func(tx Tx) (int64, error) { return s.settleEvents(tx, checkIDs) })
		switch {
		case errors.Is(err, ErrConflict) && !checkIDs:
			checkIDs, err = true, nil
		case errors.Is(err, errSettled):
			due.event, err = 0, nil
		case err == nil:
			if s.announce(HintEvents); last >= due.event {
				due.event = 0
			}
		}
	}
	if err == nil && due.effect > 0 {
		err = s.server.Amend(ctx, settleEffects)
		s.changed(store.TopicEffects)
	}
	if errors.Is(err, eventhub.ErrNotStored) {
		// Not wrapped: the fault is not in the caller's own batch.
		return fmt.Errorf("eventhub: a row of eventhub_staged_events or eventhub_staged_effects cannot be stored: %s", err.Error())
	}
	return err
}

// errSettled rolls back, and so spares a sync of the disk, when another node was first.
var errSettled = errors.New("nothing is staged")

// settleEvents appends the first of the staged events, and returns the number of the last.
func (s *Store) settleEvents(tx Tx, checkIDs bool) (last int64, err error) {
	const mostEvents, mostBytes = int64(2048), int64(8 << 20)
	var batch []eventhub.Entry
	run := statements{tx: tx, err: reserve(tx, 0)}
	run.ask(func(row Row) error {
		entry := eventhub.Entry{Key: row.Text(len(allColumns) - 1)}
		if last = row.Int(0); decodeEvent(logState{}, row, &entry.Envelope) != nil {
			return fmt.Errorf("eventhub: the row of eventhub_staged_events with seq %d is damaged", last)
		}
		batch = append(batch, entry)
		return nil
	}, `WITH taken AS (DELETE FROM eventhub_staged_events WHERE seq = ANY (ARRAY(
			SELECT seq FROM (`+withinBytes("seq, payload", "eventhub_staged_events", " ORDER BY seq")+`) first)) RETURNING *)
		SELECT `+stagedColumns+` FROM taken ORDER BY seq`, mostEvents, mostBytes)
	if err = run.flush(); err != nil {
		return 0, err
	}
	if len(batch) == 0 {
		return 0, errSettled
	}
	_, err = s.appendEntries(tx, new(sessionCache), batch, checkIDs)
	return last, err
}

func settleEffects(tx Tx) error {
	run := statements{tx: tx}
	run.queue(lockOutboxRange, int64(0), int64(outboxLocks-1))
	run.queue(`WITH taken AS (DELETE FROM eventhub_staged_effects RETURNING *)
		INSERT INTO eventhub_effects (` + newEffectColumns + `) SELECT ` + newEffectColumns + ` FROM taken ORDER BY number ON CONFLICT DO NOTHING`)
	return run.err
}
