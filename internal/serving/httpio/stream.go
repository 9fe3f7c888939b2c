package httpio

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/sse"
)

// writeSize is the most that one write, under one deadline, carries.
const writeSize = 64 << 10

// writeBuffers is shared by all streams, so that an idle one holds no buffer.
var writeBuffers = sync.Pool{New: func() any { return new(make([]byte, 0, writeSize)) }}

// Stream writes server-sent events to one client. What is added collects in a
// buffer, which is written when it is full and at each [Stream.Flush]. The first
// write that fails ends the stream's context, and nothing is written after it.
//
// The handler's goroutine owns a Stream and makes every call. Other goroutines
// touch only two fields: [Streams] calls cancel, and the end of ctx shortens deadline.
type Stream struct {
	streams  *Streams
	w        http.ResponseWriter
	control  *http.ResponseController
	deadline writeDeadline
	ctx      context.Context
	cancel   context.CancelCauseFunc

	buffer  *[]byte // from writeBuffers; nil from a Flush until more is added
	started bool    // the status has been written
	err     error   // of the first write that failed

	// untilHeartbeat ends when a heartbeat is due. It is nil until Next starts the
	// next interval.
	untilHeartbeat context.Context
	stopHeartbeat  context.CancelFunc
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
	control := http.NewResponseController(w)
	s := &Stream{
		streams:       streams,
		w:             w,
		control:       control,
		deadline:      writeDeadline{control: control},
		stopHeartbeat: func() {},
	}
	s.ctx, s.cancel = context.WithCancelCause(r.Context())
	if err := streams.add(s); err != nil {
		s.cancel(err)
		return nil, err
	}
	return s, nil
}

// canFlush finds out what [http.ResponseController.Flush] would say, without
// sending the status.
func canFlush(w http.ResponseWriter) bool {
	for {
		switch inner := w.(type) {
		case http.Flusher, interface{ FlushError() error }:
			return true
		case interface{ Unwrap() http.ResponseWriter }:
			w = inner.Unwrap()
		default:
			return false
		}
	}
}

// SetStreamHeaders marks a response as an event stream that nothing on the way
// may hold back.
func SetStreamHeaders(header http.Header) {
	header.Set("Content-Type", sse.MediaType)
	header.Set("Cache-Control", "no-store, no-transform")
	header.Set("X-Accel-Buffering", "no")
}

// Context returns a context that ends when the client leaves or stalls, its grant
// expires, or the server shuts down.
func (s *Stream) Context() context.Context { return s.ctx }

// Next is [eventhub.Feed.Next], except that it returns neither events nor an error
// when a heartbeat is due.
func (s *Stream) Next(feed *eventhub.Feed) ([]eventhub.Envelope, error) {
	if s.untilHeartbeat == nil {
		s.untilHeartbeat, s.stopHeartbeat = context.WithTimeout(s.ctx, s.streams.Heartbeat)
	}
	events, err := feed.Next(s.untilHeartbeat)
	if errors.Is(err, context.DeadlineExceeded) && s.untilHeartbeat.Err() != nil {
		s.stopHeartbeat()
		s.untilHeartbeat = nil
		// The cause is nil, unless it was the stream itself that ended.
		return nil, context.Cause(s.ctx)
	}
	return events, err
}

// Frame adds an event whose data is one line. An empty name is left out.
func (s *Stream) Frame(name string, data []byte) {
	if name != "" {
		var line [64]byte // keeps the line of a usual name off the heap
		s.Add(sse.AppendName(line[:0], name))
	}
	s.AddText(sse.DataPrefix)
	s.Add(data)
	s.AddText(sse.LineEnd + sse.FrameEnd)
}

// Heartbeat adds a comment, which keeps proxies from closing an idle stream.
func (s *Stream) Heartbeat() { s.AddText(sse.Heartbeat) }

// AddText is Add for a string. The conversion copies nothing, since Add neither keeps nor
// changes its argument.
func (s *Stream) AddText(text string) { s.Add([]byte(text)) }

// Add adds bytes that are in the format of package sse already. It writes the buffer each
// time that they fill it, so it may block.
func (s *Stream) Add(text []byte) {
	if s.buffer == nil {
		s.buffer, _ = writeBuffers.Get().(*[]byte)
	}
	for s.err == nil {
		n := min(len(text), writeSize-len(*s.buffer))
		*s.buffer = append(*s.buffer, text[:n]...)
		text = text[n:]
		if len(text) == 0 {
			return
		}
		s.write()
	}
}

// Flush sends what has been added, and returns the first error of any write. The
// first Flush sends the status and headers even if nothing has been added.
func (s *Stream) Flush() error {
	if s.buffer == nil && s.started {
		return s.err
	}
	s.write()
	if s.err == nil {
		s.endOnError(s.control.Flush())
	}
	// HTTP/2 resets a stream at its deadline even if nothing is being written.
	_ = s.deadline.set(time.Time{})
	s.releaseBuffer()
	return s.err
}

// write empties the buffer into the response, under a fresh deadline.
func (s *Stream) write() {
	if s.err != nil {
		return
	}
	deadlineErr := s.deadline.set(time.Now().Add(s.streams.WriteTimeout))
	if !s.started {
		if errors.Is(deadlineErr, http.ErrNotSupported) {
			s.streams.warnOfNoDeadlines()
		}
		s.start()
	}
	if s.buffer != nil {
		_, err := s.w.Write(*s.buffer)
		*s.buffer = (*s.buffer)[:0]
		s.endOnError(err)
	}
}

// start writes the status and the headers.
func (s *Stream) start() {
	s.started = true
	SetStreamHeaders(s.w.Header())
	millis := max(s.streams.Heartbeat.Milliseconds(), 1)
	s.w.Header().Set(HeartbeatHeader, strconv.FormatInt(millis, 10))
	s.w.WriteHeader(http.StatusOK)
	context.AfterFunc(s.ctx, s.deadline.shorten)
}

// endOnError ends the stream if err, the result of a write, is not nil.
func (s *Stream) endOnError(err error) {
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
		timeout := s.streams.WriteTimeout
		if s.ctx.Err() != nil {
			timeout = finalWriteTimeout
		}
		s.deadline.setLast(timeout)
	}
	s.stopHeartbeat()
	s.cancel(nil)
	s.releaseBuffer()
	s.streams.remove(s)
}
