package sqlstore

import (
	"context"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

const (
	selectConsumers = `SELECT name, floor, state, updated,
		(SELECT count(*) FROM eventhub_dead_letters WHERE consumer = name)
		FROM eventhub_consumers`
	upsertConsumer = `INSERT INTO eventhub_consumers (name, floor, state, updated) VALUES (?, ?, ?, ?)
		ON CONFLICT (name) DO UPDATE SET floor = excluded.floor, state = excluded.state, updated = excluded.updated`

	selectDeadLetters = `SELECT id, seq, session, attempts, error, failed, retry, event FROM eventhub_dead_letters`
	upsertDeadLetter  = `INSERT INTO eventhub_dead_letters
		(consumer, id, seq, session, attempts, error, failed, retry, event)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (consumer, id) DO UPDATE SET
		attempts = excluded.attempts, error = excluded.error, failed = excluded.failed, retry = excluded.retry`
	retryDeadLetter  = `UPDATE eventhub_dead_letters SET retry = 1 WHERE consumer = ? AND id = ?`
	deleteDeadLetter = `DELETE FROM eventhub_dead_letters WHERE consumer = ? AND id = ?`
)

// Consumers implements [store.Consumers].
func (s *Store) Consumers(ctx context.Context, name string) ([]store.Consumer, error) {
	var where whereClause
	where.addIfSet("name = ?", name)
	return lookUpAll(ctx, s, scanConsumer, selectConsumers+where.String()+` ORDER BY name`, where.args...)
}

// scanConsumer reads a row of selectConsumers.
func scanConsumer(row Row) store.Consumer {
	return store.Consumer{
		Name:        row.Text(0),
		Floor:       row.Int(1),
		State:       row.Text(2),
		Updated:     row.Time(3),
		DeadLetters: row.Int(4),
	}
}

// SaveConsumer implements [store.Consumers].
func (s *Store) SaveConsumer(ctx context.Context, fence store.Lease, update store.ConsumerUpdate) error {
	return s.updateFenced(ctx, fence, func(tx Tx) error {
		run := statements{tx: tx}
		run.queue(upsertConsumer, update.Name, update.Floor, update.State, millisOrNull(update.Updated))
		for _, letter := range update.Dead {
			run.queue(upsertDeadLetter,
				update.Name,
				letter.ID,
				letter.Seq,
				orNull(letter.Session),
				letter.Attempts,
				storableText(letter.Error),
				millisOrNull(letter.Failed),
				boolToInt(letter.Retry),
				letter.Event,
			)
		}
		for _, id := range update.Revived {
			run.queue(deleteDeadLetter, update.Name, id)
		}
		return run.err
	})
}

// RemoveConsumer implements [store.Consumers].
func (s *Store) RemoveConsumer(ctx context.Context, name string) error {
	return s.db.UpdateRecords(ctx, func(tx Tx) error {
		notFound := storage.NotFound("consumer", name)
		if err := changeRow(tx, notFound, `DELETE FROM eventhub_consumers WHERE name = ?`, name); err != nil {
			return err
		}
		_, err := tx.Exec(`DELETE FROM eventhub_dead_letters WHERE consumer = ?`, name)
		return err
	})
}

// DeadLetters implements [store.Consumers].
func (s *Store) DeadLetters(ctx context.Context, query store.DeadLetterQuery) ([]store.DeadLetter, error) {
	var where whereClause
	where.add("consumer = ? AND seq > ?", query.Consumer, query.After)
	if query.Retry {
		where.add("retry = 1")
	}
	scan := func(row Row) store.DeadLetter {
		return store.DeadLetter{
			Consumer: query.Consumer,
			ID:       row.Text(0),
			Seq:      row.Int(1),
			Session:  row.Text(2),
			Attempts: row.Int(3),
			Error:    row.Text(4),
			Failed:   row.Time(5),
			Retry:    row.Int(6) != 0,
			Event:    row.Text(7),
		}
	}
	statement := selectDeadLetters + where.String() + ` ORDER BY seq LIMIT ?`
	return lookUpAll(ctx, s, scan, statement, where.argsWithLimit(query.Limit)...)
}

// RetryDeadLetter implements [store.Consumers].
func (s *Store) RetryDeadLetter(ctx context.Context, consumer, id string) error {
	defer Announce(s, Hint(store.TopicConsumers))
	return s.changeDeadLetter(ctx, retryDeadLetter, consumer, id)
}

// DiscardDeadLetter implements [store.Consumers].
func (s *Store) DiscardDeadLetter(ctx context.Context, consumer, id string) error {
	return s.changeDeadLetter(ctx, deleteDeadLetter, consumer, id)
}

// changeDeadLetter runs a statement on one dead letter, or returns ErrNotFound.
func (s *Store) changeDeadLetter(ctx context.Context, statement, consumer, id string) error {
	return s.db.UpdateRecords(ctx, func(tx Tx) error {
		return changeRow(tx, storage.NotFound("dead letter", id), statement, consumer, id)
	})
}
