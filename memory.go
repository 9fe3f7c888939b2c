package eventhub

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/hub/memstate"
)

// MemoryStore is a [Store] that lasts as long as the process. It behaves like
// the others in all but durability, which makes it the store for unit tests.
// It implements [Pruner] and every interface of package store.
type MemoryStore struct {
	*besideLog
	changed wake.Signal // the head has moved, or the store has closed

	mu       sync.RWMutex
	head     Cursor
	pruned   int64
	events   []*Entry // in log order
	byID     map[ID]*Entry
	byKey    map[memoryKey]*Entry
	sessions map[string]*memorySession
	closed   bool
}

type besideLog = memstate.State

type memoryKey struct{ session, tenant, key string }

func (e *Entry) memoryKey() memoryKey { return memoryKey{e.Session, e.Tenant, e.Key} }

type memorySession struct {
	Session
	events []*Entry
}

// NewMemoryStore returns an empty log.
func NewMemoryStore() *MemoryStore {
	m := &MemoryStore{
		head:     NewCursor(rand.Uint64()|1, 0), //nolint:gosec // a log's ID is no secret
		byID:     map[ID]*Entry{},
		byKey:    map[memoryKey]*Entry{},
		sessions: map[string]*memorySession{},
	}
	m.besideLog = memstate.New(memstate.Log{Locked: m.locked, Has: m.has})
	return m
}

// Close makes every later call return [ErrClosed].
func (m *MemoryStore) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.changed.Notify()
	return nil
}

func (m *MemoryStore) locked(ctx context.Context, f func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.ready(ctx); err != nil {
		return err
	}
	return f()
}

func (m *MemoryStore) has(session string, seq int64) bool {
	i, found := findSeq(m.events, seq)
	return found && m.events[i].Session == session
}

func findSeq(events []*Entry, seq int64) (int, bool) {
	return slices.BinarySearchFunc(events, seq, func(e *Entry, seq int64) int { return cmp.Compare(e.Cursor.seq, seq) })
}

func (m *MemoryStore) ready(ctx context.Context) error {
	if m.closed {
		return fmt.Errorf("%w: the memory store", ErrClosed)
	}
	return context.Cause(ctx)
}

// Append implements [Store].
func (m *MemoryStore) Append(ctx context.Context, batch []Entry) ([]Receipt, error) {
	entries := make([]*Entry, len(batch))
	for i, entry := range batch {
		if _, err := measure(entry.Event, math.MaxInt); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNotStored, err)
		}
		event, _ := plainEvent(entry.Event)
		entry.Event, entry.Position = unshared(event), 0
		entries[i] = &entry
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.ready(ctx); err != nil {
		return nil, err
	}
	for _, entry := range entries {
		if err := memstate.CheckFence(m.besideLog, entry.Fence); err != nil && m.repeated(entry) == nil {
			return nil, fmt.Errorf("%w: %w", ErrNotStored, err)
		}
	}
	receipts := make([]Receipt, len(batch))
	for i, entry := range entries {
		if first := m.repeated(entry); first != nil {
			receipts[i] = Receipt{first.Cursor, first.Position, new(first.copy())}
			continue
		}
		m.add(entry)
		receipts[i] = Receipt{Cursor: entry.Cursor, Position: entry.Position}
	}
	m.changed.Notify()
	return receipts, nil
}

func (m *MemoryStore) repeated(entry *Entry) *Entry {
	return cmp.Or(m.byID[entry.ID], m.byKey[entry.memoryKey()])
}

func (e *Entry) copy() Envelope {
	env := e.Envelope
	env.Event = unshared(env.Event)
	return env
}

func (m *MemoryStore) add(entry *Entry) {
	m.head.seq++
	entry.Cursor = m.head
	m.events, m.byID[entry.ID] = append(m.events, entry), entry
	if entry.Key != "" {
		m.byKey[entry.memoryKey()] = entry
	}
	if entry.Session == "" {
		return
	}
	session := m.sessions[entry.Session]
	if session == nil {
		session = new(memorySession)
		m.sessions[entry.Session] = session
	}
	entry.Position = session.Add(&entry.Envelope, entry.Cursor)
	session.events = append(session.events, entry)
}

func (m *MemoryStore) forget(entry *Entry) {
	delete(m.byID, entry.ID)
	delete(m.byKey, entry.memoryKey())
}

