package sqlstore

import (
	"context"
	"errors"

	"github.com/eventhub-go/eventhub"
)

// logState is the one row of eventhub_log.
type logState struct {
	id     uint64 // names the log in its cursors, and is never zero
	head   int64  // the last seq ever given out
	pruned int64  // the last seq that retention removed
	events int64  // how many events the log has
}

const selectLog = `SELECT id, head, pruned, events FROM eventhub_log`

var errNoLogRow = errors.New("eventhub: the table eventhub_log has lost its row; restore the database from a backup")

// scanLog reads the row of selectLog.
func scanLog(row Row) logState {
	return logState{
		id:     uint64(row.Int(0)),
		head:   row.Int(1),
		pruned: row.Int(2),
		events: row.Int(3),
	}
}

func (l logState) cursor(seq int64) eventhub.Cursor { return eventhub.NewCursor(l.id, seq) }

// plus returns the state after n more events. n may be negative.
func (l logState) plus(n int64) logState {
	l.head += n
	l.events += n
	return l
}

// Head implements [eventhub.Store].
func (s *Store) Head(ctx context.Context) (eventhub.Cursor, error) {
	return Transact(ctx, s.lookup, func(tx Tx) (eventhub.Cursor, error) {
		log, err := readLog(tx)
		return log.cursor(log.head), err
	})
}

func readLog(tx Tx) (logState, error) {
	log, found, err := QueryOne(tx, scanLog, selectLog)
	if err != nil {
		return logState{}, err
	}
	if !found {
		return logState{}, errNoLogRow
	}
	return log, nil
}

// LockLog queues the statement that locks the log's row until the transaction ends.
// A transaction takes this lock before any other.
func LockLog(tx Tx) error { return reserveSeqs(tx, 0) }

// lockAndReadLog locks the log and returns its state.
func lockAndReadLog(tx Tx) (logState, error) {
	if err := LockLog(tx); err != nil {
		return logState{}, err
	}
	return readLog(tx)
}

// reserveSeqs locks the log and counts n more events into it. A negative n gives
// seqs back. The statement has no RETURNING clause, because in SQLite a second
// statement that reads the result costs less.
func reserveSeqs(tx Tx, n int64) error {
	return tx.Queue(nil, `UPDATE eventhub_log SET head = head + ?, events = events + ?`, n, n)
}
