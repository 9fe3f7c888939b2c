package sqlstore

import (
	"cmp"
	"context"
	"database/sql/driver"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/storage"
)

// An effect's column open is 1 while it is pending or executing. The partial
// indexes on it keep the finished effects out of the runner's way.
const effectColumns = `number, id, session, checkpoint_id, type, dedupe_key, created, status, attempts, error, updated, last_attempt, due`

// scanEffect reads effectColumns and the payload.
func scanEffect(row Row) storage.Effect {
	return storage.Effect{
		Number: row.Int(0), ID: row.Text(1), Session: row.Text(2), CheckpointID: row.Text(3), Type: row.Text(4),
		DedupeKey: row.Text(5), Created: row.Time(6), Payload: row.Text(13),
		EffectProgress: storage.EffectProgress{
			Status: storage.EffectStatus(row.Text(7)), Attempts: row.Int(8), Error: row.Text(9),
			Updated: row.Time(10), LastAttempt: row.Time(11), Due: row.Time(12),
		},
	}
}

func progressValues(p storage.EffectProgress) []driver.Value {
	return []driver.Value{
		string(p.Status), flag(p.Status.Open()), p.Attempts, orNull(summaryText(p.Error)), millis(p.Updated), millis(p.LastAttempt), millis(p.Due),
	}
}

// Checkpoint implements [storage.Outbox].
func (s *Store) Checkpoint(ctx context.Context, session string) (storage.Checkpoint, error) {
	return viewOne(ctx, s, storage.NotFound("checkpoint of session", session), func(row Row) storage.Checkpoint {
		return storage.Checkpoint{Session: session, ID: row.Text(0), Processed: row.Int(1), State: row.Text(2)}
	}, `SELECT id, processed, state FROM eventhub_checkpoints WHERE session = ?`, session)
}

// AddEffects implements [storage.Outbox].
func (s *Store) AddEffects(ctx context.Context, fence storage.Lease, update storage.OutboxUpdate) error {
	defer s.changed(storage.TopicEffects)
	var sessions []string
	if update.Checkpoint != (storage.Checkpoint{}) {
		sessions = append(sessions, update.Checkpoint.Session)
	}
	for i := range update.Effects {
		sessions = append(sessions, update.Effects[i].Session)
	}
	return s.settled(s.amend)(ctx, func(tx Tx) error {
		run := statements{tx: tx, err: s.checkFence(tx, fence)}
		s.lockOutbox(&run, sessions...)
		if c := update.Checkpoint; c != (storage.Checkpoint{}) {
			if run.exec(`INSERT INTO eventhub_checkpoints (session, id, processed, state) VALUES (?, ?, ?, ?)
				ON CONFLICT (session) DO UPDATE SET id = excluded.id, processed = excluded.processed, state = excluded.state
				WHERE eventhub_checkpoints.processed < excluded.processed`, c.Session, c.ID, c.Processed, c.State) == 0 {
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
const newEffectColumns = `status, open, attempts, error, updated, last_attempt, due, id, session, checkpoint_id, type, dedupe_key, created, payload`

func effectValues(e *storage.Effect) []driver.Value {
	return append(progressValues(e.EffectProgress), e.ID, e.Session, e.CheckpointID, e.Type, e.DedupeKey, millis(e.Created), e.Payload)
}

// InsertEffects adds effects within a transaction.
func InsertEffects(tx Tx, effects []storage.Effect) error {
	run := statements{tx: tx}
	for i := range effects {
		run.queue(`INSERT INTO eventhub_effects (`+newEffectColumns+`) VALUES `+Marks(14)+` ON CONFLICT (dedupe_key) DO NOTHING`,
			effectValues(&effects[i])...)
	}
	return run.err
}

// Effects implements [storage.Outbox].
func (s *Store) Effects(ctx context.Context, query storage.EffectQuery) ([]storage.Effect, error) {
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

// ReadyEffects implements [storage.Outbox].
func (s *Store) ReadyEffects(ctx context.Context, query storage.ReadyQuery) ([]storage.Effect, error) {
	return view(ctx, s, func(tx Tx) (ready []storage.Effect, _ error) {
		for column, values := range map[string][]string{"type": query.Types, "session": query.Sessions} {
			for marks, args := range inLists(values) {
				// The sum keeps the database from walking all effects by number.
				found, err := list(tx, scanEffect, `SELECT `+effectColumns+`, '' FROM eventhub_effects e
					WHERE `+column+` IN `+marks+` AND open = 1 AND number + 0 > ? AND (due IS NULL OR due <= ?)
					AND number = (SELECT min(number) FROM eventhub_effects WHERE session = e.session AND open = 1)
					ORDER BY number + 0 LIMIT ?`, append(args, query.After, query.Now.UnixMilli(), rowLimit(query.Limit))...)
				if err != nil {
					return nil, err
				}
				ready = append(ready, found...)
			}
		}
		slices.SortFunc(ready, func(a, b storage.Effect) int { return cmp.Compare(a.Number, b.Number) })
		ready = slices.Compact(ready)
		return ready[:min(int64(len(ready)), rowLimit(query.Limit))], nil
	})
}

// UpdateEffect implements [storage.Outbox].
func (s *Store) UpdateEffect(ctx context.Context, fence storage.Lease, id string, from storage.EffectStatus, to storage.EffectProgress) error {
	return s.fenced(ctx, fence, func(tx Tx) error {
		return changeRow(tx, storage.NotFound(string(from)+" effect", id), `UPDATE eventhub_effects
			SET status = ?, open = ?, attempts = ?, error = ?, updated = ?, last_attempt = ?, due = ? WHERE id = ? AND status = ?`,
			append(progressValues(to), id, string(from))...)
	})
}

// PruneEffects implements [storage.Outbox].
func (s *Store) PruneEffects(ctx context.Context, before time.Time, limit int) (int, error) {
	return transact(ctx, s.amend, func(tx Tx) (int, error) {
		removed, err := tx.Exec(`DELETE FROM eventhub_effects WHERE open = 0 AND number IN
			(SELECT number FROM eventhub_effects WHERE open = 0 AND updated < ? ORDER BY number LIMIT ?)`, before.UnixMilli(), rowLimit(limit))
		return int(removed), err
	})
}
