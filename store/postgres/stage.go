package postgres

import (
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// A transaction of the application's must not lock the log, since it may stay open for
// long. So it stages its events and effects: it writes them to tables of their own,
// which have no unique key to wait for. After its commit, the [settler] moves them into
// place. A row that could not be moved would hold up the log for everybody, so staging
// refuses such rows.

var (
	// The staged table has a sequence of its own, so the first column, seq, is left out.
	stagedEventColumns = strings.Join(sqlstore.EntryColumns[1:], ", ") + ", fence_name, fence_token"

	insertStagedEvent = `INSERT INTO eventhub_staged_events (` + stagedEventColumns + `)
		VALUES ` + sqlstore.Placeholders(strings.Count(stagedEventColumns, ",")+1)
	insertStagedEffect = `INSERT INTO eventhub_staged_effects (` + sqlstore.NewEffectColumns + `)
		VALUES ` + sqlstore.NewEffectPlaceholders
)

// stageEvent adds entry to the application's transaction, and returns its ID. If the
// transaction can see an event with the same key, it returns that event's ID instead.
func stageEvent(s *sqlstore.Store, tx sqlstore.Tx, entry eventhub.Entry) (eventhub.ID, error) {
	row, err := encodeForStaging(&entry)
	if err != nil {
		return uuid.Nil, err
	}
	if entry.Key != "" {
		firstID, found, err := findByKey(tx, &entry)
		if err != nil {
			return uuid.Nil, err
		}
		if found {
			return uuid.Parse(firstID)
		}
	}
	if entry.Fence != (store.Lease{}) {
		// This takes no lock. A trigger checks the fence again as the transaction commits.
		held, err := sqlstore.FenceHolds(s, tx, entry.Fence)
		if err != nil {
			return uuid.Nil, err
		}
		if !held {
			return uuid.Nil, fmt.Errorf("%w: %w", eventhub.ErrNotStored, entry.Fence.Lost())
		}
	}
	fenceName, fenceToken := sqlstore.LeaseValues(entry.Fence)
	row = append(row[1:], fenceName, fenceToken)
	if _, err := tx.Exec(insertStagedEvent, row...); err != nil {
		return uuid.Nil, err
	}
	return entry.ID, nil
}

// encodeForStaging returns the values of [sqlstore.EntryColumns] for an entry. It refuses
// an entry that the settler could not read back or could not insert.
func encodeForStaging(entry *eventhub.Entry) (sqlstore.Row, error) {
	row, err := sqlstore.EncodeEntry(entry)
	if err != nil {
		return nil, err
	}
	if _, err := sqlstore.DecodeEntry(row); err != nil {
		return nil, fmt.Errorf("%w: %w", eventhub.ErrNotStored, err)
	}
	scopedKey := entry.Key + entry.Session + entry.Tenant // one index has all three
	err = checkIndexable(scopedKey, eventhub.NameOf(entry.Event), string(entry.Actor.Type), entry.Actor.ID)
	if err != nil {
		return nil, err
	}
	return row, nil
}

// findByKey returns the ID of the first event with the idempotency key of entry. An
// event in the log comes before any that is staged.
func findByKey(tx sqlstore.Tx, entry *eventhub.Entry) (id string, found bool, err error) {
	const query = `SELECT id, 0 AS place FROM eventhub_events` + sqlstore.WhereSameKey +
		` UNION ALL SELECT id, seq FROM eventhub_staged_events` + sqlstore.WhereSameKey +
		` ORDER BY place LIMIT 1`
	scanID := func(row sqlstore.Row) string { return row.Text(0) }
	return sqlstore.QueryOne(tx, scanID, query,
		entry.Key, entry.Session, entry.Tenant,
		entry.Key, entry.Session, entry.Tenant,
	)
}

// stageEffects adds effects to the application's transaction.
func stageEffects(tx sqlstore.Tx, effects []store.Effect) error {
	// The checks go on after an insert has failed, because the refusal of a later effect
	// tells the caller more: no retry would help.
	var insertErr error
	for i := range effects {
		effect := &effects[i]
		if err := checkIndexable(effect.ID, effect.Session, effect.Type, effect.DedupeKey); err != nil {
			return err
		}
		if insertErr == nil {
			insertErr = tx.Queue(nil, insertStagedEffect, sqlstore.NewEffectValues(effect)...)
		}
	}
	return insertErr
}

// checkIndexable refuses a text that may not fit into an entry of an index.
func checkIndexable(texts ...string) error {
	const limit = 2600 // a little under the 2,704 bytes that an entry of a B-tree may have
	for _, text := range texts {
		if len(text) > limit {
			return fmt.Errorf("%w: %.32q… is %d bytes, over the limit of %d for an indexed text",
				eventhub.ErrNotStored, text, len(text), limit)
		}
	}
	return nil
}
