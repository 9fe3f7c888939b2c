package eventhub

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/hub/memstate"
)

// MemoryStore is a [Store] that lasts as long as the process. It behaves like
// the others in all but durability, which makes it the store for unit tests.
// It implements [Pruner] and every interface of package store.
type MemoryStore struct {
	*featureState
	changed wake.Signal // notified when the head may have moved, or the store has closed

	// mu guards the fields below, and the featureState too. So a write and the check
	// of its lease are one step, as in a database's transaction.
	//
	// Each stored entry is in events and byID, in byKey if it has a key, and in its
	// session's list if it has a session. It does not change once it is there, and
	// callers get only copies of it.
	mu       sync.RWMutex
	head     Cursor   // of the last event ever appended
	pruned   int64    // the number of the last event that was pruned
	events   []*Entry // in log order
	byID     map[ID]*Entry
	byKey    map[memoryKey]*Entry
	sessions map[string]*memorySession
	closed   bool
}

// featureState implements the interfaces of package store. The alias lets
// MemoryStore embed it without exporting a field.
type featureState = memstate.State

// memoryKey is an idempotency key with the session and tenant within which it counts.
type memoryKey struct{ session, tenant, key string }

func memoryKeyOf(entry *Entry) memoryKey {
	return memoryKey{session: entry.Session, tenant: entry.Tenant, key: entry.Key}
}

// memorySession is a session with its events, in log order. It has at least one.
type memorySession struct {
	Session
	events []*Entry
}

// NewMemoryStore returns an empty log.
func NewMemoryStore() *MemoryStore {
	logID := rand.Uint64() | 1 //nolint:gosec // a log's ID is no secret, but must not be zero
	m := &MemoryStore{
		head:     NewCursor(logID, 0),
		byID:     map[ID]*Entry{},
		byKey:    map[memoryKey]*Entry{},
		sessions: map[string]*memorySession{},
	}
	m.featureState = memstate.New(memstate.Log{Locked: m.withLock, Has: m.hasEvent})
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

// checkOpen returns an error if the store has closed or ctx has ended. The caller
// holds the lock.
func (m *MemoryStore) checkOpen(ctx context.Context) error {
	if m.closed {
		return fmt.Errorf("%w: the memory store", ErrClosed)
	}
	return context.Cause(ctx)
}

// withLock runs f under the lock, unless checkOpen fails.
func (m *MemoryStore) withLock(ctx context.Context, f func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.checkOpen(ctx); err != nil {
		return err
	}
	return f()
}

// hasEvent reports whether the log has the event numbered seq, and in that session.
// The caller holds the lock.
func (m *MemoryStore) hasEvent(session string, seq int64) bool {
	i, found := findSeq(m.events, seq)
	return found && m.events[i].Session == session
}

// findSeq returns the index at which the event numbered seq is or would be, and
// whether it is there.
func findSeq(events []*Entry, seq int64) (int, bool) {
	return slices.BinarySearchFunc(events, seq, func(e *Entry, seq int64) int {
		return cmp.Compare(e.Cursor.seq, seq)
	})
}

// Append implements [Store].
func (m *MemoryStore) Append(ctx context.Context, batch []Entry) ([]Receipt, error) {
	entries, err := copyEntries(batch)
	if err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.checkOpen(ctx); err != nil {
		return nil, err
	}

	// All that can refuse the batch comes before the first change. A repeat writes
	// nothing, so it is answered even if its lease has ended.
	for _, entry := range entries {
		err := memstate.CheckFence(m.featureState, entry.Fence)
		if err != nil && m.findFirst(entry) == nil {
			return nil, fmt.Errorf("%w: %w", ErrNotStored, err)
		}
	}

	receipts := make([]Receipt, len(batch))
	for i, entry := range entries {
		if first := m.findFirst(entry); first != nil {
			receipts[i] = Receipt{Cursor: first.Cursor, Position: first.Position, First: new(copyEnvelope(first))}
			continue
		}
		m.add(entry)
		receipts[i] = Receipt{Cursor: entry.Cursor, Position: entry.Position}
	}
	m.changed.Notify()
	return receipts, nil
}

// copyEntries returns copies of a batch's entries for the store to keep. Like a
// store that encodes events, it refuses one that cannot be encoded.
func copyEntries(batch []Entry) ([]*Entry, error) {
	entries := make([]*Entry, len(batch))
	for i, entry := range batch {
		if _, err := measure(entry.Event, math.MaxInt); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNotStored, err)
		}
		event, _ := plainEvent(entry.Event) // measure has checked it
		entry.Event = unshared(event)
		entry.Position = 0
		entries[i] = &entry
	}
	return entries, nil
}

