// Package persist is the store subscriber. It writes whatever has queued as one
// batch, with no timer, and holds on to it for as long as the store fails.
package persist

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// A batch stops growing at either bound, so that other writers get their turn.
const (
	batchEntries = 8192
	batchBytes   = 8 << 20
)

// Log connects a Writer to a store. Items of type T come from the bus, are stored
// as entries of type E, and get receipts of type R.
type Log[T, E, R any] struct {
	Entry  func(*T) (entry E, size int)
	Append func(context.Context, []E) ([]R, error)
	// Refused matches the error of a batch with an entry that no retry could store.
	Refused error
	// Failed is told of each failed attempt, and of each published entry given up on.
	Failed  func(first E, err error)
	Skipped func(count int64) error
}

// Commit is an entry that somebody waits for.
type Commit[E, R any] struct {
	Entry E
	Size  int
	// Joined ties it to the commit submitted before it: both are stored, or neither.
	Joined bool
	// Done runs on the writer's goroutine, once. If retried is set, an attempt
	// that reported failure may have stored the entry.
	Done func(receipt R, retried bool, err error)

	after int64 // the published items that must be stored first
}

// Writer owns the goroutine that writes to the store.
type Writer[T, E, R any] struct {
	log    Log[T, E, R]
	reader *fanout.Reader[T]
	ctx    context.Context

	// The batch in hand lives here, where it outlasts a Goexit in the store.
	entries  []E // the published ones, then those of commits
	commits  []*Commit[E, R]
	written  int // entries stored or given up on
	attempt  int // entries to try at once
	failures int
	retried  bool
	took     time.Duration // by the last write
	passedBy int           // commits that came during it

	mu       sync.Mutex
	waiting  []*Commit[E, R]
	stopped  bool
	outage   error
	lost     int64
	lastLoss error
	told     int64 // losses that a finished Flush has returned
}

// Start writes the items of reader, which must be batched, until it ends.
// Ending ctx gives up the batch in hand.
func Start[T, E, R any](ctx context.Context, reader *fanout.Reader[T], log Log[T, E, R]) *Writer[T, E, R] {
	w := &Writer[T, E, R]{log: log, reader: reader, ctx: ctx}
	guard.Go(w.run, w.pause)
	return w
}

// Submit queues commits, side by side, behind everything published so far.
func (w *Writer[T, E, R]) Submit(commits ...*Commit[E, R]) {
	_, commits[0].after = w.reader.Span()
	w.reader.Bypassing.Add(int64(len(commits)))
	w.mu.Lock()
	stopped := w.stopped
	if !stopped {
		w.waiting = append(w.waiting, commits...)
	}
	w.mu.Unlock()
	for i := 0; stopped && i < len(commits); i++ {
		w.fail(commits[i], fanout.ErrClosed)
	}
	w.reader.Poke()
}

// Withdraw takes back the commits of one Submit, unless the store may have seen them.
func (w *Writer[T, E, R]) Withdraw(commits ...*Commit[E, R]) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := slices.Index(w.waiting, commits[0])
	if i >= 0 {
		w.waiting = slices.Delete(w.waiting, i, i+len(commits))
		w.reader.Bypassing.Add(-int64(len(commits)))
	}
	return i >= 0
}

func (w *Writer[T, E, R]) fail(c *Commit[E, R], err error) {
	var none R
	w.reader.Bypassing.Add(-1)
	c.Done(none, false, err)
}

// Explain adds the store's error to err while the store is failing.
func (w *Writer[T, E, R]) Explain(err error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.outage == nil {
		return err
	}
	return fmt.Errorf("%w; the store is failing: %w", err, w.outage)
}

// Watch starts a flush. The function that it returns ends it, with an error if
// published entries were lost that no flush had returned before this one began.
func (w *Writer[T, E, R]) Watch() (losses func() error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	before := w.told
	return func() error {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.told = w.lost; w.lost == before {
			return nil
		}
		return &lossError{w.lost - before, w.log.Refused, w.lastLoss}
	}
}

type lossError struct {
	count         int64
	refused, last error
}

func (e *lossError) Error() string {
	return fmt.Sprintf("eventhub: %d published events did not reach the log; the last cause: %v", e.count, e.last)
}

func (e *lossError) Unwrap() []error { return []error{e.refused, e.last} }

func (w *Writer[T, E, R]) lose(count int64, cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lost += count
	w.lastLoss = cause
}

func (w *Writer[T, E, R]) run() {
	w.reader.Bind()
	for w.write() {
		if !w.gather() {
			break
		}
	}
	w.mu.Lock()
	w.stopped = true
	unwritten := w.commits[max(w.written-w.published(), 0):]
	waiting := w.waiting
	w.waiting = nil
	w.mu.Unlock()
	for _, c := range slices.Concat(unwritten, waiting) {
		w.fail(c, w.Explain(fanout.ErrClosed))
	}
	w.reader.Release()
}

func (w *Writer[T, E, R]) published() int { return len(w.entries) - len(w.commits) }

