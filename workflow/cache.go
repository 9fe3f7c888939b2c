package workflow

import (
	"container/list"
	"context"
	"iter"
	"sync"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

// Cache serves the current states of sessions as values of S, whichever process
// runs them. It is never stale: each call reads what the log has gained since the
// last. It is safe for concurrent use, and every caller gets a copy of its own.
type Cache[S any] struct {
	hub   *eventhub.Hub
	limit int

	mu      sync.Mutex
	size    int
	entries map[string]*list.Element
	recent  list.List // of cached, the last used first
}

type cached struct {
	stateReading
	session string
	start   eventhub.Cursor // tells the session from a deleted one of its name
}

func (c cached) size() int {
	const overhead = 256
	return overhead + len(c.session) + len(c.state.String())
}

// NewCache returns a cache that keeps up to maxBytes of JSON, or 64 MiB if that is
// not positive, and drops the least recently used state first.
func NewCache[S any](hub *eventhub.Hub, maxBytes int) *Cache[S] {
	return &Cache[S]{hub: hub, limit: positiveOr(maxBytes, 64<<20), entries: map[string]*list.Element{}}
}

// Get returns a session's state.
func (c *Cache[S]) Get(ctx context.Context, session string) (state S, _ error) {
	_, entry, err := c.readSession(ctx, session)
	if err != nil {
		return state, err
	}
	return decode[S](entry.state)
}

// Watch yields a session's state, and then the new one after each change, until
// the run completes or fails. An error is the last thing yielded.
func (c *Cache[S]) Watch(ctx context.Context, session string) iter.Seq2[S, error] {
	return func(yield func(S, error) bool) {
		stopped := false
		err := c.watch(ctx, session, func(value eventhub.Value) (bool, error) {
			state, err := decode[S](value)
			stopped = err == nil && !yield(state, nil)
			return err == nil && !stopped, err
		})
		if err != nil && !stopped {
			var none S
			yield(none, err)
		}
	}
}

func (c *Cache[S]) watch(ctx context.Context, id string, each func(eventhub.Value) (more bool, _ error)) error {
	head, err := c.hub.Head(ctx)
	if err != nil {
		return err
	}
	session, entry, err := c.readSession(ctx, id)
	if err != nil {
		return err
	}
	if more, err := each(entry.state); !more || !session.Completed.IsZero() {
		return err
	}
	var document statepatch.Document
	document.Set(entry.state.String())
	filter := eventhub.Filter{Session: id, Names: []string{"state:updated", "workflow:completed", "workflow:failed"}}
	for env, err := range c.hub.Follow(ctx, filter, head) {
		if err == nil && env.Position <= entry.position {
			continue
		}
		if err != nil || env.Name() != "state:updated" {
			return err
		}
		if entry.state, err = applied(&document, env); err != nil {
			return damaged(id, env.Position, err)
		}
		entry.position = env.Position
		c.put(entry)
		if more, err := each(entry.state); !more {
			return err
		}
	}
	return nil
}

func (c *Cache[S]) readSession(ctx context.Context, id string) (session eventhub.Session, entry cached, err error) {
	if session, err = c.hub.Session(ctx, id); err != nil {
		return session, entry, err
	}
	entry = c.get(id)
	if behind := session.Position - entry.position; entry.start == session.Start && behind >= 0 && behind <= shortRead {
		entry.stateReading, err = entry.readOn(ctx, c.hub, session, session.Position)
	} else {
		entry = cached{session: id, start: session.Start}
		entry.stateReading, err = readState(ctx, c.hub, id, session.Position)
	}
	if err == nil {
		c.put(entry)
	}
	return session, entry, err
}

func (c *Cache[S]) get(session string) (entry cached) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if element := c.entries[session]; element != nil {
		entry, _ = element.Value.(cached)
	}
	return entry
}

func (c *Cache[S]) put(entry cached) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if element := c.entries[entry.session]; element != nil {
		c.remove(element)
	}
	if entry.size() > c.limit {
		return
	}
	c.entries[entry.session] = c.recent.PushFront(entry)
	for c.size += entry.size(); c.size > c.limit; {
		c.remove(c.recent.Back())
	}
}

func (c *Cache[S]) remove(element *list.Element) {
	entry, _ := c.recent.Remove(element).(cached)
	delete(c.entries, entry.session)
	c.size -= entry.size()
}
