package httpapi

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// The values of the parameter frames.
const (
	namedFrames   = "named"
	unnamedFrames = "unnamed"
	batchedFrames = "batched"
)

// batchBytes is the size at which a batched frame takes no further event.
const batchBytes = 64 << 10

// sender puts events on a stream in the form that its client asked for.
type sender struct {
	*httpio.Stream
	cache  *frameCache
	frames string
}

// events adds those that want accepts. A nil want accepts all.
func (s sender) events(events []eventhub.Envelope, want func(*eventhub.Envelope) bool) error {
	var last *frame // of the batched frame that is open
	size := 0
	for i := range events {
		if want != nil && !want(&events[i]) {
			continue
		}
		f := s.cache.get(&events[i])
		if f.err != nil {
			s.endBatch(last)
			return f.err
		}
		switch s.frames {
		case namedFrames:
			s.Add(f.text)
		case unnamedFrames:
			s.Add(f.idLine())
			s.Add(f.dataLine())
		case batchedFrames:
			if last == nil {
				s.AddText(dataField + "[")
			} else {
				s.AddText(",")
			}
			s.Add(f.json())
			if last, size = f, size+len(f.json()); size >= batchBytes {
				s.endBatch(last)
				last, size = nil, 0
			}
		}
	}
	s.endBatch(last)
	return nil
}

func (s sender) endBatch(last *frame) {
	if last != nil {
		s.AddText("]\n")
		s.Add(last.idLine())
		s.AddText("\n")
	}
}

// mark moves the place from which the client resumes, without an event.
func (s sender) mark(cursor eventhub.Cursor) {
	if !cursor.IsZero() {
		s.AddText("id: " + cursor.String() + frameEnd)
	}
}

// control returns a frame about the stream itself. It has no id.
func control[T *Problem | httpio.Skipped | struct{}](name string, data T) string {
	text, _ := json.Marshal(data) // these types always encode
	return "event: " + name + "\n" + dataField + string(text) + frameEnd
}

// retryLine differs between clients, so that they do not all come back at once.
func retryLine(wait time.Duration) string {
	return fmt.Sprintf("retry: %d\n", max(backoff.Jitter(wait).Milliseconds(), 1))
}

// turnAway tells an EventSource to come back later, which no status can do.
func (h *Handler) turnAway(w http.ResponseWriter, why *Problem) {
	httpio.SetStreamHeaders(w.Header())
	fmt.Fprint(w, retryLine(5*h.config.Retry), control(httpio.FrameRetry, why))
}
