package sqlstore

import (
	"database/sql/driver"
	"strings"

	"github.com/eventhub-go/eventhub/store"
)

// selectEffectColumns starts a query for scanEffect. The query adds one more column:
// the payload, or an empty text in its place.
const selectEffectColumns = `SELECT number, id, session, checkpoint_id, type, dedupe_key, created,
	status, attempts, error, updated, last_attempt, due, owner, owner_token`

func scanEffect(row Row) store.Effect {
	return store.Effect{
		Number:       row.Int(0),
		ID:           row.Text(1),
		Session:      row.Text(2),
		CheckpointID: row.Text(3),
		Type:         row.Text(4),
		DedupeKey:    row.Text(5),
		Created:      row.Time(6),
		EffectProgress: store.EffectProgress{
			Status:      store.EffectStatus(row.Text(7)),
			Attempts:    row.Int(8),
			Error:       row.Text(9),
			Updated:     row.Time(10),
			LastAttempt: row.Time(11),
			Due:         row.Time(12),
			Owner:       store.Lease{Name: row.Text(13), Token: row.Int(14)},
		},
		Payload: row.Text(15),
	}
}

// progressColumns are the columns of an effect that change. The column open is 1 while
// the effect is pending or executing. The partial indexes on it keep the finished
// effects out of the runner's way.
const progressColumns = `status, open, attempts, error, updated, last_attempt, due, owner, owner_token`

// progressValues returns the values of progressColumns.
func progressValues(progress store.EffectProgress) []driver.Value {
	owner, ownerToken := LeaseValues(progress.Owner)
	return []driver.Value{
		string(progress.Status),
		boolToInt(progress.Status.Open()),
		progress.Attempts,
		orNull(storableText(progress.Error)),
		millisOrNull(progress.Updated),
		millisOrNull(progress.LastAttempt),
		millisOrNull(progress.Due),
		owner,
		ownerToken,
	}
}

// NewEffectColumns are the columns of eventhub_effects but for number, which the
// database fills in.
const NewEffectColumns = progressColumns + `, id, session, checkpoint_id, type, dedupe_key, created, payload`

// NewEffectPlaceholders has a placeholder for each of [NewEffectColumns].
var NewEffectPlaceholders = Placeholders(strings.Count(NewEffectColumns, ",") + 1)

// NewEffectValues returns the values of [NewEffectColumns].
func NewEffectValues(effect *store.Effect) []driver.Value {
	return append(progressValues(effect.EffectProgress),
		effect.ID,
		effect.Session,
		effect.CheckpointID,
		effect.Type,
		effect.DedupeKey,
		millisOrNull(effect.Created),
		effect.Payload,
	)
}
