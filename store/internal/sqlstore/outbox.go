package sqlstore

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Checkpoint implements [store.Outbox].
func (s *Store) Checkpoint(ctx context.Context, session string) (store.Checkpoint, error) {
	const query = `SELECT id, processed, state FROM eventhub_checkpoints WHERE session = ?`
	scan := func(row Row) store.Checkpoint {
		return store.Checkpoint{
			Session:   session,
			ID:        row.Text(0),
			Processed: row.Int(1),
			State:     row.Text(2),
		}
	}
	return lookUpOne(ctx, s, storage.NotFound("checkpoint of session", session), scan, query, session)
}

// AddEffects implements [store.Outbox].
func (s *Store) AddEffects(ctx context.Context, fence store.Lease, update store.OutboxUpdate) error {
	defer Announce(s, Hint(store.TopicEffects))
	hasCheckpoint := update.Checkpoint != (store.Checkpoint{})
	var sessions []string
	if hasCheckpoint {
		sessions = append(sessions, update.Checkpoint.Session)
	}
	for i := range update.Effects {
		sessions = append(sessions, update.Effects[i].Session)
	}
	return s.updateOutbox(ctx, func(tx Tx) error {
		if err := s.lockFence(tx, fence); err != nil {
			return err
		}
		if err := s.dialect.LockOutbox(tx, sessions); err != nil {
			return err
		}
		if hasCheckpoint {
			saved, err := saveCheckpoint(tx, update.Checkpoint, update.IfLogged)
			if err != nil || !saved {
				return err // the effects are dropped with their checkpoint
			}
		}
		return InsertEffects(tx, update.Effects)
	})
}

// saveCheckpoint replaces a session's checkpoint, and reports whether it did. It does
// not if the stored one has come as far already, or if ifLogged is set and the session
// no longer has the processed event.
func saveCheckpoint(tx Tx, checkpoint store.Checkpoint, ifLogged bool) (bool, error) {
	const upsert = `INSERT INTO eventhub_checkpoints (session, id, processed, state) SELECT ?, ?, ?, ?
		WHERE ? = 0 OR EXISTS (SELECT 1 FROM eventhub_events WHERE seq = ? AND session = ?)
		ON CONFLICT (session) DO UPDATE SET id = excluded.id, processed = excluded.processed, state = excluded.state
		WHERE eventhub_checkpoints.processed < excluded.processed`
	changed, err := tx.Exec(upsert,
		checkpoint.Session, checkpoint.ID, checkpoint.Processed, checkpoint.State,
		boolToInt(ifLogged), checkpoint.Processed, checkpoint.Session,
	)
	return changed != 0, err
}

var insertEffect = `INSERT INTO eventhub_effects (` + NewEffectColumns + `) VALUES ` + NewEffectPlaceholders +
	` ON CONFLICT DO NOTHING`

// InsertEffects adds effects within a transaction. It skips those whose ID or dedupe
// key the store has already.
func InsertEffects(tx Tx, effects []store.Effect) error {
	run := statements{tx: tx}
	for i := range effects {
		run.queue(insertEffect, NewEffectValues(&effects[i])...)
	}
	return run.err
}

// Effects implements [store.Outbox].
func (s *Store) Effects(ctx context.Context, query store.EffectQuery) ([]store.Effect, error) {
	var where whereClause
	where.add("number > ?", query.After)
	where.addIfSet("id = ?", query.ID)
	where.addIfSet("session = ?", query.Session)
	where.addIfSet("status = ?", string(query.Status))
	if query.Status.Open() {
		where.add("open = 1") // the status implies it, but only this term allows a partial index
	}
	statement := selectEffectColumns + `, payload FROM eventhub_effects` + where.String() + ` ORDER BY number LIMIT ?`
	return lookUpAll(ctx, s, scanEffect, statement, where.argsWithLimit(query.Limit)...)
}

