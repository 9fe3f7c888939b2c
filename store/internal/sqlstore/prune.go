package sqlstore

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// Prune implements [eventhub.Pruner].
func (s *Store) Prune(ctx context.Context, step eventhub.PruneStep) (int, error) {
	return update(ctx, s, func(tx Tx) (removed int, err error) {
		log, err := lockLog(tx)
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
		return removed, removeSpan(tx, span{log.pruned + 1, last}, int64(removed), perSession)
	})
}

func removeSpan(tx Tx, seqs span, removed int64, perSession map[string]int64) error {
	run, left := statements{tx: tx}, map[string]int64{}
	for marks, args := range inLists(slices.Collect(maps.Keys(perSession))) {
		run.ask(func(row Row) error {
			left[row.Text(0)] = row.Int(1) - perSession[row.Text(0)]
			return nil
		}, `SELECT id, events FROM eventhub_sessions WHERE id IN `+marks, args...)
	}
	run.exec(`DELETE FROM eventhub_events WHERE seq BETWEEN ? AND ?`, seqs.from, seqs.to)
	run.queue(`DELETE FROM eventhub_blocks WHERE block < ?`, seqs.to/blockSize)
	run.queue(`UPDATE eventhub_log SET pruned = ?, events = events - ?`, seqs.to, removed)
	for id, events := range left {
		if events > 0 {
			run.queue(`UPDATE eventhub_sessions SET events = ? WHERE id = ?`, events, id)
		} else {
			run.queue(`DELETE FROM eventhub_sessions WHERE id = ?`, id)
			run.queue(`DELETE FROM eventhub_snapshots WHERE session = ?`, id)
		}
	}
	return run.err
}
