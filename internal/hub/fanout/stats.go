package fanout

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"
)

// Stats are the counts of one reader. Package eventhub converts them to its
// SubscriberStats, so the two must have the same fields.
type Stats struct {
	Name string
	// Delivered counts the items handled without error, Failed those with one, and
	// Skipped those lost to a full backlog or an abort.
	Delivered, Failed, Skipped int64
	// Backlog counts the items not yet handled, claimed ones included. BacklogBytes
	// is the size of the unclaimed ones, to which the limit applies.
	Backlog, BacklogBytes int64
	// StuckFor is how long the reader has been on its present item, or 0 if it is
	// not busy. It may be too low by one tick of the watchdog.
	StuckFor time.Duration
}

// Outcomes are the counts that a reader's user keeps, because the bus cannot know
// them. The bus only reads them, for [Stats]. An item that is handled and not
// counted here was delivered, so the usual case costs nothing.
type Outcomes struct {
	// Failed counts the claimed items whose handling failed, and Ignored those that
	// the user did not want after all.
	Failed, Ignored atomic.Int64
	// Some work reaches a user directly and not through the queue, as commits reach the
	// store subscriber. DirectPending counts what is unfinished of that, and
	// DirectDelivered what has been delivered.
	DirectPending, DirectDelivered atomic.Int64
}

// counts accounts for the items that a reader's position has passed. Each of them
// was either claimed or skipped. The bus's lock guards it.
type counts struct {
	start      int64 // The position at which the reader was attached.
	skipped    int64 // The items that the policy Skip moved it past.
	unreported int64 // The skipped items that no batch has told of yet.
	acked      int64 // The claimed items that it has acknowledged.
	delivered  int64 // The items known to have been delivered. It never falls.
}

// claimed returns how many items r has claimed since it was attached.
func (r *Reader[T]) claimed() int64 {
	return r.position.load() - r.counts.start - r.counts.skipped
}

// countDelivered updates the count of delivered items, given how many have been
// handled. Failed and Ignored may already include later items, so the difference
// can be too low for a while, and must not lower the count.
func (r *Reader[T]) countDelivered(handled int64) {
	r.counts.delivered = max(r.counts.delivered, handled-r.Failed.Load()-r.Ignored.Load())
}

// Stats returns how many items the bus has accepted, and the counts of its
// readers, oldest reader first.
func (b *Bus[T]) Stats() (sent int64, readers []Stats) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.sent, b.statsOf(b.readers.slice())
}

// statsOf sorts readers, oldest first, and returns their counts.
func (b *Bus[T]) statsOf(readers []*Reader[T]) []Stats {
	slices.SortFunc(readers, func(x, y *Reader[T]) int { return cmp.Compare(x.number, y.number) })
	now := time.Since(b.epoch)
	stats := make([]Stats, len(readers))
	for i, r := range readers {
		stats[i] = r.stats(now)
	}
	return stats
}

// Stats returns the counts of r.
func (r *Reader[T]) Stats() Stats {
	r.bus.mu.Lock()
	defer r.bus.mu.Unlock()
	return r.stats(time.Since(r.bus.epoch))
}

// stats returns the counts of r. The time now counts from the bus's epoch.
func (r *Reader[T]) stats(now time.Duration) Stats {
	var stuckFor time.Duration
	handled := r.counts.acked
	if r.isBusy() {
		stuckFor = r.watch.sample(now, r.claimed())
		if !r.options.Batched {
			// It claims one item at a time, so it is done with all but the last.
			handled = max(handled, r.claimed()-1)
		}
	}
	r.countDelivered(handled)

	queued := r.queue.count - r.counts.start
	return Stats{
		Name:         r.options.Name,
		Delivered:    r.counts.delivered + r.DirectDelivered.Load(),
		Failed:       r.Failed.Load(),
		Skipped:      r.counts.skipped + r.ending.dropped,
		Backlog:      queued - r.counts.skipped - handled + r.DirectPending.Load(),
		BacklogBytes: r.queue.bytes - r.offset(),
		StuckFor:     stuckFor,
	}
}