// copyEnvelope returns the envelope of a stored entry for a caller, who may change it.
func copyEnvelope(entry *Entry) Envelope {
	env := entry.Envelope
	env.Event = unshared(env.Event)
	return env
}

// findFirst returns the stored entry that entry repeats, or nil. The caller holds
// the lock.
func (m *MemoryStore) findFirst(entry *Entry) *Entry {
	if first := m.byID[entry.ID]; first != nil {
		return first
	}
	return m.byKey[memoryKeyOf(entry)]
}

// add gives entry its cursor and position, and puts it at the end of the log. The
// caller holds the lock.
func (m *MemoryStore) add(entry *Entry) {
	m.head.seq++
	entry.Cursor = m.head
	m.events = append(m.events, entry)
	m.byID[entry.ID] = entry
	if entry.Key != "" {
		m.byKey[memoryKeyOf(entry)] = entry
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

// unindex frees the ID and the key of an entry that is being removed. The caller
// holds the lock.
func (m *MemoryStore) unindex(entry *Entry) {
	delete(m.byID, entry.ID)
	delete(m.byKey, memoryKeyOf(entry))
}

// A page of the memory store ends at either bound, so that a read holds the lock
// only briefly.
const (
	memoryPageSize  = 512   // events returned
	memoryScanLimit = 16384 // events tested against the filter
)

// Read implements [Store].
func (m *MemoryStore) Read(ctx context.Context, query Query) (Page, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.checkOpen(ctx); err != nil {
		return Page{}, err
	}
	events, err := m.eventsInRange(query)
	if err != nil {
		return Page{}, err
	}

	// Unless a bound ends the page, the next one starts at the far end of the log.
	page := Page{Next: m.head}
	if query.Backward {
		page.Next.seq = 0
	}
	limit := min(defaults.PositiveOr(query.Limit, memoryPageSize), memoryPageSize)
	var lastScanned Cursor
	for scanned := range events {
		if len(page.Events) == limit || scanned == memoryScanLimit {
			page.Next = lastScanned
			page.More = true
			break
		}
		entry := events[scanned]
		if query.Backward {
			entry = events[len(events)-1-scanned]
		}
		lastScanned = entry.Cursor
		if query.Filter.match(&entry.Envelope) {
			page.Events = append(page.Events, copyEnvelope(entry))
		}
	}
	return page, nil
}

// eventsInRange returns, in log order, the events that the query's cursor, session
// and position leave. It ignores the rest of the filter. The caller holds the lock.
func (m *MemoryStore) eventsInRange(query Query) ([]*Entry, error) {
	pruned := m.pruned
	if query.Backward {
		pruned = 0 // going backward, the log simply ends there
	}
	if err := query.Cursor.Check(m.head, pruned); err != nil {
		return nil, err
	}

	events := m.events
	if query.Filter.Session != "" {
		var err error
		events, err = m.sessionEvents(query.Filter.Session, query.AfterPosition)
		if err != nil {
			return nil, err
		}
	}
	if query.Cursor.IsZero() {
		return events, nil
	}
	i, found := findSeq(events, query.Cursor.seq)
	if query.Backward {
		return events[:i], nil
	}
	if found {
		i++ // the cursor's own event is left out
	}
	return events[i:], nil
}

// sessionEvents returns the events of a session after a position or, for position
// 0, all that it still has. The caller holds the lock.
func (m *MemoryStore) sessionEvents(id string, afterPosition int64) ([]*Entry, error) {
	session := m.sessions[id]
	if session == nil {
		return nil, nil
	}
	pruned := session.Position - session.Events
	if afterPosition > 0 && afterPosition < pruned {
		return nil, fmt.Errorf("%w: session %q now starts at position %d", ErrCursorPruned, id, pruned+1)
	}
	skip := min(max(afterPosition-pruned, 0), session.Events)
	return session.events[skip:], nil
}

// Head implements [Store].
func (m *MemoryStore) Head(ctx context.Context) (Cursor, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.head, m.checkOpen(ctx)
}

// Wait implements [Store].
func (m *MemoryStore) Wait(ctx context.Context, after Cursor) error {
	for {
		changed := m.changed.Next() // before the head is read, so that no append slips by
		head, err := m.Head(ctx)
		if err != nil {
			return err
		}
		if head.seq > after.seq {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done(): // Head returns the cause
		}
	}
}

// Sessions implements [Store].
func (m *MemoryStore) Sessions(ctx context.Context, query SessionQuery) ([]Session, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.checkOpen(ctx); err != nil {
		return nil, err
	}
	if err := query.Before.Check(m.head, 0); err != nil {
		return nil, err
	}

	candidates := m.sessions
	if query.ID != "" {
		session := m.sessions[query.ID]
		if session == nil {
			return nil, nil
		}
		candidates = map[string]*memorySession{query.ID: session}
	}
	var sessions []Session
	for _, s := range candidates {
		fitsTenant := query.Tenant == "" || query.Tenant == s.Tenant
		startsBefore := query.Before.IsZero() || s.Start.seq < query.Before.seq
		if fitsTenant && startsBefore {
			sessions = append(sessions, s.Session)
		}
	}
	slices.SortFunc(sessions, func(a, b Session) int { return cmp.Compare(b.Start.seq, a.Start.seq) })
	if query.Limit > 0 && len(sessions) > query.Limit {
		sessions = sessions[:query.Limit]
	}
	return sessions, nil
}

// DeleteSession implements [Store].
func (m *MemoryStore) DeleteSession(ctx context.Context, id string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.checkOpen(ctx); err != nil {
		return err
	}
	session := m.sessions[id]
	if session == nil {
		return storage.NotFound("session", id)
	}
	for _, entry := range session.events {
		m.unindex(entry)
	}
	m.events = slices.DeleteFunc(m.events, func(e *Entry) bool { return e.Session == id })
	delete(m.sessions, id)
	memstate.SessionDeleted(m.featureState, id)
	return nil
}

// Prune implements [Pruner].
func (m *MemoryStore) Prune(ctx context.Context, step PruneStep) (removed int, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.checkOpen(ctx); err != nil {
		return 0, err
	}
	readByAll := memstate.Floor(m.featureState)
	for removed < step.Limit && len(m.events) > 0 {
		oldest := m.events[0]
		keptForConsumers := oldest.Cursor.seq > readByAll && !step.Unread
		tooOld := oldest.Time.Before(step.Before)
		tooMany := step.Keep > 0 && int64(len(m.events)) > step.Keep
		selected := tooOld || tooMany
		if keptForConsumers || !selected {
			break
		}
		m.removeOldest()
		removed++
	}
	return removed, nil
}

// removeOldest prunes the first event of the log, and its session if that has no
// other. The caller holds the lock.
func (m *MemoryStore) removeOldest() {
	oldest := m.events[0]
	m.unindex(oldest)
	m.events[0] = nil // let it be collected
	m.events = m.events[1:]
	m.pruned = oldest.Cursor.seq

	session := m.sessions[oldest.Session]
	if session == nil {
		return
	}
	session.events[0] = nil
	session.events = session.events[1:]
	session.Events--
	if session.Events == 0 {
		delete(m.sessions, oldest.Session)
		memstate.SessionPruned(m.featureState, oldest.Session)
	}
}
