package persist

import (
	"runtime"
	"slices"
	"time"
)

// A batch stops growing at these bounds, so that other writers of the store get
// their turn. Both apply to its published entries. Its commits have maxBatchBytes
// to themselves.
const (
	maxBatchEntries = 8192
	maxBatchBytes   = 8 << 20
)

// yieldToCommitters stops after so many yields, or after this fraction of the time
// that the last write took.
const (
	maxYields        = 256
	yieldTimeDivisor = 4
)

// noWait is a closed channel. As the cancel of a read, it makes the read return
// only what is queued already.
var noWait = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// lastWrite is what yieldToCommitters needs to know about the last call of the store.
type lastWrite struct {
	took time.Duration
	// waiting is the number of commits that were waiting when a write last succeeded.
	waiting int
}

// gatherBatch replaces the batch, which must be resolved, with the next one. It
// waits until there may be work, so the new batch can be empty. It returns an
// error if the reader has ended.
func (w *Writer[T, E, R]) gatherBatch() error {
	w.yieldToCommitters()
	w.batch.reset()
	if err := w.gatherPublished(); err != nil {
		return err
	}
	w.gatherCommits()
	w.batch.partSize = len(w.batch.entries)
	return nil
}

// gatherPublished waits for a published item or a commit, and then adds the items
// that are queued to the batch.
func (w *Writer[T, E, R]) gatherPublished() error {
	b := &w.batch
	bytes := 0
	// Next acknowledges the last batch, and so lets the flushes that wait for it return.
	items := w.reader.Next(nil, maxBatchEntries)
	for {
		if items.Err != nil {
			return items.Err
		}
		if items.Skipped > 0 {
			cause := w.log.Skipped(items.Skipped)
			w.recordLoss(items.Skipped, cause)
		}
		for i := range items.Slots {
			entry, size := w.log.Entry(&items.Slots[i].Item)
			b.entries = append(b.entries, entry)
			bytes += size
		}
		full := len(b.entries) >= maxBatchEntries || bytes >= maxBatchBytes
		if full || len(items.Slots) == 0 {
			return nil
		}
		items = w.reader.More(noWait, maxBatchEntries-len(b.entries))
	}
}

// gatherCommits moves waiting commits to the batch. It leaves those that would
// overtake a published item which is still queued, and those that do not fit.
func (w *Writer[T, E, R]) gatherCommits() {
	gatheredUpTo, _ := w.reader.Span()
	bytes := 0
	include := false

	w.mu.Lock()
	kept := w.waiting[:0]
	for _, c := range w.waiting {
		// A joined commit goes wherever the one before it went.
		if !c.Joined {
			include = c.after <= gatheredUpTo && bytes < maxBatchBytes
		}
		if include {
			w.batch.addCommit(c)
			bytes += c.Size
		} else {
			kept = append(kept, c)
		}
	}
	clear(w.waiting[len(kept):]) // Let the gathered commits be collected later.
	w.waiting = kept
	w.mu.Unlock()

	if len(kept) > 0 {
		w.reader.Poke() // The next gathering must not sleep while they wait.
	}
}

// yieldToCommitters lets the callers run whose commits the last batch held. Most
// commit again at once, and would otherwise miss the next write by microseconds,
// which would halve every batch. It never sleeps, and gives up after a small part
// of the time that the write took.
func (w *Writer[T, E, R]) yieldToCommitters() {
	commits := w.batch.commits
	if !fromSeveralCallers(commits) {
		return // A lone caller has nobody to share a write with.
	}
	expected := w.lastWrite.waiting + len(commits)
	began := time.Now()
	for range maxYields {
		if time.Since(began) >= w.lastWrite.took/yieldTimeDivisor {
			return
		}
		runtime.Gosched()

		w.mu.Lock()
		waiting := len(w.waiting)
		w.mu.Unlock()
		if waiting >= expected {
			return
		}
	}
}

// fromSeveralCallers reports whether commits came from more than one Submit.
func fromSeveralCallers[E, R any](commits []*Commit[E, R]) bool {
	if len(commits) < 2 {
		return false
	}
	return slices.ContainsFunc(commits[1:], func(c *Commit[E, R]) bool { return !c.Joined })
}
