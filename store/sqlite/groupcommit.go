package sqlite

import (
	"context"
	"slices"
	"sync"

	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// groupCommitter lets small changes that wait together share a transaction, and so
// one sync of the disk.
//
// At most one goroutine commits at a time. It is started by the first change to be
// queued, and ends when it finds the queue empty. A change leaves the queue exactly
// once: its caller withdraws it, and it never runs, or that goroutine dequeues it and
// later closes its done channel.
type groupCommitter struct {
	update sqlstore.Runner

	mu      sync.Mutex
	queue   []*queuedChange
	running bool // the goroutine exists, and will look at the queue again
}

// queuedChange is one caller's change. Once it is dequeued, err belongs to the
// committing goroutine until done is closed.
type queuedChange struct {
	apply func(sqlstore.Tx) error
	err   error
	done  chan struct{}
}

// commit makes a change durably. If it returns because ctx has ended, the change has
// not been made.
func (g *groupCommitter) commit(ctx context.Context, apply func(sqlstore.Tx) error) error {
	change := &queuedChange{apply: apply, done: make(chan struct{})}
	g.mu.Lock()
	g.queue = append(g.queue, change)
	if !g.running {
		g.running = true
		go g.run(context.WithoutCancel(ctx)) // it serves other callers too
	}
	g.mu.Unlock()

	select {
	case <-change.done:
	case <-ctx.Done():
		if g.withdraw(change) {
			return context.Cause(ctx)
		}
		<-change.done // its transaction has the database's lock, so this wait is short
	}
	return change.err
}

// withdraw removes a change from the queue, and reports whether it was still there.
func (g *groupCommitter) withdraw(change *queuedChange) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	i := slices.Index(g.queue, change)
	if i < 0 {
		return false
	}
	g.queue = slices.Delete(g.queue, i, i+1)
	return true
}

func (g *groupCommitter) dequeueAll() []*queuedChange {
	g.mu.Lock()
	defer g.mu.Unlock()
	batch := g.queue
	g.queue = nil
	return batch
}

// run commits batches until the queue is empty.
func (g *groupCommitter) run(ctx context.Context) {
	for {
		batch, err := g.commitBatch(ctx)

		g.mu.Lock()
		more := len(g.queue) > 0
		g.running = more
		g.mu.Unlock()

		for _, change := range batch {
			if err != nil {
				change.err = err
			}
			close(change.done)
		}
		if !more {
			return
		}
	}
}

// commitBatch applies all queued changes in one transaction, and returns them. A change
// that refuses keeps its own error and spoils nothing for the others. Any other error
// is returned, and is that of the whole batch.
func (g *groupCommitter) commitBatch(ctx context.Context) ([]*queuedChange, error) {
	var batch []*queuedChange
	began := false
	err := g.update(ctx, func(tx sqlstore.Tx) error {
		// The changes stay queued until now, so that their callers can give up while
		// somebody else has the database locked.
		batch = g.dequeueAll()
		began = true
		for _, change := range batch {
			change.err = change.apply(tx)
			if change.err != nil && !sqlstore.IsRefusal(change.err) {
				return change.err
			}
		}
		return nil
	})
	if !began {
		batch = g.dequeueAll()
	}
	return batch, err
}
