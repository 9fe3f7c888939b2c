package sqlstore

import (
	"context"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Consumers implements [store.Consumers].
func (s *Store) Consumers(ctx context.Context, name string) ([]store.Consumer, error) {
	var w where
	w.addIf("name = ?", name)
	return viewList(ctx, s, func(row Row) store.Consumer {
		return store.Consumer{Name: row.Text(0), Floor: row.Int(1), State: row.Text(2), Updated: row.Time(3), DeadLetters: row.Int(4)}
	}, `SELECT name, floor, state, updated, (SELECT count(*) FROM eventhub_dead_letters WHERE consumer = name)
		FROM eventhub_consumers`+w.String()+` ORDER BY name`, w.args...)
}

// SaveConsumer implements [store.Consumers].
func (s *Store) SaveConsumer(ctx context.Context, fence store.Lease, update store.ConsumerUpdate) error {
	return s.fenced(ctx, fence, func(tx Tx) error {
		run := statements{tx: tx}
		run.queue(`INSERT INTO eventhub_consumers (name, floor, state, updated) VALUES (?, ?, ?, ?)
			ON CONFLICT (name) DO UPDATE SET floor = excluded.floor, state = excluded.state, updated = excluded.updated`,
			update.Name, update.Floor, update.State, millis(update.Updated))
		for _, d := range update.Dead {
			run.queue(`INSERT INTO eventhub_dead_letters (consumer, id, seq, session, attempts, error, failed, retry, event)
				VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (consumer, id) DO UPDATE SET
				attempts = excluded.attempts, error = excluded.error, failed = excluded.failed, retry = excluded.retry`,
				update.Name, d.ID, d.Seq, orNull(d.Session), d.Attempts, summaryText(d.Error), millis(d.Failed), flag(d.Retry), d.Event)
		}
		for _, id := range update.Revived {
			run.queue(deleteLetter, update.Name, id)
		}
		return run.err
	})
}

// RemoveConsumer implements [store.Consumers].
func (s *Store) RemoveConsumer(ctx context.Context, name string) error {
	return s.amend(ctx, func(tx Tx) error {
		err := changeRow(tx, storage.NotFound("consumer", name), `DELETE FROM eventhub_consumers WHERE name = ?`, name)
		if err == nil {
			_, err = tx.Exec(`DELETE FROM eventhub_dead_letters WHERE consumer = ?`, name)
		}
		return err
	})
}

// DeadLetters implements [store.Consumers].
func (s *Store) DeadLetters(ctx context.Context, query store.DeadLetterQuery) ([]store.DeadLetter, error) {
	var w where
	if w.add("consumer = ? AND seq > ?", query.Consumer, query.After); query.Retry {
		w.add("retry = 1")
	}
	return viewList(ctx, s, func(row Row) store.DeadLetter {
		return store.DeadLetter{
			Consumer: query.Consumer, ID: row.Text(0), Seq: row.Int(1), Session: row.Text(2), Attempts: row.Int(3),
			Error: row.Text(4), Failed: row.Time(5), Retry: row.Int(6) != 0, Event: row.Text(7),
		}
	}, `SELECT id, seq, session, attempts, error, failed, retry, event FROM eventhub_dead_letters`+w.String()+` ORDER BY seq LIMIT ?`,
		append(w.args, rowLimit(query.Limit))...)
}

// RetryDeadLetter implements [store.Consumers].
func (s *Store) RetryDeadLetter(ctx context.Context, consumer, id string) error {
	defer s.changed(store.TopicConsumers)
	return s.changeLetter(ctx, `UPDATE eventhub_dead_letters SET retry = 1 WHERE consumer = ? AND id = ?`, consumer, id)
}

const deleteLetter = `DELETE FROM eventhub_dead_letters WHERE consumer = ? AND id = ?`

// DiscardDeadLetter implements [store.Consumers].
func (s *Store) DiscardDeadLetter(ctx context.Context, consumer, id string) error {
	return s.changeLetter(ctx, deleteLetter, consumer, id)
}

func (s *Store) changeLetter(ctx context.Context, statement, consumer, id string) error {
	return s.amend(ctx, func(tx Tx) error {
		return changeRow(tx, storage.NotFound("dead letter", id), statement, consumer, id)
	})
}
