package wake

import "time"

// Alarm stands in for a [time.Timer] that may be due before anyone waits for it.
// It belongs to one goroutine, and its zero value never rings.
//
// Under testing/synctest the runtime fires such a timer on the goroutine that
// looks at it, and with -race two of those at once crash the race detector, whose
// state all timers of a bubble share (Go 1.26). A function timer that lies in the
// future is always fired by the bubble's own scheduler.
type Alarm struct {
	rung  chan struct{}
	timer *time.Timer
}

// Set makes the alarm ring once, after d, and takes back any earlier ring.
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

// PokeAfter pokes c after d, and returns the timer that will do so. If d is over
// it pokes at once and returns nil, for the reason that [Alarm] gives.
func PokeAfter(c chan<- struct{}, d time.Duration) *time.Timer {
	if d <= 0 {
		Poke(c)
		return nil
	}
	return time.AfterFunc(d, func() { Poke(c) })
}
