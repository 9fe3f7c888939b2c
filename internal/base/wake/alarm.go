package wake

import "time"

// Alarm stands in for a [time.Timer] that may be due before anyone waits for it.
// It belongs to one goroutine, and its zero value never rings.
//
// It avoids a crash in Go 1.26. Under testing/synctest, the runtime fires an overdue
// channel timer on the goroutine that receives from it. All timers of a bubble share
// their state in the race detector, so with -race two such firings at once crash it.
// An Alarm uses only function timers that lie in the future, and those are always
// fired by the bubble's own scheduler.
type Alarm struct {
	rung  chan struct{} // Each Set makes a new one, so an earlier timer cannot ring on it.
	timer *time.Timer   // Nil if the alarm is not set, or rang at once.
}

// Set makes the alarm ring once, after d, and discards any earlier setting or ring.
func (a *Alarm) Set(d time.Duration) {
	a.Stop()
	a.rung = make(chan struct{}, 1)
	a.timer = PokeAfter(a.rung, d)
}

// Rung returns the channel on which the latest Set rings.
func (a *Alarm) Rung() <-chan struct{} { return a.rung }

// Stop keeps the alarm from ringing.
func (a *Alarm) Stop() {
	if a.timer != nil {
		a.timer.Stop()
	}
	*a = Alarm{}
}

// PokeAfter pokes c after d, and returns the timer that will do so. If d is not
// positive it pokes at once and returns nil, for the reason that [Alarm] gives.
func PokeAfter(c chan<- struct{}, d time.Duration) *time.Timer {
	if d <= 0 {
		Poke(c)
		return nil
	}
	return time.AfterFunc(d, func() { Poke(c) })
}
