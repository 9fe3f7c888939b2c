package httpio

import (
	"net/http"
	"sync"
	"time"
)

// finalWriteTimeout is how long a stream that has ended may still take to write.
const finalWriteTimeout = 400 * time.Millisecond

// writeDeadline is the write deadline of a stream's response. Two goroutines set it:
// the handler's, around each write, and the one that runs when the stream's context
// ends.
//
// Once the deadline is final, only setLast changes it. So the handler cannot undo a
// shortened deadline, and a late call of shorten cannot touch a response whose
// handler has returned.
type writeDeadline struct {
	control *http.ResponseController

	mu    sync.Mutex // held around each call of SetWriteDeadline, too
	final bool
}

// set moves the deadline, unless it is final. The zero time means no deadline.
func (d *writeDeadline) set(deadline time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.final {
		return nil
	}
	return d.control.SetWriteDeadline(deadline)
}

// shorten sets a final deadline that is near, which frees a write that is blocked on
// a stalled client.
func (d *writeDeadline) shorten() {
	deadline := time.Now().Add(finalWriteTimeout)
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.final {
		return
	}
	d.final = true
	_ = d.control.SetWriteDeadline(deadline) // without deadlines, nothing can free the write
}

// setLast sets the deadline for the end of the response, which the server writes
// after the handler has returned. It overrides shorten: with thousands of streams,
// that deadline may have passed before this stream got its turn.
func (d *writeDeadline) setLast(timeout time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.final = true
	_ = d.control.SetWriteDeadline(time.Now().Add(timeout))
}
