package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// run is what sets a session's stream apart: it can start at a position, and it
// ends with the session's workflow. To a tenant, a session that is not its own
// looks like one that has not begun, apart from the tenant's own events in it.
type run struct {
	hub   *eventhub.Hub
	grant Grant
	// all is the session within the grant. The feed has this filter, so that the
	// end is seen even by a client that does not want its event.
	all    eventhub.Filter
	wanted eventhub.Filter
	from   int64
	ending bool // the workflow has ended, as far as is known
}

func (h *Handler) streamSession(w http.ResponseWriter, r *http.Request, grant Grant) error {
	params, id := httpio.ParseParams(r.URL.RawQuery), r.PathValue("id")
	s := h.newSubscription(r, params)
	s.run = &run{hub: h.hub, grant: grant, from: params.Count("fromPosition")}
	other := differ(id, s.filter.Session)
	s.filter.Session = id
	wanted, err := grant.Confine(s.filter)
	switch err = cmp.Or(params.Err(), err); {
	case err != nil:
		return err
	case other:
		return invalid.Plain("the parameter session names another session than the path")
	case s.live:
		return invalid.Plain("a session's stream reads the log; for a live one use /events?live=true&session=")
	}
	s.history, s.filter = true, eventhub.Filter{Session: id, Tenant: grant.Tenant}
	s.run.all, s.run.wanted = s.filter, wanted
	return s.serve(w)
}

// start returns a cursor before the first position that is wanted.
func (r *run) start(ctx context.Context) (eventhub.Cursor, error) {
	if r.from <= 1 {
		return eventhub.Cursor{}, nil
	}
	if _, err := r.grant.session(ctx, r.hub, r.all.Session); err != nil {
		return eventhub.Cursor{}, unlessNotFound(err)
	}
	page, err := r.hub.Read(ctx, eventhub.Query{Filter: r.all, AfterPosition: r.from - 1, Limit: 1})
	if len(page.Events) == 0 {
		return page.Next, err
	}
	first := page.Events[0].Cursor
	return eventhub.NewCursor(first.Log(), first.Seq()-1), nil
}

// isOver reports whether the workflow has ended and left no event after a cursor.
func (r *run) isOver(ctx context.Context, at eventhub.Cursor) (bool, error) {
	session, err := r.grant.session(ctx, r.hub, r.all.Session)
	if r.ending = err == nil && !session.Completed.IsZero(); !r.ending {
		return false, unlessNotFound(err)
	}
	for page := (eventhub.Page{Next: at, More: true}); page.More; {
		page, err = r.hub.Read(ctx, eventhub.Query{Filter: r.all, Cursor: page.Next, Limit: 1})
		if err != nil || len(page.Events) > 0 {
			return false, err
		}
	}
	return true, nil
}

func unlessNotFound(err error) error {
	if errors.Is(err, eventhub.ErrNotFound) {
		return nil
	}
	return err
}

// take notes the workflow's end, and reports whether the client wants env.
func (r *run) take(env *eventhub.Envelope) bool {
	switch env.Event.(type) {
	case eventhub.WorkflowCompleted, eventhub.WorkflowFailed:
		r.ending = true
	default:
	}
	return env.Position >= r.from && r.wanted.Match(*env)
}

func (s *subscription) sendRun(events []eventhub.Envelope, feed *eventhub.Feed) (over bool, err error) {
	if err = s.events(events, s.run.take); err != nil || !s.run.ending {
		return false, err
	}
	at := feed.Cursor()
	if over, err = s.run.isOver(s.Context(), at); over {
		s.mark(at)
		s.AddText(control(httpio.FrameEnd, struct{}{}))
	}
	return over || s.Context().Err() != nil, err
}
