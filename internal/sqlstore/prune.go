package sqlstore

import (
	"context"
	"errors"

	"github.com/eventhub-go/eventhub"
)

// Prune implements [eventhub.Pruner].
func (s *Store) Prune(ctx context.Context, step eventhub.PruneStep) (int, error) {
	return update(ctx, s, func(tx Tx) (removed int, err error) {
		log, err := lockLog(tx, 0)
		if err != nil {
			return 0, err
		}
		floor := log.head
		if !step.Unread {
			if floor, _, err = one(tx, firstInt, `SELECT coalesce(min(floor), ?) FROM eventhub_consumers`, floor); err != nil {
				return 0, err
			}
		}
		last, perSession := int64(0), map[string]int64{}
		err = tx.Query(func(row Row) error {
			if !row.Time(1).Before(step.Before) && (step.Keep <= 0 || log.events-int64(removed) <= step.Keep) {
				return errPageFull
			}
			last = row.Int(0)
			perSession[row.Text(2)]++
			removed++
			return nil
		}, `SELECT seq, time, session FROM eventhub_events WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT ?`, log.pruned, floor, int64(max(step.Limit, 0)))
		if err != nil && !errors.Is(err, errPageFull) {
			return 0, err
		}
		if removed == 0 {
			return 0, nil
		}
		return removed, removeThrough(tx, last, int64(removed), perSession)
	})
}

func removeThrough(tx Tx, last, removed int64, perSession map[string]int64) error {
	run := statements{tx: tx}
	run.exec(`DELETE FROM eventhub_events WHERE seq <= ?`, last)
	run.exec(`DELETE FROM eventhub_blocks WHERE block < ?`, last/blockSize)
	run.exec(`UPDATE eventhub_log SET pruned = ?, events = events - ?`, last, removed)
	for id, n := range perSession {
		if run.exec(`DELETE FROM eventhub_sessions WHERE id = ? AND events <= ?`, id, n) == 0 {
			run.exec(`UPDATE eventhub_sessions SET events = events - ? WHERE id = ?`, n, id)
		} else {
			run.exec(`DELETE FROM eventhub_snapshots WHERE session = ?`, id)
		}
	}
	return run.err
}
