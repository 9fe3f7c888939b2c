package fanout

import (
	"time"

	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// The watchdog ticks several times within a bus's stuckAfter, within these bounds.
const (
	ticksPerStuckAfter = 4
	minTick            = time.Millisecond
	maxTick            = 100 * time.Millisecond
)

// watchdog is the timer that looks for stuck readers. It is set again only while
// some busy reader has not been reported, so an idle bus has no timer running.
// The bus's lock guards it.
type watchdog struct {
	timer *time.Timer // Nil until it is first needed.
	armed bool        // The timer has been set, and checkStuck has not run since.
}

// stuckWatch tells how long a busy reader has been on one item. The bus's lock
// guards it.
//
// Reading the clock for each item would cost more than delivering it. So the clock
// is read once a batch, and after that the reader is sampled: if its count of
// claimed items has not changed between two samples, it is still on the same item.
type stuckWatch struct {
	since    time.Duration // When the present item was first seen, from the bus's epoch.
	claimed  int64         // The reader's count of claimed items at that time.
	reported bool          // The watchdog has found the reader stuck on this item.
}

// sample returns how long the reader has been on its present item, given the time
// and its count of claimed items.
func (w *stuckWatch) sample(now time.Duration, claimed int64) time.Duration {
	if claimed != w.claimed {
		*w = stuckWatch{since: now, claimed: claimed}
	}
	return now - w.since
}

// markBusy puts r on the busy list, and starts timing its work.
func (r *Reader[T]) markBusy() {
	if wake.IsClosed(r.done) {
		return // It has been released, and nothing would take it off the list again.
	}
	b := r.bus
	b.busy.add(r)
	r.watch = stuckWatch{since: time.Since(b.epoch), claimed: r.claimed()}
	if !b.watchdog.armed && b.stuckAfter > 0 && b.state != closed {
		b.armWatchdog()
	}
}

// armWatchdog makes checkStuck run after one tick.
func (b *Bus[T]) armWatchdog() {
	b.watchdog.armed = true
	tick := min(max(b.stuckAfter/ticksPerStuckAfter, minTick), maxTick)
	if b.watchdog.timer == nil {
		b.watchdog.timer = time.AfterFunc(tick, b.checkStuck)
	} else {
		b.watchdog.timer.Reset(tick)
	}
}

// stop cancels the next tick. It is for a bus that has closed.
func (w *watchdog) stop() {
	if w.timer != nil {
		w.timer.Stop()
	}
}

// checkStuck is one tick of the watchdog. It takes the lock, and calls OnStuck
// after releasing it, because that may use the bus.
func (b *Bus[T]) checkStuck() {
	var reports []func()
	keepWatching := false

	b.mu.Lock()
	now := time.Since(b.epoch)
	for r := b.busy.first; r != nil; r = r.link.next {
		took := r.watch.sample(now, r.claimed())
		if r.watch.reported {
			continue
		}
		if took < b.stuckAfter {
			keepWatching = true
			continue
		}
		r.watch.reported = true
		if r.options.OnStuck != nil {
			reports = append(reports, func() { r.options.OnStuck(took) })
		}
		// The timer may stop now. Freezing sends the reader through markBusy for
		// its next item, and that sets the timer again.
		r.position.freeze()
	}
	b.watchdog.armed = false
	if keepWatching && b.state != closed {
		b.armWatchdog()
	}
	b.mu.Unlock()

	for _, report := range reports {
		report()
	}
}
