package postgres

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// These bound the interval at which the watcher asks about open transactions.
const (
	minWatchInterval = 500 * time.Microsecond
	maxWatchInterval = 20 * time.Millisecond
)

// watchRetry spaces the watcher's attempts after a failure. It reports nothing, since
// the store's callers get the same error.
var watchRetry = retry.Policy{MaxDelay: time.Second}

// txWatcher polls for the end of the application's transactions, and then settles what
// they staged. A NOTIFY within them would tell as much, but would make the application's
// commits queue for one lock. If this node dies first, the next read on any other node
// settles the rows.
//
// Any goroutine may add a transaction. Only the watcher's own removes one, and only
// after it has ended and its rows are settled.
type txWatcher struct {
	db      *database
	settler *settler
	added   chan struct{} // poked by watch

	mu         sync.Mutex
	open       map[int64]struct{} // by transaction ID
	lastStaged time.Time          // when one of them last staged something
}

// startWatcher starts a watcher that runs until the database is closed.
func startWatcher(db *database, settler *settler) *txWatcher {
	w := &txWatcher{
		db:      db,
		settler: settler,
		added:   make(chan struct{}, 1),
		open:    map[int64]struct{}{},
	}
	db.background.Go(func() { w.run(db.lifetime) })
	return w
}

// watch says that a transaction has just staged something.
func (w *txWatcher) watch(txID int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open[txID] = struct{}{}
	w.lastStaged = time.Now()
	wake.Poke(w.added)
}

func (w *txWatcher) run(ctx context.Context) {
	failures := 0
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-w.nextPoll():
		case <-w.added:
			_ = backoff.Sleep(ctx, minWatchInterval) // the transaction needs a moment to commit
		}
		err := w.settleEnded(ctx)
		if err == nil {
			failures = 0
			continue
		}
		failures++
		if watchRetry.Wait(ctx, failures, err) != nil {
			return
		}
	}
}

// nextPoll returns a channel that is ready when it is time to ask again, or nil if no
// transaction is open. Most commit at once, so the first polls are the closest together.
func (w *txWatcher) nextPoll() <-chan time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.open) == 0 {
		return nil
	}
	interval := max(time.Since(w.lastStaged)/4, minWatchInterval)
	return time.After(min(interval, maxWatchInterval))
}

// settleEnded settles the staged rows if a transaction has ended, and then forgets
// the transactions that had.
func (w *txWatcher) settleEnded(ctx context.Context) error {
	ended, err := w.findEnded(ctx)
	if err != nil || len(ended) == 0 {
		return err
	}
	if err := w.settler.settle(ctx); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, txID := range ended {
		delete(w.open, txID)
	}
	return nil
}

// findEnded returns the watched transactions that have been committed or rolled back.
func (w *txWatcher) findEnded(ctx context.Context) ([]int64, error) {
	const query = `SELECT id FROM unnest(?::bigint[]) id
		WHERE pg_visible_in_snapshot(id::text::xid8, pg_current_snapshot())`
	open := w.openAsArray()
	var ended []int64
	err := w.db.Lookup(ctx, func(tx sqlstore.Tx) error {
		return tx.Query(func(row sqlstore.Row) error {
			ended = append(ended, row.Int(0))
			return nil
		}, query, open)
	})
	return ended, err
}

// openAsArray returns the IDs of the watched transactions as the text of an SQL array.
func (w *txWatcher) openAsArray() string {
	var ids []string
	w.mu.Lock()
	for txID := range w.open {
		ids = append(ids, strconv.FormatInt(txID, 10))
	}
	w.mu.Unlock()
	return "{" + strings.Join(ids, ",") + "}"
}