// ReadyEffects implements [store.Outbox].
func (s *Store) ReadyEffects(ctx context.Context, query store.ReadyQuery) ([]store.Effect, error) {
	// There is a query for each type, because within one type the index has the effects
	// in order, and so the query can stop at its limit.
	selectReady := selectEffectColumns + `, '' FROM eventhub_effects e
		WHERE type = ? AND open = 1 AND number > ? AND (due IS NULL OR due <= ?)
		AND number = (SELECT min(number) FROM eventhub_effects WHERE session = e.session AND open = 1)
		AND NOT EXISTS (SELECT 1 FROM eventhub_leases
			WHERE name = e.owner AND token = e.owner_token AND expires > ` + s.dialect.Now + `)
		ORDER BY number LIMIT ?`
	limit := rowLimit(query.Limit)
	return Transact(ctx, s.lookup, func(tx Tx) ([]store.Effect, error) {
		var ready []store.Effect
		run := statements{tx: tx}
		for _, effectType := range query.Types {
			run.queueQuery(func(row Row) error {
				ready = append(ready, scanEffect(row))
				return nil
			}, selectReady, effectType, query.After, query.Now.UnixMilli(), limit)
		}
		if err := run.flush(); err != nil {
			return nil, err
		}
		slices.SortFunc(ready, func(a, b store.Effect) int { return cmp.Compare(a.Number, b.Number) })
		ready = slices.Compact(ready) // query.Types may name a type twice
		return ready[:min(int64(len(ready)), limit)], nil
	})
}

// OutboxHeads implements [store.Outbox].
func (s *Store) OutboxHeads(ctx context.Context, sessions []string) (map[string]store.OutboxHead, error) {
	const selectHeads = `SELECT column1,
		(SELECT min(number) FROM eventhub_effects WHERE session = column1 AND open = 1),
		(SELECT max(number) FROM eventhub_effects WHERE session = column1)`
	return Transact(ctx, s.lookup, func(tx Tx) (map[string]store.OutboxHead, error) {
		heads := make(map[string]store.OutboxHead, len(sessions))
		addHead := func(row Row) error {
			head := store.OutboxHead{Open: row.Int(1), Last: row.Int(2)}
			if head.Last > 0 { // otherwise the session has no effects, or the row is padding
				heads[row.Text(0)] = head
			}
			return nil
		}
		run := statements{tx: tx}
		for placeholders, args := range inLists(sessions) {
			rowPerSession := strings.ReplaceAll(placeholders, ",", "),(") // "(?,?)" becomes "(?),(?)"
			run.queueQuery(addHead, selectHeads+` FROM (VALUES `+rowPerSession+`) wanted`, args...)
		}
		return heads, run.flush()
	})
}

// NewestEffects implements [store.Outbox].
func (s *Store) NewestEffects(ctx context.Context, limit int) (map[int64]string, error) {
	const query = `SELECT number, session FROM eventhub_effects ORDER BY number DESC LIMIT ?`
	return Transact(ctx, s.lookup, func(tx Tx) (map[int64]string, error) {
		sessions := map[int64]string{}
		err := tx.Query(func(row Row) error {
			sessions[row.Int(0)] = row.Text(1)
			return nil
		}, query, rowLimit(limit))
		return sessions, err
	})
}

// UpdateEffect implements [store.Outbox].
func (s *Store) UpdateEffect(ctx context.Context, fence store.Lease, id string, from, to store.EffectProgress) error {
	const update = `UPDATE eventhub_effects
		SET status = ?, open = ?, attempts = ?, error = ?, updated = ?, last_attempt = ?, due = ?,
			owner = ?, owner_token = ?
		WHERE id = ? AND status = ? AND attempts = ? AND coalesce(owner_token, 0) = ?`
	if to.Status != store.EffectExecuting {
		defer Announce(s, Hint(store.TopicEffects))
	}
	return s.updateFenced(ctx, fence, func(tx Tx) error {
		ownedByAnother := from.Owner != fence && from.Owner != (store.Lease{})
		if ownedByAnother {
			if err := s.releaseExpired(tx, from.Owner); err != nil {
				return err
			}
		}
		args := append(progressValues(to), id, string(from.Status), from.Attempts, from.Owner.Token)
		return changeRow(tx, storage.NotFound(string(from.Status)+" effect", id), update, args...)
	})
}

// PruneEffects implements [store.Outbox].
func (s *Store) PruneEffects(ctx context.Context, before time.Time, limit int) (int, error) {
	const statement = `DELETE FROM eventhub_effects WHERE open = 0 AND number IN
		(SELECT number FROM eventhub_effects WHERE open = 0 AND updated < ? ORDER BY number LIMIT ?)`
	return Transact(ctx, s.db.UpdateRecords, func(tx Tx) (int, error) {
		removed, err := tx.Exec(statement, before.UnixMilli(), rowLimit(limit))
		return int(removed), err
	})
}
