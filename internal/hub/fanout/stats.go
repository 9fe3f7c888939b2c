package fanout

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// Stats are the counts of one reader.
type Stats struct {
	Name                       string
	Delivered, Failed, Skipped int64
	Backlog, BacklogBytes      int64
	StuckFor                   time.Duration
}

// Stats returns how many items the bus has accepted, and its readers, oldest first.
func (b *Bus[T]) Stats() (sent int64, readers []Stats) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.sent, b.statsOf(slices.Collect(maps.Keys(b.readers)))
}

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

func (r *Reader[T]) stats(now time.Duration) Stats {
	s := Stats{Name: r.options.Name, Skipped: r.skipped + r.dropped}
	finished := r.acked
	if r.list == &r.bus.busy {
		if s.StuckFor = r.observe(now); !r.options.Batched {
			finished = max(finished, r.claimed()-1)
		}
	}
	r.countDelivered(finished)
	s.Delivered, s.Failed = r.delivered+r.Bypassed.Load(), r.Failed.Load()
	s.Backlog = r.queue.count - r.start - r.skipped - finished + r.Bypassing.Load()
	s.BacklogBytes = r.queue.bytes - r.offset()
	return s
}

// countDelivered never counts down, though Failed and Ignored may already
// include items that are not finished.
func (r *Reader[T]) countDelivered(finished int64) {
	r.delivered = max(r.delivered, finished-r.Failed.Load()-r.Ignored.Load())
}

// watch tells how long a reader has been on one item. Reading the clock for
// each would cost more than delivering it, so the clock is read once a batch,
// and a timer that runs only while some reader is busy samples the rest.
type watch struct {
	seenAt    time.Duration // since the bus's epoch
	seenClaim int64
	reported  bool
}

func (r *Reader[T]) startWork() {
	b := r.bus
	if isClosed(r.done) {
		return
	}
	b.busy.add(r)
	r.watch = watch{seenAt: time.Since(b.epoch), seenClaim: r.claimed()}
	if !b.watching && b.stuckAfter > 0 && b.state != closed {
		b.startWatchdog()
	}
}

func (r *Reader[T]) observe(now time.Duration) time.Duration {
	if claimed := r.claimed(); claimed != r.seenClaim {
		r.watch = watch{seenAt: now, seenClaim: claimed}
	}
	return now - r.seenAt
}

func (b *Bus[T]) startWatchdog() {
	b.watching = true
	tick := min(max(b.stuckAfter/4, time.Millisecond), 100*time.Millisecond)
	if b.watchdog == nil {
		b.watchdog = time.AfterFunc(tick, b.checkStuck)
	} else {
		b.watchdog.Reset(tick)
	}
}

func (b *Bus[T]) checkStuck() {
	var reports []func()
	b.mu.Lock()
	now, again := time.Since(b.epoch), false
	for r := b.busy.first; r != nil; r = r.after {
		if took := r.observe(now); took >= b.stuckAfter && !r.reported {
			if r.reported = true; r.options.OnStuck != nil {
				reports = append(reports, func() { r.options.OnStuck(took) })
			}
			r.freeze() // its next item then goes through startWork, which sets the timer again
		}
		again = again || !r.reported
	}
	if b.watching = false; again && b.state != closed {
		b.startWatchdog()
	}
	b.mu.Unlock()
	for _, report := range reports {
		report()
	}
}