// Read implements [Store].
func (m *MemoryStore) Read(ctx context.Context, query Query) (Page, error) {
	const pageSize, scanLimit = 512, 16384
	m.mu.RLock()
	defer m.mu.RUnlock()
	events, err := m.candidates(query)
	if err = cmp.Or(m.ready(ctx), err); err != nil {
		return Page{}, err
	}
	page, order := Page{Next: m.head}, slices.All(events)
	if query.Backward {
		page.Next.seq, order = 0, slices.Backward(events)
	}
	limit, scanned, last := min(positiveOr(query.Limit, pageSize), pageSize), 0, Cursor{}
	for _, entry := range order {
		if len(page.Events) == limit || scanned == scanLimit {
			page.Next, page.More = last, true
			break
		}
		if scanned, last = scanned+1, entry.Cursor; query.Filter.match(&entry.Envelope) {
			page.Events = append(page.Events, entry.copy())
		}
	}
	return page, nil
}

// candidates returns the events in the query's range, whatever its filter says.
func (m *MemoryStore) candidates(query Query) ([]*Entry, error) {
	pruned := m.pruned
	if query.Backward {
		pruned = 0 // going backward, the log simply ends there
	}
	if err := query.Cursor.Check(m.head, pruned); err != nil {
		return nil, err
	}
	events := m.events
	if id := query.Filter.Session; id != "" {
		session := m.sessions[id]
		if session == nil {
			return nil, nil
		}
		gone := session.Position - session.Events
		if query.AfterPosition > 0 && query.AfterPosition < gone {
			return nil, fmt.Errorf("%w: session %q now starts at position %d", ErrCursorPruned, id, gone+1)
		}
		events = session.events[min(max(query.AfterPosition-gone, 0), session.Events):]
	}
	i, found := findSeq(events, query.Cursor.seq)
	switch {
	case query.Cursor.IsZero():
		return events, nil
	case query.Backward:
		return events[:i], nil
	case found:
		i++
	}
	return events[i:], nil
}

// Head implements [Store].
func (m *MemoryStore) Head(ctx context.Context) (Cursor, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.head, m.ready(ctx)
}

// Wait implements [Store].
func (m *MemoryStore) Wait(ctx context.Context, after Cursor) error {
	for {
		changed := m.changed.Next()
		if head, err := m.Head(ctx); err != nil || head.seq > after.seq {
			return err
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

// Sessions implements [Store].
func (m *MemoryStore) Sessions(ctx context.Context, query SessionQuery) ([]Session, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := cmp.Or(m.ready(ctx), query.Before.Check(m.head, 0)); err != nil {
		return nil, err
	}
	candidates := m.sessions
	if query.ID != "" {
		candidates = map[string]*memorySession{query.ID: m.sessions[query.ID]}
	}
	var sessions []Session
	for _, s := range candidates {
		if s != nil && (query.Tenant == "" || query.Tenant == s.Tenant) && (query.Before.IsZero() || s.Start.seq < query.Before.seq) {
			sessions = append(sessions, s.Session)
		}
	}
	slices.SortFunc(sessions, func(a, b Session) int { return cmp.Compare(b.Start.seq, a.Start.seq) })
	return sessions[:min(len(sessions), positiveOr(query.Limit, math.MaxInt))], nil
}

// DeleteSession implements [Store].
func (m *MemoryStore) DeleteSession(ctx context.Context, id string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.ready(ctx); err != nil {
		return err
	}
	session := m.sessions[id]
	if session == nil {
		return storage.NotFound("session", id)
	}
	for _, entry := range session.events {
		m.forget(entry)
	}
	m.events = slices.DeleteFunc(m.events, func(e *Entry) bool { return e.Session == id })
	delete(m.sessions, id)
	memstate.SessionDeleted(m.besideLog, id)
	return nil
}

// Prune implements [Pruner].
func (m *MemoryStore) Prune(ctx context.Context, step PruneStep) (removed int, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err = m.ready(ctx); err != nil {
		return 0, err
	}
	floor := memstate.Floor(m.besideLog)
	for ; removed < step.Limit && len(m.events) > 0 && (step.Unread || m.events[0].Cursor.seq <= floor); removed++ {
		oldest := m.events[0]
		if !oldest.Time.Before(step.Before) && (step.Keep <= 0 || int64(len(m.events)) <= step.Keep) {
			break
		}
		m.forget(oldest)
		m.events[0], m.events, m.pruned = nil, m.events[1:], oldest.Cursor.seq
		if session := m.sessions[oldest.Session]; session != nil {
			session.events[0], session.events = nil, session.events[1:]
			if session.Events--; session.Events == 0 {
				delete(m.sessions, oldest.Session)
				memstate.SessionPruned(m.besideLog, oldest.Session)
			}
		}
	}
	return removed, nil
}
