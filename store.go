package eventhub

import (
	"context"
	"iter"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Store is the log: one order of events, shared by every process that opens it.
// Its methods must be safe for concurrent use, and return an error that matches
// [ErrClosed] once the store is closed. Package storetest checks all of this.
//
// Applications use the log through a [Hub]. This interface is for those who
// write a store, or wrap one.
type Store interface {
	// Append stores all of batch, in order, or none of it, and returns a receipt
	// for each entry. When it returns nil the events must survive power loss.
	// It must not change or keep the slice.
	//
	// An entry is a repeat if the log, or the batch before it, has one with the
	// same ID, or with the same non-empty Key, Session and Tenant. A repeat is
	// not stored and uses up no position. The hub retries after any error,
	// except one that matches [ErrNotStored] or ErrClosed.
	Append(ctx context.Context, batch []Entry) ([]Receipt, error)

	// Read returns the next page of events that the query selects. It checks
	// the query's cursor with [Cursor.Check], and keeps nothing open.
	Read(ctx context.Context, query Query) (Page, error)

	// Head returns the cursor of the last event ever appended, even if that has
	// been deleted. For a new log it is the cursor numbered 0.
	Head(ctx context.Context) (Cursor, error)

	// Wait returns nil once the head is beyond after, whoever appended.
	Wait(ctx context.Context, after Cursor) error

	// Sessions returns a page of the sessions that the query selects, newest first.
	Sessions(ctx context.Context, query SessionQuery) ([]Session, error)

	// DeleteSession removes a session and its events, or returns [ErrNotFound].
	// Cursors stay valid.
	DeleteSession(ctx context.Context, id string) error
}

// Entry is an event on its way into a [Store], which ignores its Position and Cursor.
type Entry struct {
	Envelope
	// Key is the idempotency key, or empty.
	Key string
	// Fence matters only to a store with leases (see package store). If it is set
	// and has ended, the batch is refused with an error that matches both
	// [ErrNotStored] and store.ErrLeaseLost.
	Fence store.Lease
}

// Receipt says where a [Store] put an [Entry].
type Receipt struct {
	Cursor   Cursor
	Position int64
	// First is set if the entry was a repeat. It is the event that the log
	// has, and Cursor and Position are that event's.
	First *Envelope
}

// Stored returns the envelope that the log has for entry.
func (r Receipt) Stored(entry Entry) Envelope {
	env := entry.Envelope
	if r.First != nil {
		env = *r.First
	}
	env.Event, env.Cursor, env.Position = unshared(env.Event), r.Cursor, r.Position
	return env
}

// Query selects a page of the log.
type Query struct {
	Filter Filter
	// Cursor is where to go on from; its own event is left out. The zero Cursor
	// is the start of the log or, going backward, its end.
	Cursor Cursor
	// AfterPosition leaves out the events of Filter.Session up to and including
	// this position. If later ones have been pruned, that is [ErrCursorPruned].
	AfterPosition int64
	// Backward reads from newer events to older ones.
	Backward bool
	// Limit is the most events to return. Zero leaves it to the store.
	Limit int
}

// Page is the answer to a [Query]. A store may end a page early to bound its
// size or its work, so a page may be short, or empty, and still have More.
type Page struct {
	Events []Envelope
	// Next is the Cursor of the query for the next page. Going forward it is
	// the head once there is no more, so it also serves to wait for new events.
	Next Cursor
	More bool
}

// Session sums up the stored events of one session. It exists for as long as
// the log has any of them.
type Session struct {
	ID string
	// Tenant is that of the first event. It becomes empty if another tenant
	// writes to the session.
	Tenant string
	// Workflow is the name in the latest [WorkflowStarted], if any.
	Workflow string
	// Created is the time of the first event.
	Created time.Time
	// Completed is when the run completed or failed, and zero while it goes on.
	Completed time.Time
	Failed    bool
	// Events counts those in the log: fewer than Position after pruning.
	Events int64
	// Position is that of the last event.
	Position int64
	// Start is the cursor of the first event, and orders sessions.
	Start Cursor
}

// Add is for implementations of [Store]. It counts an event that is appended at
// cursor into the session, which may be the zero Session, and returns its position.
func (s *Session) Add(env *Envelope, cursor Cursor) (position int64) {
	if s.Position == 0 {
		*s = Session{ID: env.Session, Tenant: env.Tenant, Created: env.Time, Start: cursor}
	} else if env.Tenant != "" && env.Tenant != s.Tenant {
		s.Tenant = ""
	}
	switch e := env.Event.(type) {
	case WorkflowStarted:
		s.Workflow, s.Completed, s.Failed = e.Workflow, time.Time{}, false
	case WorkflowResumed:
		s.Completed, s.Failed = time.Time{}, false
	case WorkflowCompleted:
		s.Completed, s.Failed = env.Time, false
	case WorkflowFailed:
		s.Completed, s.Failed = env.Time, true
	default:
	}
	s.Events++
	s.Position++
	return s.Position
}

// SessionQuery selects sessions by every field that is set.
type SessionQuery struct {
	ID     string
	Tenant string
	// Before selects the sessions whose Start is before it.
	Before Cursor
	// Limit is the most sessions to return. Zero sets no limit.
	Limit int
}

// Store returns the hub's store, or nil.
func (h *Hub) Store() Store { return h.config.Store }

func (h *Hub) store() (Store, error) {
	switch {
	case h.isClosed():
		return nil, ErrClosed
	case h.config.Store == nil:
		return nil, ErrNoStore
	}
	return h.config.Store, nil
}

// Read returns one page of the log. [Hub.History] is the easier way to read it all.
func (h *Hub) Read(ctx context.Context, query Query) (Page, error) {
	store, err := h.store()
	switch {
	case err != nil:
		return Page{}, err
	case query.Limit < 0 || query.AfterPosition < 0:
		return Page{}, invalid.Briefly("the query has a negative Limit or AfterPosition")
	case query.AfterPosition > 0 && query.Filter.Session == "":
		return Page{}, invalid.Briefly("positions count within a session, so AfterPosition needs Filter.Session")
	}
	if err = query.Filter.Validate(); err != nil {
		return Page{}, err
	}
	return store.Read(ctx, query)
}

// Head returns the end of the log. Following from it yields only new events.
func (h *Hub) Head(ctx context.Context) (Cursor, error) {
	store, err := h.store()
	if err != nil {
		return Cursor{}, err
	}
	return store.Head(ctx)
}

// Sessions yields the stored sessions that the query selects, newest first. An
// error is the last thing yielded.
func (h *Hub) Sessions(ctx context.Context, query SessionQuery) iter.Seq2[Session, error] {
	const pageSize = 256
	return func(yield func(Session, error) bool) {
		store, err := h.store()
		next, seen := query, 0
		for err == nil && (query.Limit <= 0 || seen < query.Limit) {
			if next.Limit = pageSize; query.Limit > 0 {
				next.Limit = min(pageSize, query.Limit-seen)
			}
			var page []Session
			page, err = store.Sessions(ctx, next)
			for _, session := range page {
				if seen, next.Before = seen+1, session.Start; !yield(session, nil) {
					return
				}
			}
			if len(page) < next.Limit {
				break
			}
		}
		if err != nil {
			yield(Session{}, err)
		}
	}
}

// Session returns one stored session, or [ErrNotFound].
func (h *Hub) Session(ctx context.Context, id string) (Session, error) {
	if id != "" {
		for session, err := range h.Sessions(ctx, SessionQuery{ID: id, Limit: 1}) {
			return session, err
		}
	}
	return Session{}, storage.NotFound("session", id)
}

// DeleteSession removes a session and its events from the log, those published
// before the call included, or returns [ErrNotFound]. Its snapshots, checkpoint,
// effects and dead letters go too, and its run stops. A later event starts it anew, at position 1.
func (h *Hub) DeleteSession(ctx context.Context, id string) error {
	store, err := h.settledStore(ctx)
	if err != nil {
		return err
	}
	return store.DeleteSession(ctx, id)
}

// DeleteTenantSession is [Hub.DeleteSession] for a session whose [Session.Tenant]
// is tenant, counting the events published before the call. Any other session is
// [ErrNotFound].
func (h *Hub) DeleteTenantSession(ctx context.Context, tenant, id string) error {
	store, err := h.settledStore(ctx)
	if err != nil {
		return err
	}
	switch session, err := h.Session(ctx, id); {
	case err != nil:
		return err
	case session.Tenant != tenant:
		return storage.NotFound("session", id)
	}
	return store.DeleteSession(ctx, id)
}

// settledStore returns the store once it has the events published so far.
func (h *Hub) settledStore(ctx context.Context) (Store, error) {
	store, err := h.store()
	if err != nil {
		return nil, err
	}
	if behind, err := h.bus.Flush(ctx, h.writer.reader); err != nil {
		return nil, h.drainError(behind, err)
	}
	return store, nil
}
