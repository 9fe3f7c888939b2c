package persist

import (
	"slices"

	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// Commit is an entry whose result somebody waits for.
type Commit[E, R any] struct {
	Entry E
	// Size is that of the entry, in bytes.
	Size int
	// Joined ties the commit to the one before it in the same Submit: both are
	// stored, or neither.
	Joined bool
	// Done is given the result, once. It runs on the writer's goroutine or, if that
	// has stopped, within Submit. If retried is set, an attempt that reported failure
	// may have stored the entry, so the receipt may call the entry a repeat of itself.
	Done func(receipt R, retried bool, err error)

	// after is where the reader's queue ended when the commit was submitted. The
	// items before that position must be stored first. A joined commit has no use
	// for it.
	after int64
}

// Submit queues commits, side by side, behind everything published so far. There
// must be at least one, and all but the first must be [Commit.Joined]. If the
// writer has stopped, they fail with [fanout.ErrClosed].
func (w *Writer[T, E, R]) Submit(commits ...*Commit[E, R]) {
	_, queueEnd := w.reader.Span()
	commits[0].after = queueEnd
	w.reader.DirectPending.Add(int64(len(commits)))

	w.mu.Lock()
	stopped := w.stopped
	if !stopped {
		w.waiting = append(w.waiting, commits...)
	}
	w.mu.Unlock()

	if stopped {
		for _, c := range commits {
			w.failCommit(c, fanout.ErrClosed)
		}
	}
	w.reader.Poke()
}

// Withdraw takes back all the commits of one [Writer.Submit], which then get no
// result. It returns false if it is too late: the store may have seen them, and
// they get their results as usual.
func (w *Writer[T, E, R]) Withdraw(commits ...*Commit[E, R]) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := slices.Index(w.waiting, commits[0])
	if i < 0 {
		return false
	}
	w.waiting = slices.Delete(w.waiting, i, i+len(commits))
	w.reader.DirectPending.Add(-int64(len(commits)))
	return true
}

// failCommit gives c an error as its result.
func (w *Writer[T, E, R]) failCommit(c *Commit[E, R], err error) {
	var noReceipt R
	w.reader.DirectPending.Add(-1)
	c.Done(noReceipt, false, err)
}
