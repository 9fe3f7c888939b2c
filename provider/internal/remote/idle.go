package remote

import (
	"errors"
	"io"
	"time"
)

// errStalled is the cause with which a call's context is cancelled when the server has
// sent nothing for too long.
var errStalled = errors.New("stalled")

// idleReader reads the body of a response under a timeout for each read. The timer is
// stopped between reads, so a caller that is slow to take its events is not mistaken
// for a silent server.
//
// Only the goroutine of the call uses the fields. The timer's function runs on another
// goroutine, and does nothing but cancel the call's context, which ends a blocked read.
type idleReader struct {
	body    io.Reader
	timer   *time.Timer
	timeout time.Duration
	// err is the first error of the body, which every later read returns too. A
	// bufio.Reader reports an error only once, and it may report it to a peek.
	err error
}

func (r *idleReader) Read(p []byte) (int, error) {
	if r.err != nil {
		return 0, r.err
	}
	r.timer.Reset(r.timeout)
	n, err := r.body.Read(p)
	r.timer.Stop()
	r.err = err
	return n, err
}
