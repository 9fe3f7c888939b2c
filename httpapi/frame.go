package httpapi

import (
	"strings"
	"sync"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/internal/wire/sse"
)

// frame is an event as a stream carries it: an id line if the event has a cursor, an
// event line, a data line and an empty one. Each form that a client can ask for is
// made of slices of that text.
//
// Many streams share one frame through the [frameCache], which encodes it before it
// hands it out. From then on they only read it.
type frame struct {
	// These say which event it is, and never change.
	id     eventhub.ID
	cursor eventhub.Cursor
	live   *eventhub.Envelope // a copy of the event, if it has no cursor

	// These are written once, under encoding.
	encoding sync.Once
	text     []byte
	nameAt   int   // where the event line starts in text
	dataAt   int   // where the data line starts in text
	err      error // why the event cannot be encoded

	// charged is how many bytes the cache counts for the frame. The cache's lock guards it.
	charged int
}

// usualFrameSize is room for a small event, such as a token, to be encoded without
// growing its buffer.
const usualFrameSize = 320

// afterData is what follows the JSON in a frame's text.
const afterData = sse.LineEnd + sse.FrameEnd

// newFrame returns the frame for env, not yet encoded.
func newFrame(env *eventhub.Envelope) *frame {
	f := &frame{id: env.ID, cursor: env.Cursor}
	if env.Cursor.IsZero() {
		f.live = new(*env)
	}
	return f
}

// idLine returns the id line, which is empty for an event without a cursor.
func (f *frame) idLine() []byte { return f.text[:f.nameAt] }

// fromDataLine returns the data line and the empty line after it.
func (f *frame) fromDataLine() []byte { return f.text[f.dataAt:] }

// json returns the envelope's JSON alone.
func (f *frame) json() []byte {
	return f.text[f.dataAt+len(sse.DataPrefix) : len(f.text)-len(afterData)]
}

func (f *frame) encode(env *eventhub.Envelope) {
	text := make([]byte, 0, usualFrameSize)
	if !env.Cursor.IsZero() {
		text = sse.AppendID(text, env.Cursor.String())
	}
	f.nameAt = len(text)
	text = sse.AppendName(text, frameName(env.Name()))
	f.dataAt = len(text)
	text = append(text, sse.DataPrefix...)
	text, f.err = env.AppendJSON(text)
	text = append(text, afterData...)
	f.text = text
}

// frameName returns the name under which an event is sent. It adds a prefix to a name
// that would pass for one of an EventSource's own events, for a control frame, or for
// a name that has been given the prefix.
func frameName(name string) string {
	const escape = "event:"
	builtIn := name == "error" || name == "open" || name == "message"
	if builtIn || strings.HasPrefix(name, httpio.ControlPrefix) || strings.HasPrefix(name, escape) {
		return escape + name
	}
	return name
}

// holds reports whether f, which may be nil, is the frame for env.
func (f *frame) holds(env *eventhub.Envelope) bool {
	if f == nil || f.id != env.ID || f.cursor != env.Cursor {
		return false
	}
	if f.live == nil {
		return true // a stored event never changes
	}
	// Outside the log an ID may come again with other contents, from a replay, so the
	// whole envelopes are compared. That would panic on the one event that has a slice.
	if _, hasSlice := env.Event.(eventhub.InputRequested); hasSlice {
		return false
	}
	return *f.live == *env
}

// size estimates the memory that an encoded frame keeps alive, in bytes.
func (f *frame) size() int {
	if f.live != nil {
		return 2 * cap(f.text) // the copy of the event takes about as much as its text
	}
	return cap(f.text)
}
