package fanout

// condition is a [sync.Cond] whose wait is a channel, and so can be part of a
// select. Unlike a wake.Signal it has no lock of its own: the bus's lock guards it.
// Its zero value is ready for use, and costs nothing while nobody waits.
type condition struct{ waiting chan struct{} }

// next returns a channel that the next broadcast closes.
func (c *condition) next() <-chan struct{} {
	if c.waiting == nil {
		c.waiting = make(chan struct{})
	}
	return c.waiting
}

// broadcast wakes all who wait.
func (c *condition) broadcast() {
	if c.waiting != nil {
		close(c.waiting)
		c.waiting = nil
	}
}
