package persist

import (
	"context"
	"slices"
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// Log connects a [Writer] to a store. Items of type T come from the bus, are stored
// as entries of type E, and get receipts of type R. Its functions run on the
// writer's goroutine, with no lock held.
type Log[T, E, R any] struct {
	// Entry converts a published item, and returns its size in bytes.
	Entry func(*T) (entry E, size int)
	// Append stores all of the entries or none, and returns a receipt for each. It
	// must not store an entry again when an attempt is repeated.
	Append func(context.Context, []E) ([]R, error)
	// Refused matches the error of an Append with an entry that no retry could store.
	Refused error
	// Failed is told of each attempt that will be retried, with its first entry, and
	// of each published entry that is rejected.
	Failed func(first E, err error)
	// Skipped is told how many published items were lost to a full backlog. It
	// returns the error to give as the cause of that loss.
	Skipped func(count int64) error
}

// Writer owns the goroutine that writes to the store. Its exported methods are safe
// for concurrent use.
//
// A submitted commit is first in waiting, where it can be withdrawn, and then in
// batch, where it cannot. Unless it is withdrawn it gets exactly one result. Until
// then it counts in the reader's DirectPending, and so in the store's backlog.
type Writer[T, E, R any] struct {
	// Start sets these, and they never change.
	log    Log[T, E, R]
	reader *fanout.Reader[T]
	ctx    context.Context

	// These belong to the writer's goroutine. They are kept here, and not on its
	// stack, so that they outlast a panic or a Goexit in the store.
	batch     batch[E, R]
	failures  int // The transient errors since the last successful write.
	lastWrite lastWrite

	// mu guards the fields below. It is never held during a call of the store, of
	// Commit.Done, or of a method of the reader.
	mu      sync.Mutex
	waiting []*Commit[E, R] // The commits that are in no batch yet, oldest first.
	stopped bool            // The goroutine takes no more commits, so waiting stays empty.
	outage  error           // The last transient error, or nil if a write has succeeded since.
	losses  losses
}

// Start writes the items of reader, which must be [fanout.Options.Batched], until
// the reader ends, and then releases it. Ending ctx makes the writer give up the
// batch that it is writing, and stop.
func Start[T, E, R any](ctx context.Context, reader *fanout.Reader[T], log Log[T, E, R]) *Writer[T, E, R] {
	w := &Writer[T, E, R]{log: log, reader: reader, ctx: ctx}
	guard.Go(w.run, w.awaitRetry)
	return w
}

// run is the writer's goroutine. After a panic or a Goexit it is started again, so
// it begins by writing what is left of the batch. The first time, that is nothing.
func (w *Writer[T, E, R]) run() {
	w.reader.Bind()
	for {
		if err := w.writeBatch(); err != nil {
			break
		}
		if err := w.gatherBatch(); err != nil {
			break
		}
	}
	w.stop()
}

// stop fails every commit that has no result yet, and releases the reader.
func (w *Writer[T, E, R]) stop() {
	w.mu.Lock()
	w.stopped = true
	waiting := w.waiting
	w.waiting = nil
	w.mu.Unlock()

	for _, c := range slices.Concat(w.batch.unresolvedCommits(), waiting) {
		w.failCommit(c, w.Explain(fanout.ErrClosed))
	}
	w.reader.Release()
}
