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
	return Transact(ctx, s.updateLog, func(tx Tx) (int, error) {
		log, err := lockAndReadLog(tx)
		if err != nil {
			return 0, err
		}
		expired, err := findExpired(tx, log, step)
		if err != nil {
			return 0, err
		}
		if expired.count == 0 {
			return 0, nil
		}
		return int(expired.count), removeExpired(tx, expired)
	})
}

// expiredEvents are the oldest events of the log, which one step of pruning removes.
type expiredEvents struct {
	seqs      span
	count     int64 // less than the length of seqs if sessions were deleted
	bySession map[string]int64
}

// findExpired reads the log from its start, up to the first event that is to be kept.
func findExpired(tx Tx, log logState, step eventhub.PruneStep) (expiredEvents, error) {
	lastAllowed := log.head
	if !step.Unread {
		const selectFloor = `SELECT coalesce(min(floor), ?) FROM eventhub_consumers`
		floor, _, err := QueryOne(tx, ScanInt, selectFloor, log.head)
		if err != nil {
			return expiredEvents{}, err
		}
		lastAllowed = floor
	}

	const selectOldest = `SELECT seq, time, session FROM eventhub_events
		WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT ?`
	expired := expiredEvents{
		seqs:      span{from: log.pruned + 1},
		bySession: map[string]int64{},
	}
	err := tx.Query(func(row Row) error {
		tooOld := row.Time(1).Before(step.Before)
		tooMany := step.Keep > 0 && log.events-expired.count > step.Keep
		if !tooOld && !tooMany {
			return errEnoughRows
		}
		expired.seqs.to = row.Int(0)
		expired.bySession[row.Text(2)]++
		expired.count++
		return nil
	}, selectOldest, log.pruned, lastAllowed, int64(max(step.Limit, 0)))
	if err != nil && !errors.Is(err, errEnoughRows) {
		return expiredEvents{}, err
	}
	return expired, nil
}

// removeExpired deletes the events, and brings the log's row, the blocks and the
// sessions into line. A session that has no event left goes, with its snapshots.
func removeExpired(tx Tx, expired expiredEvents) error {
	run := statements{tx: tx}
	eventsLeft := map[string]int64{} // by session
	sessions := slices.Collect(maps.Keys(expired.bySession))
	for placeholders, args := range inLists(sessions) {
		run.queueQuery(func(row Row) error {
			id := row.Text(0)
			eventsLeft[id] = row.Int(1) - expired.bySession[id]
			return nil
		}, `SELECT id, events FROM eventhub_sessions WHERE id IN `+placeholders, args...)
	}
	// This is exec and not queue because eventsLeft must be filled before the loop below.
	run.exec(`DELETE FROM eventhub_events WHERE seq BETWEEN ? AND ?`, expired.seqs.from, expired.seqs.to)
	run.queue(`DELETE FROM eventhub_blocks WHERE block < ?`, expired.seqs.to/blockSize)
	run.queue(`UPDATE eventhub_log SET pruned = ?, events = events - ?`, expired.seqs.to, expired.count)
	for id, events := range eventsLeft {
		if events > 0 {
			run.queue(`UPDATE eventhub_sessions SET events = ? WHERE id = ?`, events, id)
		} else {
			run.queue(`DELETE FROM eventhub_sessions WHERE id = ?`, id)
			run.queue(`DELETE FROM eventhub_snapshots WHERE session = ?`, id)
		}
	}
	return run.err
}
