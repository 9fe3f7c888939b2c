package sqlstore

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// amend makes a small change durably. Where the database has one writer, changes
// that wait together share a transaction, and so one sync of the disk. Hence a
// change that refuses must do so before it has written anything.
func (s *Store) amend(ctx context.Context, change func(Tx) error) error {
	if s.server != nil {
		return s.server.Amend(ctx, change)
	}
	if ctx.Err() != nil {
		return s.db.Update(ctx, change)
	}
	return s.amendments.add(ctx, s.db, change)
}

func isRefusal(err error) bool {
	return errors.Is(err, store.ErrLeaseLost) || errors.Is(err, store.ErrLeaseHeld) || errors.Is(err, storage.ErrNotFound)
}

type amendment struct {
	change func(Tx) error
	err    error
	done   chan struct{}
}

type amendments struct {
	mu      sync.Mutex
	waiting []*amendment
	writing bool
}

func (q *amendments) add(ctx context.Context, db Database, change func(Tx) error) error {
	a := &amendment{change: change, done: make(chan struct{})}
	q.mu.Lock()
	if q.waiting = append(q.waiting, a); !q.writing {
		q.writing = true
		go q.write(context.WithoutCancel(ctx), db)
	}
	q.mu.Unlock()
	select {
	case <-a.done:
	case <-ctx.Done():
		if q.withdraw(a) {
			return context.Cause(ctx)
		}
		<-a.done // it has the database's lock, so this is short
	}
	return a.err
}

func (q *amendments) withdraw(a *amendment) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	before := len(q.waiting)
	q.waiting = slices.DeleteFunc(q.waiting, func(other *amendment) bool { return other == a })
	return len(q.waiting) < before
}

func (q *amendments) take() (batch []*amendment) {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch, q.waiting = q.waiting, nil
	return batch
}

func (q *amendments) write(ctx context.Context, db Database) {
	for more := true; more; {
		var batch []*amendment
		began := false
		err := db.Update(ctx, func(tx Tx) error {
			batch, began = q.take(), true // only now, so that callers can give up while the database is locked
			for _, a := range batch {
				if a.err = a.change(tx); a.err != nil && !isRefusal(a.err) {
					return a.err
				}
			}
			return nil
		})
		if !began {
			batch = q.take()
		}
		q.mu.Lock()
		more = len(q.waiting) > 0
		q.writing = more
		q.mu.Unlock()
		for _, a := range batch {
			if err != nil {
				a.err = err
			}
			close(a.done)
		}
	}
}
