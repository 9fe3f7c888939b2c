package sqlstore

import (
	"cmp"
	"context"
	"database/sql/driver"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// An effect's column open is 1 while it is pending or executing. The partial
// indexes on it keep the finished effects out of the runner's way.
const effectColumns = `number, id, session, checkpoint_id, type, dedupe_key, created, status, attempts, error, updated, last_attempt, due, owner, owner_token`

// scanEffect reads effectColumns and the payload.
func scanEffect(row Row) store.Effect {
	return store.Effect{
		Number: row.Int(0), ID: row.Text(1), Session: row.Text(2), CheckpointID: row.Text(3), Type: row.Text(4),
		DedupeKey: row.Text(5), Created: row.Time(6), Payload: row.Text(15),
		EffectProgress: store.EffectProgress{
			Status: store.EffectStatus(row.Text(7)), Attempts: row.Int(8), Error: row.Text(9),
			Updated: row.Time(10), LastAttempt: row.Time(11), Due: row.Time(12),
			Owner: store.Lease{Name: row.Text(13), Token: row.Int(14)},
		},
	}
}

func progressValues(p store.EffectProgress) []driver.Value {
	return []driver.Value{
		string(p.Status), flag(p.Status.Open()), p.Attempts, orNull(summaryText(p.Error)), millis(p.Updated), millis(p.LastAttempt), millis(p.Due),
		orNull(p.Owner.Name), orNull(p.Owner.Token),
	}
}

// Checkpoint implements [store.Outbox].
func (s *Store) Checkpoint(ctx context.Context, session string) (store.Checkpoint, error) {
	return viewOne(ctx, s, storage.NotFound("checkpoint of session", session), func(row Row) store.Checkpoint {
		return store.Checkpoint{Session: session, ID: row.Text(0), Processed: row.Int(1), State: row.Text(2)}
	}, `SELECT id, processed, state FROM eventhub_checkpoints WHERE session = ?`, session)
}

// AddEffects implements [store.Outbox].
func (s *Store) AddEffects(ctx context.Context, fence store.Lease, update store.OutboxUpdate) error {
	defer s.changed(store.TopicEffects)
	var sessions []string
	if update.Checkpoint != (store.Checkpoint{}) {
		sessions = append(sessions, update.Checkpoint.Session)
	}
	for i := range update.Effects {
		sessions = append(sessions, update.Effects[i].Session)
	}
	return s.settled(s.amend)(ctx, func(tx Tx) error {
		run := statements{tx: tx, err: s.checkFence(tx, fence)}
		s.lockOutbox(&run, sessions...)
		if c := update.Checkpoint; c != (store.Checkpoint{}) {
			if run.exec(`INSERT INTO eventhub_checkpoints (session, id, processed, state) SELECT ?, ?, ?, ?
				WHERE ? = 0 OR EXISTS (SELECT 1 FROM eventhub_events WHERE seq = ? AND session = ?)
				ON CONFLICT (session) DO UPDATE SET id = excluded.id, processed = excluded.processed, state = excluded.state
				WHERE eventhub_checkpoints.processed < excluded.processed`, c.Session, c.ID, c.Processed, c.State,
				flag(update.IfLogged), c.Processed, c.Session) == 0 {
				return run.err
			}
		}
		if run.err != nil {
			return run.err
		}
		return InsertEffects(tx, update.Effects)
	})
}

// newEffectColumns are those that effectValues fills.
const newEffectColumns = `status, open, attempts, error, updated, last_attempt, due, owner, owner_token, id, session, checkpoint_id, type, dedupe_key, created, payload`

var newEffectMarks = Marks(strings.Count(newEffectColumns, ",") + 1)

func effectValues(e *store.Effect) []driver.Value {
	return append(progressValues(e.EffectProgress), e.ID, e.Session, e.CheckpointID, e.Type, e.DedupeKey, millis(e.Created), e.Payload)
}

// InsertEffects adds effects within a transaction.
func InsertEffects(tx Tx, effects []store.Effect) error {
	run := statements{tx: tx}
	for i := range effects {
		run.queue(`INSERT INTO eventhub_effects (`+newEffectColumns+`) VALUES `+newEffectMarks+` ON CONFLICT DO NOTHING`,
			effectValues(&effects[i])...)
	}
	return run.err
}

// Effects implements [store.Outbox].
func (s *Store) Effects(ctx context.Context, query store.EffectQuery) ([]store.Effect, error) {
	var w where
	w.add("number > ?", query.After)
	w.addIf("id = ?", query.ID)
	w.addIf("session = ?", query.Session)
	if w.addIf("status = ?", string(query.Status)); query.Status.Open() {
		w.add("open = 1")
	}
	return viewList(ctx, s, scanEffect, `SELECT `+effectColumns+`, payload FROM eventhub_effects`+w.String()+` ORDER BY number LIMIT ?`,
		append(w.args, rowLimit(query.Limit))...)
}

// ReadyEffects implements [store.Outbox].
func (s *Store) ReadyEffects(ctx context.Context, query store.ReadyQuery) ([]store.Effect, error) {
	return glance(ctx, s, func(tx Tx) ([]store.Effect, error) {
		var ready []store.Effect
		run := statements{tx: tx}
		// With one type the index has the order, so the query stops at its limit.
		for _, kind := range query.Types {
			run.ask(func(row Row) error {
				ready = append(ready, scanEffect(row))
				return nil
			}, `SELECT `+effectColumns+`, '' FROM eventhub_effects e
				WHERE type = ? AND open = 1 AND number > ? AND (due IS NULL OR due <= ?)
				AND number = (SELECT min(number) FROM eventhub_effects WHERE session = e.session AND open = 1)
				AND NOT EXISTS (SELECT 1 FROM eventhub_leases WHERE name = e.owner AND token = e.owner_token AND expires > `+s.dialect.Now+`)
				ORDER BY number LIMIT ?`, kind, query.After, query.Now.UnixMilli(), rowLimit(query.Limit))
		}
		err := run.flush()
		slices.SortFunc(ready, func(a, b store.Effect) int { return cmp.Compare(a.Number, b.Number) })
		ready = slices.Compact(ready)
		return ready[:min(int64(len(ready)), rowLimit(query.Limit))], err
	})
}

// OutboxHeads implements [store.Outbox].
func (s *Store) OutboxHeads(ctx context.Context, sessions []string) (map[string]store.OutboxHead, error) {
	return glance(ctx, s, func(tx Tx) (map[string]store.OutboxHead, error) {
		heads, run := make(map[string]store.OutboxHead, len(sessions)), statements{tx: tx}
		for marks, args := range inLists(sessions) {
			run.ask(func(row Row) error {
				if row.Int(2) > 0 {
					heads[row.Text(0)] = store.OutboxHead{Open: row.Int(1), Last: row.Int(2)}
				}
				return nil
			}, `SELECT column1, (SELECT min(number) FROM eventhub_effects WHERE session = column1 AND open = 1),
				(SELECT max(number) FROM eventhub_effects WHERE session = column1)
				FROM (VALUES `+strings.ReplaceAll(marks, ",", "),(")+`) wanted`, args...)
		}
		return heads, run.flush()
	})
}

// NewestEffects implements [store.Outbox].
func (s *Store) NewestEffects(ctx context.Context, limit int) (map[int64]string, error) {
	return glance(ctx, s, func(tx Tx) (map[int64]string, error) {
		newest := map[int64]string{}
		return newest, tx.Query(func(row Row) error {
			newest[row.Int(0)] = row.Text(1)
			return nil
		}, `SELECT number, session FROM eventhub_effects ORDER BY number DESC LIMIT ?`, rowLimit(limit))
	})
}

// UpdateEffect implements [store.Outbox].
func (s *Store) UpdateEffect(ctx context.Context, fence store.Lease, id string, from, to store.EffectProgress) error {
	if to.Status != store.EffectExecuting {
		defer s.changed(store.TopicEffects)
	}
	return s.fenced(ctx, fence, func(tx Tx) error {
		if from.Owner != fence && from.Owner != (store.Lease{}) {
			if err := s.oust(tx, from.Owner); err != nil {
				return err
			}
		}
		return changeRow(tx, storage.NotFound(string(from.Status)+" effect", id), `UPDATE eventhub_effects
			SET status = ?, open = ?, attempts = ?, error = ?, updated = ?, last_attempt = ?, due = ?, owner = ?, owner_token = ?
			WHERE id = ? AND status = ? AND attempts = ? AND coalesce(owner_token, 0) = ?`,
			append(progressValues(to), id, string(from.Status), from.Attempts, from.Owner.Token)...)
	})
}

// oust releases a lease whose time is up, which does no harm if the change is then refused.
func (s *Store) oust(tx Tx, owner store.Lease) error {
	run := statements{tx: tx}
	run.queue(`DELETE FROM eventhub_leases WHERE name = ? AND token = ? AND expires <= `+s.dialect.Now, owner.Name, owner.Token)
	if run.err != nil {
		return run.err
	}
	_, held, err := one(tx, firstInt, `SELECT 1 FROM eventhub_leases WHERE name = ? AND token = ?`, owner.Name, owner.Token)
	if held {
		return fmt.Errorf("%w: %q", store.ErrLeaseHeld, owner.Name)
	}
	return err
}

// PruneEffects implements [store.Outbox].
func (s *Store) PruneEffects(ctx context.Context, before time.Time, limit int) (int, error) {
	return transact(ctx, s.amend, func(tx Tx) (int, error) {
		removed, err := tx.Exec(`DELETE FROM eventhub_effects WHERE open = 0 AND number IN
			(SELECT number FROM eventhub_effects WHERE open = 0 AND updated < ? ORDER BY number LIMIT ?)`, before.UnixMilli(), rowLimit(limit))
		return int(removed), err
	})
}
