package httpio

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
)

// HeartbeatHeader tells a client how many milliseconds apart heartbeats are.
const HeartbeatHeader = "Eventhub-Heartbeat"

// The names of the frames that are about the stream itself.
const (
	ControlPrefix = "stream:"
	FrameReset    = ControlPrefix + "reset"   // data: a problem document
	FrameRetry    = ControlPrefix + "retry"   // data: a problem document
	FrameSkipped  = ControlPrefix + "skipped" // data: a Skipped
	FrameEnd      = ControlPrefix + "end"     // data: {}
)

// Skipped is the JSON form of an [eventhub.SkippedError], and converts to one.
type Skipped struct {
	Count int64 `json:"count"`
}

const (
	// writeSize is the most that one write, under one deadline, carries.
	writeSize = 64 << 10
	// lastWrites is how long a stream that has ended may still take to write.
	lastWrites = 400 * time.Millisecond
)

var writeBuffers = sync.Pool{New: func() any { return new(make([]byte, 0, writeSize)) }}

// Stream writes server-sent events, from one goroutine. It holds a buffer only
// between a write and the next Flush. A failed write ends its context.
type Stream struct {
	streams *Streams
	w       http.ResponseWriter
	control *http.ResponseController
	ctx     context.Context
	cancel  context.CancelCauseFunc

	buffer  *[]byte
	started bool
	err     error

	beat     context.Context // ends when a heartbeat is due
	stopBeat context.CancelFunc

	mu    sync.Mutex
	final bool // the write deadline is not to be moved again
}

// OpenStream takes one of the API's streams for a request that httpapi has
// routed. Nothing is sent before the first write or Flush, so the handler can still
// answer otherwise. Close it before the handler returns.
func OpenStream(w http.ResponseWriter, r *http.Request) (*Stream, error) {
	streams, ok := r.Context().Value(streamsKey{}).(*Streams)
	if !ok {
		return nil, errors.New("httpio: the request did not come through httpapi")
	}
	if !canFlush(w) {
		return nil, ErrNoFlush
	}
	s := &Stream{streams: streams, w: w, control: http.NewResponseController(w), stopBeat: func() {}}
	s.ctx, s.cancel = context.WithCancelCause(r.Context())
	if err := streams.add(s); err != nil {
		s.cancel(err)
		return nil, err
	}
	return s, nil
}

// SetStreamHeaders marks a response as an event stream that nothing on the way
// may hold back.
func SetStreamHeaders(header http.Header) {
	header.Set("Content-Type", "text/event-stream")
	header.Set("Cache-Control", "no-store, no-transform")
	header.Set("X-Accel-Buffering", "no")
}

// Context ends when the client leaves or stalls, its grant expires, or the server
// shuts down.
func (s *Stream) Context() context.Context { return s.ctx }

// Next is [eventhub.Feed.Next], except that it returns neither events nor an error
// when a heartbeat is due.
func (s *Stream) Next(feed *eventhub.Feed) ([]eventhub.Envelope, error) {
	if s.beat == nil {
		s.beat, s.stopBeat = context.WithTimeout(s.ctx, s.streams.Heartbeat)
	}
	events, err := feed.Next(s.beat)
	if errors.Is(err, context.DeadlineExceeded) && s.beat.Err() != nil {
		s.stopBeat()
		s.beat = nil
		return nil, context.Cause(s.ctx)
	}
	return events, err
}

// Frame adds an event whose data is one line. An empty name is left out.
func (s *Stream) Frame(name string, data []byte) {
	if name != "" {
		s.AddText("event: " + name + "\n")
	}
	s.AddText("data: ")
	s.Add(data)
	s.AddText("\n\n")
}

// Heartbeat adds a comment, which keeps proxies from closing an idle stream.
func (s *Stream) Heartbeat() { s.AddText(": heartbeat\n\n") }

// Add adds bytes that are in the stream's format already.
func (s *Stream) Add(text []byte) { add(s, text) }

// AddText is Add for a string.
func (s *Stream) AddText(text string) { add(s, text) }

func add[T string | []byte](s *Stream, text T) {
	if s.buffer == nil {
		s.buffer, _ = writeBuffers.Get().(*[]byte)
	}
	for s.err == nil {
		n := min(len(text), writeSize-len(*s.buffer))
		if *s.buffer, text = append(*s.buffer, text[:n]...), text[n:]; len(text) == 0 {
			return
		}
		s.write()
	}
}

// Flush sends what has been added, and returns the first error of any write.
func (s *Stream) Flush() error {
	if s.buffer == nil && s.started {
		return s.err
	}
	if s.write(); s.err == nil {
		s.fail(s.control.Flush())
	}
	// HTTP/2 resets a stream at its deadline even if nothing is being written.
	_ = s.setDeadline(time.Time{}, false)
	s.releaseBuffer()
	return s.err
}

func (s *Stream) write() {
	if s.err != nil {
		return
	}
	err := s.setDeadline(time.Now().Add(s.streams.WriteTimeout), false)
	if !s.started {
		s.start(!errors.Is(err, http.ErrNotSupported))
	}
	if s.buffer != nil {
		_, err = s.w.Write(*s.buffer)
		*s.buffer = (*s.buffer)[:0]
		s.fail(err)
	}
}

func (s *Stream) start(hasDeadlines bool) {
	if !hasDeadlines {
		s.streams.warnOfDeadlines.Do(func() {
			s.streams.Logger.Warn("httpapi: stalled clients cannot be dropped: a middleware wraps the http.ResponseWriter without an Unwrap method")
		})
	}
	s.started = true
	SetStreamHeaders(s.w.Header())
	s.w.Header().Set(HeartbeatHeader, strconv.FormatInt(max(s.streams.Heartbeat.Milliseconds(), 1), 10))
	s.w.WriteHeader(http.StatusOK)
	context.AfterFunc(s.ctx, s.hurry)
}

// hurry frees a write that is blocked on a stalled client.
func (s *Stream) hurry() { _ = s.setDeadline(time.Now().Add(lastWrites), true) }

func (s *Stream) setDeadline(deadline time.Time, final bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.final {
		return nil
	}
	s.final = final
	return s.control.SetWriteDeadline(deadline)
}

// setLastDeadline is for the response's end, which the server has yet to write. It
// counts from now, since with thousands of streams the one from hurry may have
// passed before this one got its turn. After it nobody touches the response.
func (s *Stream) setLastDeadline() {
	wait := s.streams.WriteTimeout
	if s.ctx.Err() != nil {
		wait = lastWrites
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.final = true
	_ = s.control.SetWriteDeadline(time.Now().Add(wait))
}

func (s *Stream) fail(err error) {
	if err != nil {
		s.err = err
		s.cancel(err)
	}
}

func (s *Stream) releaseBuffer() {
	if s.buffer != nil {
		*s.buffer = (*s.buffer)[:0]
		writeBuffers.Put(s.buffer)
		s.buffer = nil
	}
}

// Close gives the stream's place to another. It drops what has not been flushed.
func (s *Stream) Close() {
	if s.started {
		s.setLastDeadline()
	}
	s.stopBeat()
	s.cancel(nil)
	s.releaseBuffer()
	s.streams.remove(s)
}
