package postgres

import (
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// watcher waits for the application's transactions to end, and settles what they
// staged. A NOTIFY within them would tell as much, but would make the application's
// commits queue for one lock. If this node dies first, any other's next poll settles it.
type watcher struct {
	db    *database
	store *sqlstore.Store
	poked chan struct{}

	mu     sync.Mutex
	open   map[int64]struct{} // by transaction ID
	latest time.Time          // when one last staged something
}

func startWatcher(db *database, store *sqlstore.Store) *watcher {
	w := &watcher{db: db, store: store, poked: make(chan struct{}, 1), open: map[int64]struct{}{}}
	db.tasks.Go(w.run)
	return w
}

func (w *watcher) watch(transaction int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open[transaction], w.latest = struct{}{}, time.Now()
	wake.Poke(w.poked)
}

func (w *watcher) run() {
	const soonest, latest = 500 * time.Microsecond, 20 * time.Millisecond
	ctx := w.db.life
	for failures := 0; ctx.Err() == nil; {
		var due <-chan time.Time
		w.mu.Lock()
		if len(w.open) > 0 { // most commit at once, so the first looks are the closest together
			due = time.After(min(max(time.Since(w.latest)/4, soonest), latest))
		}
		w.mu.Unlock()
		select {
		case <-ctx.Done():
		case <-due:
		case <-w.poked:
			_ = backoff.Sleep(ctx, soonest)
		}
		if w.settleEnded() == nil {
			failures = 0
		} else { // the store's callers get the same error
			failures++
			_ = backoff.Sleep(ctx, backoff.Delay(failures, latest, time.Second))
		}
	}
}

func (w *watcher) settleEnded() error {
	var open []string
	w.mu.Lock()
	for transaction := range w.open {
		open = append(open, strconv.FormatInt(transaction, 10))
	}
	w.mu.Unlock()

	var ended []int64
	err := w.db.Glance(w.db.life, func(tx sqlstore.Tx) error {
		return tx.Query(func(row sqlstore.Row) error {
			ended = append(ended, row.Int(0))
			return nil
		}, `SELECT id FROM unnest(?::bigint[]) id WHERE pg_visible_in_snapshot(id::text::xid8, pg_current_snapshot())`, "{"+strings.Join(open, ",")+"}")
	})
	if err == nil && len(ended) > 0 {
		err = sqlstore.Settle(w.db.life, w.store)
	}
	if err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, transaction := range ended {
		delete(w.open, transaction)
	}
	return nil
}
