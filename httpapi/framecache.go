package httpapi

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/eventhub-go/eventhub"
)

// The limits of a [frameCache].
const (
	cachedFrames = 1 << 14
	cachedBytes  = 16 << 20
)

// frameCache lets the streams share the encoding of recent events. Each event maps to
// one slot, and replaces the frame that was there.
//
// It is safe for concurrent use:
//
//   - A slot is read without the lock, so a hit costs no lock and no allocation. It is
//     written only with the lock held.
//   - A frame enters its slot before it is encoded, and is encoded outside the lock.
//     Streams that want it meanwhile wait for that one encoding.
//   - bytes is the sum of charged over the frames that are in slots. It is at most
//     cachedBytes, unless a single frame is larger than that.
//   - A frame that has left its slot stays valid for the streams that have it.
type frameCache struct {
	slots [cachedFrames]atomic.Pointer[frame]

	mu        sync.Mutex
	bytes     int
	nextEvict uint64 // goes round the slots, modulo cachedFrames
}

var slotSeed = maphash.MakeSeed()

// get returns the encoded frame for env. The caller must check its err.
func (c *frameCache) get(env *eventhub.Envelope) *frame {
	// Stored events take the slots in turn, so recent ones never collide with each other.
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

// insert puts a frame for env in the slot, unless another stream has just done so, and
// returns the frame that is there.
func (c *frameCache) insert(slot *atomic.Pointer[frame], env *eventhub.Envelope) *frame {
	c.mu.Lock()
	defer c.mu.Unlock()
	f := slot.Load()
	if !f.holds(env) {
		f = newFrame(env)
		c.replace(slot, f)
	}
	return f
}

// charge counts the size of a frame that has just been encoded, and evicts others to
// make room for it.
func (c *frameCache) charge(slot *atomic.Pointer[frame], f *frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if slot.Load() != f {
		return // it left the cache while it was being encoded
	}
	f.charged = f.size()
	c.bytes += f.charged

	limit := max(cachedBytes, f.charged)
	for c.bytes > limit {
		other := &c.slots[c.nextEvict%cachedFrames]
		if other != slot {
			c.replace(other, nil)
		}
		c.nextEvict++
	}
}

// replace puts f, which may be nil, in the slot. The caller holds c.mu.
func (c *frameCache) replace(slot *atomic.Pointer[frame], f *frame) {
	old := slot.Swap(f)
	if old != nil {
		c.bytes -= old.charged
	}
}
