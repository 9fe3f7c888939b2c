package workflow

import (
	"container/list"
	"context"
	"iter"
	"sync"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

const defaultCacheBytes = 64 << 20

// Cache serves the current states of sessions as values of S, whichever process
// runs them. It is never stale: each call reads what the log has gained since the
// last. It is safe for concurrent use, and every caller gets a copy of its own.
type Cache[S any] struct {
	hub    *eventhub.Hub
	states stateLRU
}

// NewCache returns a cache that keeps up to maxBytes of JSON, or 64 MiB if that is
// not positive, and drops the least recently used state first.
func NewCache[S any](hub *eventhub.Hub, maxBytes int) *Cache[S] {
	return &Cache[S]{
		hub: hub,
		states: stateLRU{
			maxBytes: defaults.PositiveOr(maxBytes, defaultCacheBytes),
			elements: map[string]*list.Element{},
		},
	}
}

// Get returns a session's state.
func (c *Cache[S]) Get(ctx context.Context, session string) (S, error) {
	var none S
	stored, err := c.hub.Session(ctx, session)
	if err != nil {
		return none, err
	}
	entry, err := c.refresh(ctx, session, stored)
	if err != nil {
		return none, err
	}
	return decode[S](entry.state)
}

// Watch yields a session's state, and then the new one after each change, until
// the run completes or fails. An error is the last thing yielded.
func (c *Cache[S]) Watch(ctx context.Context, session string) iter.Seq2[S, error] {
	return func(yield func(S, error) bool) {
		if err := c.watch(ctx, session, yield); err != nil {
			var none S
			yield(none, err)
		}
	}
}

// watch yields the states for [Cache.Watch], and returns the error for it to yield.
func (c *Cache[S]) watch(ctx context.Context, id string, yield func(S, error) bool) error {
	// The head is read before the state, so that following from it misses no change.
	head, err := c.hub.Head(ctx)
	if err != nil {
		return err
	}
	session, err := c.hub.Session(ctx, id)
	if err != nil {
		return err
	}
	entry, err := c.refresh(ctx, id, session)
	if err != nil {
		return err
	}
	state, err := decode[S](entry.state)
	if err != nil {
		return err
	}
	more := yield(state, nil)
	if !more || !session.Completed.IsZero() {
		return nil
	}
	return c.watchChanges(ctx, id, entry, head, yield)
}

// watchChanges follows the log from a cursor, and yields each state after that of entry.
func (c *Cache[S]) watchChanges(
	ctx context.Context, id string, entry cacheEntry, after eventhub.Cursor, yield func(S, error) bool,
) error {
	var document statepatch.Document
	document.Set(entry.state.String())
	filter := eventhub.Filter{
		Session: id,
		Names:   []string{"state:updated", "workflow:completed", "workflow:failed"},
	}
	for env, err := range c.hub.Follow(ctx, filter, after) {
		if err != nil {
			return err
		}
		if env.Position <= entry.position {
			continue
		}
		if env.Name() != "state:updated" {
			return nil // The run has ended.
		}

		entry.state, err = stateAfter(&document, env)
		if err != nil {
			return damagedStateError(id, env.Position, err)
		}
		entry.position = env.Position
		c.states.put(entry)

		state, err := decode[S](entry.state)
		if err != nil {
			return err
		}
		if !yield(state, nil) {
			return nil
		}
	}
	return nil
}

// refresh returns the entry for a session's last position, and keeps it. It reads on
// from the cached entry if that is a little behind, and otherwise from a snapshot.
func (c *Cache[S]) refresh(ctx context.Context, id string, session eventhub.Session) (cacheEntry, error) {
	entry := c.states.get(id)
	behind := session.Position - entry.position
	canReadOn := entry.start == session.Start && behind >= 0 && behind <= shortRead

	var err error
	if canReadOn {
		entry.stateReading, err = entry.readForward(ctx, c.hub, session, session.Position)
	} else {
		entry = cacheEntry{session: id, start: session.Start}
		entry.stateReading, err = readState(ctx, c.hub, id, session.Position)
	}
	if err != nil {
		return cacheEntry{}, err
	}
	c.states.put(entry)
	return entry, nil
}

// cacheEntry is the state of one session at some position.
type cacheEntry struct {
	stateReading
	session string
	// start tells the session from a deleted one that had the same name.
	start eventhub.Cursor
}

// size returns about how many bytes of memory the entry takes.
func (e cacheEntry) size() int {
	const overhead = 256
	return overhead + len(e.session) + len(e.state.String())
}

// stateLRU keeps the most recently put entries, up to a size. It is safe for concurrent
// use. A slow caller may put an older entry over a newer one, which does no harm, since
// every entry is brought up to date before it is used.
type stateLRU struct {
	maxBytes int

	// mu guards the fields below.
	mu       sync.Mutex
	bytes    int
	elements map[string]*list.Element
	// recent holds the cacheEntry values, the latest first.
	recent list.List
}

// get returns a session's entry, or the zero entry.
func (c *stateLRU) get(session string) cacheEntry {
	c.mu.Lock()
	defer c.mu.Unlock()
	element := c.elements[session]
	if element == nil {
		return cacheEntry{}
	}
	entry, _ := element.Value.(cacheEntry)
	return entry
}

// put replaces a session's entry. An entry that alone is over the limit is not kept.
func (c *stateLRU) put(entry cacheEntry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if element := c.elements[entry.session]; element != nil {
		c.remove(element)
	}
	if entry.size() > c.maxBytes {
		return
	}
	c.elements[entry.session] = c.recent.PushFront(entry)
	c.bytes += entry.size()
	for c.bytes > c.maxBytes {
		c.remove(c.recent.Back())
	}
}

// remove drops an entry. The caller must hold mu.
func (c *stateLRU) remove(element *list.Element) {
	entry, _ := c.recent.Remove(element).(cacheEntry)
	delete(c.elements, entry.session)
	c.bytes -= entry.size()
}
