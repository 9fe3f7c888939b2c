package sqlstore

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// Store implements [eventhub.Store] and the optional storage interfaces. The public
// stores embed it, so any other exported method would become part of their API.
// That is why what they need besides is a function that takes a *Store.
//
// A Store has no lock and no goroutine. The database orders its callers, and the
// fields that change after [New] are safe for concurrent use by themselves.
type Store struct {
	db      Database
	dialect Dialect

	// These are the database's transactions for work that depends on which events and
	// effects exist, and so comes after what is staged. The two that read also wait
	// out an outage, so that followers outlast a restart. Writers do their own retrying.
	view         Runner
	lookup       Runner
	updateLog    Runner
	updateOutbox Runner

	// cache is what the last Append left for the next. An Append removes it while
	// using it, so it never has two users.
	cache atomic.Pointer[sessionCache]

	poll          time.Duration
	expectedSince atomic.Pointer[time.Time] // the time of the last ExpectEvents, if any
	newEvents     wake.Signal
	topics        [storage.Topics]wake.Signal
}

// New returns the store in db, whose schema must be current before the store is
// used. Wait looks for other processes' events at the interval poll.
func New(db Database, dialect Dialect, poll time.Duration) *Store {
	return &Store{
		db:           db,
		dialect:      dialect,
		view:         db.RetryOutages(db.AfterStaged(db.View)),
		lookup:       db.RetryOutages(db.AfterStaged(db.Lookup)),
		updateLog:    db.AfterStaged(db.UpdateLog),
		updateOutbox: db.AfterStaged(db.UpdateRecords),
		poll:         poll,
	}
}

// Transact runs f in a transaction and returns its result. Beside an error it
// returns the zero value, whatever f returned.
func Transact[T any](ctx context.Context, run Runner, f func(Tx) (T, error)) (T, error) {
	var result T
	err := run(ctx, func(tx Tx) error {
		var err error
		result, err = f(tx)
		return err
	})
	if err != nil {
		var zero T
		return zero, err
	}
	return result, nil
}
