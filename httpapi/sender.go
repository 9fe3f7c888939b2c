package httpapi

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/internal/wire/sse"
)

// The forms in which a client can get events. They are the values of the parameter frames.
const (
	namedFrames   = "named"   // a frame for each event, with the event's name
	unnamedFrames = "unnamed" // a frame for each event, which reaches an EventSource's onmessage
	batchedFrames = "batched" // unnamed frames whose data is an array of events
)

const (
	// batchBytes is the size at which a batched frame takes no further event.
	batchBytes = 64 << 10
	// shortLine is room on the stack for an id line or a retry line.
	shortLine = 64
	// turnedAwayFactor multiplies Config.Retry for a client that cannot be served now.
	turnedAwayFactor = 5
)

// sender puts frames on one client's stream. It only adds them: its caller flushes.
type sender struct {
	stream *httpio.Stream
	cache  *frameCache
	form   string // namedFrames, unnamedFrames or batchedFrames
}

// addEvents adds the events that want accepts, in the client's form. It calls want
// once for each event, in order, and a nil want accepts all. At an event that cannot
// be encoded it stops, and leaves the stream at the end of a frame.
func (s *sender) addEvents(events []eventhub.Envelope, want func(*eventhub.Envelope) bool) error {
	var open batch
	for i := range events {
		env := &events[i]
		if want != nil && !want(env) {
			continue
		}
		f := s.cache.get(env)
		if f.err != nil {
			s.endBatch(&open)
			return f.err
		}
		switch s.form {
		case namedFrames:
			s.stream.Add(f.text)
		case unnamedFrames:
			s.stream.Add(f.idLine())
			s.stream.Add(f.fromDataLine())
		case batchedFrames:
			s.addToBatch(&open, f)
		}
	}
	s.endBatch(&open)
	return nil
}

// batch is a batched frame that has been begun on the stream and not yet ended. The
// zero batch stands for none.
type batch struct {
	last *frame // of the newest event in it
	size int    // of its events' JSON
}

// addToBatch adds an event to the open batch, or begins one, and ends a batch that is full.
func (s *sender) addToBatch(open *batch, f *frame) {
	if open.last == nil {
		s.stream.AddText(sse.DataPrefix + "[")
	} else {
		s.stream.AddText(",")
	}
	s.stream.Add(f.json())
	open.last = f
	open.size += len(f.json())
	if open.size >= batchBytes {
		s.endBatch(open)
	}
}

// endBatch ends the open batch, if there is one. The id line follows the data, since it
// is that of the last event.
func (s *sender) endBatch(open *batch) {
	if open.last == nil {
		return
	}
	s.stream.AddText("]" + sse.LineEnd)
	s.stream.Add(open.last.idLine())
	s.stream.AddText(sse.FrameEnd)
	*open = batch{}
}

// addCursor moves the place from which the client resumes, without an event. It adds
// nothing for the zero cursor.
func (s *sender) addCursor(cursor eventhub.Cursor) {
	if cursor.IsZero() {
		return
	}
	var line [shortLine]byte
	s.stream.Add(sse.AppendID(line[:0], cursor.String()))
	s.stream.AddText(sse.FrameEnd)
}

// addRetry tells the client to wait about that long whenever it reconnects. Each client
// is told a slightly different time, so that they do not all come back at once.
func (s *sender) addRetry(wait time.Duration) {
	var line [shortLine]byte
	s.stream.Add(sse.AppendRetry(line[:0], backoff.Jitter(wait)))
	s.stream.AddText(sse.FrameEnd)
}

// addReset tells the client why its cursor was of no use.
func (s *sender) addReset(why *Problem) {
	s.stream.Frame(httpio.FrameReset, controlData(why))
}

// addSkipped tells a live client how many events it has lost.
func (s *sender) addSkipped(skipped *eventhub.SkippedError) {
	s.stream.Frame(httpio.FrameSkipped, controlData(httpio.Skipped(*skipped)))
}

// addEnd tells the client that the session has no more events to come.
func (s *sender) addEnd() {
	s.stream.Frame(httpio.FrameEnd, []byte("{}"))
}

// controlData returns the data of a control frame.
func controlData[T *Problem | httpio.Skipped](data T) []byte {
	text, _ := json.Marshal(data) // these types always encode
	return text
}

// turnAway tells an EventSource to come back later, which no status can do. It answers
// with a stream of one frame, which does not count against Config.MaxStreams.
func (h *Handler) turnAway(w http.ResponseWriter, why *Problem) {
	httpio.SetStreamHeaders(w.Header())
	wait := backoff.Jitter(turnedAwayFactor * h.config.Retry)
	text := sse.AppendRetry(nil, wait)
	text = sse.AppendFrame(text, httpio.FrameRetry, controlData(why))
	_, _ = w.Write(text) // a client that has left needs no answer
}
