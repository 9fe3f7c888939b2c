package persist

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// writeBatch stores or rejects every entry of the batch, for however long that
// takes. It returns an error only if the writer's context ends first. The package
// comment describes each kind of failure.
func (w *Writer[T, E, R]) writeBatch() error {
	b := &w.batch
	for !b.allResolved() {
		if err := w.ctx.Err(); err != nil {
			return err
		}
		part := b.nextPart(b.partSize)
		receipts, err := w.appendPart(part)
		refused := errors.Is(err, w.log.Refused)
		switch {
		case err == nil:
			w.resolveStored(receipts)
			b.doublePartSize()
		case refused && b.canSplit(part):
			// The store does not say which entry it refuses, and the rest must not be lost.
			b.halvePartSize(part)
		case refused, errors.Is(err, fanout.ErrClosed):
			w.resolveRejected(part, err)
		default:
			w.awaitRetry(err)
		}
	}
	return nil
}

// appendPart makes one attempt to store part. Without an error, there is a receipt
// for each entry.
func (w *Writer[T, E, R]) appendPart(part []E) ([]R, error) {
	began := time.Now()
	receipts, err := w.log.Append(w.ctx, part)
	w.lastWrite.took = time.Since(began)
	if err != nil {
		return nil, err
	}
	if len(receipts) != len(part) {
		return nil, fmt.Errorf("the store gave %d receipts for %d events", len(receipts), len(part))
	}
	return receipts, nil
}

// resolveStored moves the batch past a part that has been stored, and gives the
// commits in it their receipts. It also ends any outage.
func (w *Writer[T, E, R]) resolveStored(receipts []R) {
	w.failures = 0
	w.mu.Lock()
	w.outage = nil
	w.lastWrite.waiting = len(w.waiting)
	w.mu.Unlock()

	b := &w.batch
	for _, receipt := range receipts {
		if c := b.commitAt(b.resolved); c != nil {
			w.reader.DirectPending.Add(-1)
			w.reader.DirectDelivered.Add(1)
			c.Done(receipt, b.retried, nil)
		}
		b.resolved++
	}
}

// resolveRejected moves the batch past a part that will never be stored. Its
// commits fail with err, and its published entries are lost.
func (w *Writer[T, E, R]) resolveRejected(part []E, err error) {
	b := &w.batch
	for _, entry := range part {
		c := b.commitAt(b.resolved)
		b.resolved++
		if c != nil {
			w.failCommit(c, err)
			continue
		}
		w.reader.Failed.Add(1)
		w.recordLoss(1, err)
		w.log.Failed(entry, err)
	}
}

// awaitRetry reports a transient error, or a panic on the writer's goroutine, and
// waits until the next attempt is due or the writer's context ends.
func (w *Writer[T, E, R]) awaitRetry(err error) {
	// Only a panic outside the store can leave nothing to retry.
	if w.ctx.Err() != nil || w.batch.allResolved() {
		return
	}
	w.failures++
	w.batch.retried = true
	w.setOutage(err)

	// No error is permanent here, so Wait fails only if the context ends, which
	// writeBatch sees for itself.
	policy := retry.Policy{Report: w.reportRetry}
	_ = policy.Wait(w.ctx, w.failures, err)
}

// reportRetry reports a failed attempt under the first entry that it tried to store.
func (w *Writer[T, E, R]) reportRetry(_ context.Context, failure retry.Failure) {
	first := w.batch.entries[w.batch.resolved]
	delay := failure.Delay.Round(time.Millisecond)
	w.log.Failed(first, fmt.Errorf("attempt %d, trying again in %s: %w", failure.Count, delay, failure.Err))
}
