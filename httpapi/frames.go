package httpapi

import (
	"hash/maphash"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// frame is an event as a stream carries it: the lines id, event and data, and an
// empty one.
type frame struct {
	id     eventhub.ID
	cursor eventhub.Cursor
	live   *eventhub.Envelope // set if there is no cursor

	encoding       sync.Once
	text           []byte
	nameAt, dataAt int // where those lines start
	err            error

	charged int // guarded by the cache's lock
}

const dataField, frameEnd = "data: ", "\n\n"

func (f *frame) idLine() []byte   { return f.text[:f.nameAt] }
func (f *frame) dataLine() []byte { return f.text[f.dataAt:] }
func (f *frame) json() []byte     { return f.text[f.dataAt+len(dataField) : len(f.text)-len(frameEnd)] }

func (f *frame) encode(env *eventhub.Envelope) {
	text := make([]byte, 0, 320)
	if !env.Cursor.IsZero() {
		text = append(append(append(text, "id: "...), env.Cursor.String()...), '\n')
	}
	f.nameAt = len(text)
	text = append(append(append(text, "event: "...), frameName(env.Name())...), '\n')
	f.dataAt = len(text)
	text, f.err = env.AppendJSON(append(text, dataField...))
	f.text = append(text, frameEnd...) //nolint:gocritic // text is not used again
}

// frameName keeps an event from passing for one of an EventSource's own, or for a
// frame about the stream.
func frameName(name string) string {
	const escape = "event:"
	if name == "error" || name == "open" || name == "message" || strings.HasPrefix(name, httpio.ControlPrefix) || strings.HasPrefix(name, escape) {
		return escape + name
	}
	return name
}

func (f *frame) holds(env *eventhub.Envelope) bool {
	if f == nil || f.id != env.ID || f.cursor != env.Cursor {
		return false
	}
	if f.live == nil {
		return true
	}
	// Outside the log an ID may come again with other contents, from a replay.
	if _, hasSlice := env.Event.(eventhub.InputRequested); hasSlice {
		return false
	}
	return *f.live == *env
}

const (
	cachedFrames = 1 << 14
	cachedBytes  = 16 << 20
)

// frameCache lets the streams share the encoding of recent events. Each event has
// one slot, and reading it takes no lock.
type frameCache struct {
	slots [cachedFrames]atomic.Pointer[frame]

	mu    sync.Mutex
	bytes int
	hand  uint64 // the slot to be emptied next
}

var slotSeed = maphash.MakeSeed()

func (c *frameCache) get(env *eventhub.Envelope) *frame {
	index := uint64(env.Cursor.Seq())
	if env.Cursor.IsZero() {
		index = maphash.Comparable(slotSeed, env.ID)
	}
	slot := &c.slots[index%cachedFrames]
	f := slot.Load()
	if !f.holds(env) {
		f = c.insert(slot, env)
	}
	f.encoding.Do(func() {
		f.encode(env)
		c.charge(slot, f)
	})
	return f
}

func (c *frameCache) insert(slot *atomic.Pointer[frame], env *eventhub.Envelope) *frame {
	c.mu.Lock()
	defer c.mu.Unlock()
	f := slot.Load()
	if !f.holds(env) {
		if f = (&frame{id: env.ID, cursor: env.Cursor}); env.Cursor.IsZero() {
			f.live = new(*env)
		}
		c.replace(slot, f)
	}
	return f
}

// charge counts a frame's size, and makes room for it.
func (c *frameCache) charge(slot *atomic.Pointer[frame], f *frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if slot.Load() != f {
		return
	}
	if f.charged = cap(f.text); f.live != nil {
		f.charged *= 2
	}
	for c.bytes += f.charged; c.bytes > max(cachedBytes, f.charged); c.hand++ {
		if other := &c.slots[c.hand%cachedFrames]; other != slot {
			c.replace(other, nil)
		}
	}
}

func (c *frameCache) replace(slot *atomic.Pointer[frame], f *frame) {
	if old := slot.Swap(f); old != nil {
		c.bytes -= old.charged
	}
}
