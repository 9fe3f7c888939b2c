package eventhub

import (
	"context"
	"time"

	"github.com/eventhub-go/eventhub/internal/hub/fanout"
	"github.com/eventhub-go/eventhub/internal/hub/persist"
	"github.com/eventhub-go/eventhub/store"
)

// This file holds the contract between a hub and its store, and then the store
// subscriber, which writes the log through it.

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
	// Fence matters only to a store with leases (see package store). If it is set and
	// that lease has ended, the batch is refused with an error that matches both
	// [ErrNotStored] and store.ErrLeaseLost. The fence of a repeat should be ignored:
	// the log has that event, and a refusal would tell the caller otherwise.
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
	env.Event = unshared(env.Event)
	env.Cursor = r.Cursor
	env.Position = r.Position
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
	// More says that the page ended before the log did.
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
	// Failed says that the run ended with a [WorkflowFailed].
	Failed bool
	// Events counts its events in the log, which are fewer than Position after pruning.
	Events int64
	// Position is the position of the last event.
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
		s.Workflow = e.Workflow
		s.setOutcome(time.Time{}, false)
	case WorkflowResumed:
		s.setOutcome(time.Time{}, false)
	case WorkflowCompleted:
		s.setOutcome(env.Time, false)
	case WorkflowFailed:
		s.setOutcome(env.Time, true)
	default:
	}
	s.Events++
	s.Position++
	return s.Position
}

// setOutcome records how the session's run ended. A zero time means that it goes on.
func (s *Session) setOutcome(completed time.Time, failed bool) {
	s.Completed = completed
	s.Failed = failed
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

// Pruner is a [Store] that supports retention.
type Pruner interface {
	// Prune removes events from the start of the log for as long as the step
	// selects them, and returns how many. A session goes with its last event.
	Prune(ctx context.Context, step PruneStep) (int, error)
}

// PruneStep says what one call of [Pruner.Prune] removes. It selects an event if
// either Before or Keep does.
type PruneStep struct {
	// Before, if set, selects events from before that time.
	Before time.Time
	// Keep, if positive, selects events while the log has more than this many.
	Keep int64
	// Unread lifts the rule that a store with consumers keeps what they have yet to read.
	Unread bool
	// Limit is the most events to remove.
	Limit int
}

const writerName = "store"

// storeWriter is the store subscriber. Package persist has its goroutine, which
// appends published events and commits in batches, and retries while the store fails.
type storeWriter struct {
	*persist.Writer[record, Entry, Receipt]
	reader *fanout.Reader[record] // its backlog of published events
}

// startWriter starts the store subscriber.
func (h *Hub) startWriter() {
	options := h.readerOptions(writerName, nil)
	options.Batched = true
	if h.config.StorePolicy != SkipOldest {
		options.Policy = fanout.Wait
	}
	route := fanout.Route[record]{
		Key:   writerName,
		Match: func(r *record) bool { return !r.committed },
	}
	reader, _ := h.bus.Attach(route, options) // a new bus is open

	h.writer = &storeWriter{reader: reader}
	h.writer.Writer = persist.Start(h.ctx, reader, persist.Log[record, Entry, Receipt]{
		Entry: func(r *record) (Entry, int) {
			entry := Entry{Envelope: r.envelope()}
			return entry, sizeOf(&entry.Envelope)
		},
		Append:  h.config.Store.Append,
		Refused: ErrNotStored,
		Failed: func(first Entry, err error) {
			h.report(writerName, first.Envelope, err)
		},
		Skipped: func(count int64) error {
			err := &SkippedError{Count: count}
			h.report(writerName, Envelope{}, err)
			return err
		},
	})
}

// withStoreError adds the store's latest error to err while the store is failing,
// since that is the likely reason why a wait took too long.
func (h *Hub) withStoreError(err error) error {
	if h.writer == nil {
		return err
	}
	return h.writer.Explain(err)
}

// watchLosses is called as a flush begins, and the function that it returns as the
// flush ends. That gives an error if published events will never reach the log,
// unless an earlier flush had returned their loss before this one began.
func (h *Hub) watchLosses() (losses func() error) {
	if h.writer == nil {
		return func() error { return nil }
	}
	return h.writer.WatchLosses()
}