// gather waits for the next batch, and returns false if there will be none.
func (w *Writer[T, E, R]) gather() bool {
	w.awaitReturns()
	clear(w.entries)
	clear(w.commits)
	w.entries, w.commits, w.written, w.retried = w.entries[:0], w.commits[:0], 0, false

	bytes := 0
	for batch := w.reader.Next(nil, batchEntries); ; batch = w.reader.More(noWait, batchEntries-len(w.entries)) {
		if batch.Err != nil {
			return false
		}
		if batch.Skipped > 0 {
			w.lose(batch.Skipped, w.log.Skipped(batch.Skipped))
		}
		for i := range batch.Slots {
			entry, size := w.log.Entry(&batch.Slots[i].Item)
			w.entries, bytes = append(w.entries, entry), bytes+size
		}
		if len(batch.Slots) == 0 || len(w.entries) >= batchEntries || bytes >= batchBytes {
			break
		}
	}
	w.takeCommits()
	w.attempt = len(w.entries)
	return true
}

// awaitReturns gives the callers that a write has just released their turn to run.
// Most commit again at once, and would otherwise miss the next write by
// microseconds and halve every batch. It never sleeps, and gives up after a
// small part of the time that the write took.
func (w *Writer[T, E, R]) awaitReturns() {
	const turns = 256
	began, released := time.Now(), len(w.commits)
	several := released > 1 && slices.ContainsFunc(w.commits[1:], func(c *Commit[E, R]) bool { return !c.Joined })
	for turn := 0; several && turn < turns && time.Since(began) < w.took/4; turn++ {
		runtime.Gosched()
		w.mu.Lock()
		enough := len(w.waiting) >= w.passedBy+released
		w.mu.Unlock()
		if enough {
			return
		}
	}
}

var noWait = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

func (w *Writer[T, E, R]) takeCommits() {
	position, _ := w.reader.Span()
	bytes, take := 0, false
	w.mu.Lock()
	w.waiting = slices.DeleteFunc(w.waiting, func(c *Commit[E, R]) bool {
		if !c.Joined {
			take = c.after <= position && bytes < batchBytes
		}
		if take {
			w.entries, w.commits, bytes = append(w.entries, c.Entry), append(w.commits, c), bytes+c.Size
		}
		return take
	})
	left := len(w.waiting)
	w.mu.Unlock()
	if left > 0 {
		w.reader.Poke()
	}
}

// write stores the batch, and returns false if it had to give up. It finds an
// entry that the store refuses by halving what it tries at once.
func (w *Writer[T, E, R]) write() bool {
	for w.written < len(w.entries) {
		if w.ctx.Err() != nil {
			return false
		}
		part := w.next(w.attempt)
		began := time.Now()
		receipts, err := w.log.Append(w.ctx, part)
		w.took = time.Since(began)
		if err == nil && len(receipts) != len(part) {
			err = fmt.Errorf("the store gave %d receipts for %d events", len(receipts), len(part))
		}
		switch refused := errors.Is(err, w.log.Refused); {
		case err == nil:
			w.settle(receipts)
			w.attempt = min(2*w.attempt, len(w.entries))
		case refused && len(part) > len(w.next(1)):
			w.attempt = max(min(w.attempt, len(part))/2, 1)
		case refused, errors.Is(err, fanout.ErrClosed):
			w.giveUp(part, err)
		default:
			w.pause(err)
		}
	}
	return true
}

// next returns up to count unwritten entries, and all that are joined to them.
func (w *Writer[T, E, R]) next(count int) []E {
	end := min(w.written+count, len(w.entries))
	for end > w.published() && end < len(w.entries) && w.commits[end-w.published()].Joined {
		end++
	}
	return w.entries[w.written:end]
}

func (w *Writer[T, E, R]) settle(receipts []R) {
	w.mu.Lock()
	w.failures, w.outage, w.passedBy = 0, nil, len(w.waiting)
	w.mu.Unlock()
	for _, receipt := range receipts {
		if i := w.written - w.published(); i >= 0 {
			w.reader.Bypassing.Add(-1)
			w.reader.Bypassed.Add(1)
			w.commits[i].Done(receipt, w.retried, nil)
		}
		w.written++
	}
}

func (w *Writer[T, E, R]) giveUp(part []E, err error) {
	for _, entry := range part {
		w.written++
		if i := w.written - 1 - w.published(); i >= 0 {
			w.fail(w.commits[i], err)
			continue
		}
		w.reader.Failed.Add(1)
		w.lose(1, err)
		w.log.Failed(entry, err)
	}
}

// pause reports a failed attempt and waits until the next is due.
func (w *Writer[T, E, R]) pause(err error) {
	if w.ctx.Err() != nil || w.written == len(w.entries) {
		return
	}
	w.failures++
	w.retried = true
	w.setOutage(err)
	delay := backoff.Delay(w.failures, 10*time.Millisecond, 5*time.Second)
	w.log.Failed(w.entries[w.written], fmt.Errorf("attempt %d, trying again in %s: %w", w.failures, delay.Round(time.Millisecond), err))
	_ = backoff.Sleep(w.ctx, delay) // write looks at the context
}

func (w *Writer[T, E, R]) setOutage(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.outage = err
}
