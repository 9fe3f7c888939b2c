package httpapi

import (
	"context"
	"errors"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// streamSession serves GET /sessions/{id}/events.
func (h *Handler) streamSession(w http.ResponseWriter, r *http.Request, grant Grant) error {
	id := r.PathValue("id")
	params := httpio.ParseParams(r.URL.RawQuery)
	s := h.newSubscription(r, params)
	fromPosition := params.Count("fromPosition")
	if err := params.Err(); err != nil {
		return err
	}

	wanted := s.filter
	wanted.Session = id
	wanted, err := grant.Confine(wanted)
	switch {
	case err != nil:
		return err
	case conflict(id, s.filter.Session):
		return invalid.Plain("the parameter session names another session than the path")
	case s.live:
		return invalid.Plain("a session's stream reads the log; for a live one use /events?live=true&session=")
	}

	s.session = &sessionStream{
		hub:          h.hub,
		grant:        grant,
		all:          eventhub.Filter{Session: id, Tenant: grant.Tenant},
		wanted:       wanted,
		fromPosition: fromPosition,
	}
	s.filter = s.session.all
	s.history = true
	return s.serve(w)
}

// sessionStream is what sets a session's [subscription] apart: it can start at a
// position, and it ends with the session's workflow.
//
// To a tenant, a session that is not its own looks like one that has not begun, apart
// from the tenant's own events in it.
type sessionStream struct {
	hub   *eventhub.Hub
	grant Grant
	// all passes every event of the session that the grant reaches. The feed has this
	// filter, so that the end is seen even by a client that does not want its event.
	all eventhub.Filter
	// wanted and fromPosition say which of those events the client gets.
	wanted       eventhub.Filter
	fromPosition int64
	// ended is whether the workflow has ended, as far as is known. An event of its end
	// sets it, and isOver corrects it from the store, since a failed run may be resumed.
	ended bool
}

// startCursor returns a cursor before the first position that is wanted.
func (s *sessionStream) startCursor(ctx context.Context) (eventhub.Cursor, error) {
	if s.fromPosition <= 1 {
		return eventhub.Cursor{}, nil
	}
	// An error about a pruned position would reveal that another tenant's session exists.
	if _, err := s.grant.findSession(ctx, s.hub, s.all.Session); err != nil {
		return eventhub.Cursor{}, ignoreNotFound(err)
	}
	page, err := s.hub.Read(ctx, eventhub.Query{Filter: s.all, AfterPosition: s.fromPosition - 1, Limit: 1})
	if len(page.Events) == 0 {
		return page.Next, err
	}
	first := page.Events[0].Cursor
	return eventhub.NewCursor(first.Log(), first.Seq()-1), nil
}

// isOver asks the store whether the workflow has ended and left no event after a
// cursor. It also updates s.ended.
func (s *sessionStream) isOver(ctx context.Context, after eventhub.Cursor) (bool, error) {
	session, err := s.grant.findSession(ctx, s.hub, s.all.Session)
	s.ended = err == nil && !session.Completed.IsZero()
	if !s.ended {
		return false, ignoreNotFound(err)
	}
	// A store may return an empty page and still have more.
	for {
		page, err := s.hub.Read(ctx, eventhub.Query{Filter: s.all, Cursor: after, Limit: 1})
		if err != nil || len(page.Events) > 0 {
			return false, err
		}
		if !page.More {
			return true, nil
		}
		after = page.Next
	}
}

// observe is called with each event of the feed. It sets s.ended at the workflow's end,
// and reports whether the client wants the event.
func (s *sessionStream) observe(env *eventhub.Envelope) bool {
	switch env.Event.(type) {
	case eventhub.WorkflowCompleted, eventhub.WorkflowFailed:
		s.ended = true
	default:
	}
	return env.Position >= s.fromPosition && s.wanted.Match(*env)
}

// ignoreNotFound returns nil for a session that is not there, since a stream waits for it.
func ignoreNotFound(err error) error {
	if errors.Is(err, eventhub.ErrNotFound) {
		return nil
	}
	return err
}
