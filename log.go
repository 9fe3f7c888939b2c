package eventhub

import (
	"cmp"
	"context"
	"iter"
	"math"
	"slices"

	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// This file holds what a hub does with the events that are already in its log:
// read them, and list and delete their sessions.

// checkStore returns an error unless the hub has a store and has not yet closed.
func (h *Hub) checkStore() error {
	if wake.IsClosed(h.bus.Closed()) {
		return ErrClosed
	}
	if h.config.Store == nil {
		return ErrNoStore
	}
	return nil
}

// Head returns the end of the log. Following from it yields only new events.
func (h *Hub) Head(ctx context.Context) (Cursor, error) {
	if err := h.checkStore(); err != nil {
		return Cursor{}, err
	}
	return h.config.Store.Head(ctx)
}

// Read returns one page of the log. [Hub.History] is the easier way to read it all.
func (h *Hub) Read(ctx context.Context, query Query) (Page, error) {
	if err := h.checkStore(); err != nil {
		return Page{}, err
	}
	if query.Limit < 0 || query.AfterPosition < 0 {
		return Page{}, invalid.Briefly("the query has a negative Limit or AfterPosition")
	}
	if query.AfterPosition > 0 && query.Filter.Session == "" {
		return Page{}, invalid.Briefly("positions count within a session, so AfterPosition needs Filter.Session")
	}
	if err := query.Filter.Validate(); err != nil {
		return Page{}, err
	}
	return h.config.Store.Read(ctx, query)
}

// History yields, in order, the stored events after a cursor that pass filter, up
// to where the log ended when the loop began. It holds one page in memory and
// nothing open in the store. An error is the last thing yielded.
func (h *Hub) History(ctx context.Context, filter Filter, after Cursor) iter.Seq2[Envelope, error] {
	return func(yield func(Envelope, error) bool) {
		end, err := h.Head(ctx)
		if err != nil {
			yield(Envelope{}, err)
			return
		}
		query := Query{Filter: filter, Cursor: after}
		for {
			page, err := h.Read(ctx, query)
			for i := range page.Events {
				if page.Events[i].Cursor.seq > end.seq {
					return
				}
				if !yield(page.Events[i], nil) {
					return
				}
			}
			if err != nil {
				yield(Envelope{}, err)
				return
			}
			if !page.More || page.Next.seq >= end.seq {
				return
			}
			query.Cursor = page.Next
		}
	}
}

// Budget limits what [Hub.Important] returns. A zero Events or Bytes sets no limit.
type Budget struct {
	// Events is the most events to return.
	Events int
	// Bytes is the most payload JSON to return, in total.
	Bytes int
	// Recent is how many of the newest matching events to choose from.
	// Default: 1,000, or Events if that is more.
	Recent int
}

// defaultBudgetRecent is the least default of [Budget.Recent].
const defaultBudgetRecent = 1000

// Important returns the recent stored events that matter most, in log order, to
// load an agent's context. It takes higher priorities first and, within one,
// newer events first. It passes over an event that does not fit what is left of
// the budget.
func (h *Hub) Important(ctx context.Context, filter Filter, budget Budget) ([]Envelope, error) {
	if min(budget.Events, budget.Bytes, budget.Recent) < 0 {
		return nil, invalid.Briefly("the budget %+v is negative", budget)
	}
	count := cmp.Or(budget.Recent, max(defaultBudgetRecent, budget.Events))
	recent, err := h.readNewest(ctx, filter, count)
	if err != nil {
		return nil, err
	}

	// The sort is stable, so newer events stay first within a priority.
	slices.SortStableFunc(recent, func(a, b Envelope) int { return cmp.Compare(b.Priority, a.Priority) })
	chosen := budget.choose(recent)
	slices.SortFunc(chosen, func(a, b Envelope) int { return cmp.Compare(a.Cursor.seq, b.Cursor.seq) })
	return chosen, nil
}

// readNewest returns the newest count events that pass filter, newest first.
func (h *Hub) readNewest(ctx context.Context, filter Filter, count int) ([]Envelope, error) {
	var events []Envelope
	query := Query{Filter: filter, Backward: true}
	for len(events) < count {
		query.Limit = count - len(events)
		page, err := h.Read(ctx, query)
		if err != nil {
			return nil, err
		}
		events = append(events, page.Events...)
		if !page.More {
			break
		}
		query.Cursor = page.Next
	}
	return events, nil
}

// choose returns each of the candidates, in their order, that fits what the earlier
// ones have left of the budget.
func (b Budget) choose(candidates []Envelope) []Envelope {
	maxEvents := cmp.Or(b.Events, math.MaxInt)
	bytesLeft := cmp.Or(b.Bytes, math.MaxInt)
	var chosen []Envelope
	var payload []byte
	for _, env := range candidates {
		payload, _ = AppendPayload(payload[:0], env.Event)
		if len(chosen) < maxEvents && len(payload) <= bytesLeft {
			chosen = append(chosen, env)
			bytesLeft -= len(payload)
		}
	}
	return chosen
}

// sessionsPerPage is how many sessions [Hub.Sessions] asks the store for at once.
const sessionsPerPage = 256

// Sessions yields the stored sessions that the query selects, newest first. An
// error is the last thing yielded.
func (h *Hub) Sessions(ctx context.Context, query SessionQuery) iter.Seq2[Session, error] {
	return func(yield func(Session, error) bool) {
		if err := h.checkStore(); err != nil {
			yield(Session{}, err)
			return
		}
		pageQuery := query
		remaining := defaults.PositiveOr(query.Limit, math.MaxInt)
		for remaining > 0 {
			pageQuery.Limit = min(sessionsPerPage, remaining)
			page, err := h.config.Store.Sessions(ctx, pageQuery)
			for _, session := range page {
				if !yield(session, nil) {
					return
				}
			}
			if err != nil {
				yield(Session{}, err)
				return
			}
			if len(page) < pageQuery.Limit {
				return
			}
			pageQuery.Before = page[len(page)-1].Start
			remaining -= len(page)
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
// effects and dead letters go too, and its run stops. A later event starts the
// session anew, at position 1.
func (h *Hub) DeleteSession(ctx context.Context, id string) error {
	if err := h.flushStore(ctx); err != nil {
		return err
	}
	return h.config.Store.DeleteSession(ctx, id)
}

// DeleteTenantSession is [Hub.DeleteSession] for a session whose [Session.Tenant]
// is tenant, once the events published before the call are stored. For any other
// session it returns [ErrNotFound].
func (h *Hub) DeleteTenantSession(ctx context.Context, tenant, id string) error {
	if err := h.flushStore(ctx); err != nil {
		return err
	}
	session, err := h.Session(ctx, id)
	if err != nil {
		return err
	}
	if session.Tenant != tenant {
		return storage.NotFound("session", id)
	}
	return h.config.Store.DeleteSession(ctx, id)
}

// flushStore is checkStore, and then waits until the store subscriber has finished
// the events published so far. It waits for no other subscriber.
func (h *Hub) flushStore(ctx context.Context) error {
	if err := h.checkStore(); err != nil {
		return err
	}
	behind, err := h.bus.Flush(ctx, h.writer.reader)
	if err != nil {
		return h.drainError(behind, err)
	}
	return nil
}
