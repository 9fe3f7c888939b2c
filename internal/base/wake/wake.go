// Package wake tells waiters that something may have changed, or that it is time.
package wake

import "sync"

// Signal wakes any number of waiters at once. Its zero value is ready for use, and
// it is safe for concurrent use.
type Signal struct {
	mu   sync.Mutex
	next chan struct{} // Nil if nobody has called Next since the last Notify.
}

// Next returns a channel that the next Notify closes. A waiter that calls Next
// before it checks what it is waiting for cannot miss a change.
func (s *Signal) Next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

// Notify closes the channel that Next has returned, if any. It never waits.
func (s *Signal) Notify() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}

// Poke wakes the one goroutine that receives from c, which must have a buffer of
// one. It never waits: pokes that come before the receiver is ready count as one.
func Poke(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// IsClosed reports whether c, on which nothing is ever sent, has been closed. A nil
// channel has not.
func IsClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
