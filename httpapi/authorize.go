package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// Action is what a request wants to do. Routes added through [Config.Routes] bring
// their own, so an [Authorizer] should refuse those that it does not know.
type Action string

// The actions of the built-in routes.
const (
	ActionStream        Action = "events:stream"   // GET /events and /sessions/{id}/events
	ActionReadLog       Action = "log:read"        // GET /log
	ActionListSessions  Action = "sessions:list"   // GET /sessions
	ActionReadSession   Action = "sessions:read"   // GET /sessions/{id}
	ActionDeleteSession Action = "sessions:delete" // DELETE /sessions/{id}
)

// Authorizer decides whether r may do action, and to which events. Where the
// route names a session, that is r.PathValue("id").
//
// [ErrUnauthenticated] gives a 401, and a [*Problem] is sent as it is. Any other
// error gives a 403, and its text stays on the server.
type Authorizer func(r *http.Request, action Action) (Grant, error)

// AllowAll is the [Authorizer] that lets anybody who can reach the server read and
// delete everything.
func AllowAll(*http.Request, Action) (Grant, error) { return Grant{Unconfined: true}, nil }

// Grant is what one request may reach. It needs a Tenant, a Session or Unconfined.
// The zero Grant is refused, so a user whose tenant is missing sees nothing
// rather than everything.
type Grant struct {
	// Tenant confines the request to that tenant's events, and to the sessions
	// that belong to it alone: see [eventhub.Session.Tenant]. Events that the
	// request publishes carry it.
	Tenant string
	// Session confines the request to one session.
	Session string
	// Unconfined reaches everything. It is void if Tenant or Session is set.
	Unconfined bool

	// Actor, if set, is the actor of the events that the request publishes.
	Actor eventhub.Actor
	// Expires, if set, ends the request. A stream's client then reconnects and is
	// authorized anew.
	Expires time.Time
}

var errExpired = fmt.Errorf("%w: the grant has expired", ErrUnauthenticated)

// Confine returns filter narrowed to the grant. A filter that names another tenant
// or session is an error that matches [ErrForbidden].
func (g Grant) Confine(filter eventhub.Filter) (eventhub.Filter, error) {
	switch {
	case g.isEmpty():
		return filter, ErrForbidden
	case differ(g.Tenant, filter.Tenant):
		return filter, fmt.Errorf("%w: this caller is confined to another tenant", ErrForbidden)
	case differ(g.Session, filter.Session):
		return filter, fmt.Errorf("%w: this caller is confined to another session", ErrForbidden)
	}
	filter.Tenant, filter.Session = cmp.Or(g.Tenant, filter.Tenant), cmp.Or(g.Session, filter.Session)
	return filter, nil
}

// CheckSession returns nil if the grant reaches the whole of a session. It is for
// a route that gets a session's ID other than as the {id} of its path. For a grant
// with a Tenant, a session that is not that tenant's alone gives the same
// [eventhub.ErrNotFound] as one that is not stored.
func (g Grant) CheckSession(ctx context.Context, hub *eventhub.Hub, id string) error {
	if _, err := g.Confine(eventhub.Filter{Session: id}); err != nil || g.Tenant == "" {
		return err
	}
	_, err := g.session(ctx, hub, id)
	return err
}

// session leaves the tenant to the query, so that a foreign session and a missing
// one take the same path.
func (g Grant) session(ctx context.Context, hub *eventhub.Hub, id string) (eventhub.Session, error) {
	if id != "" {
		for session, err := range hub.Sessions(ctx, eventhub.SessionQuery{ID: id, Tenant: g.Tenant, Limit: 1}) {
			return session, err
		}
	}
	return eventhub.Session{}, storage.NotFound("session", id)
}

func (g Grant) isEmpty() bool { return !g.Unconfined && g.Tenant == "" && g.Session == "" }

func differ(a, b string) bool { return a != "" && b != "" && a != b }

func (h *Handler) authorize(r *http.Request, route *Route) (Grant, error) {
	grant, err := h.config.Authorize(r, route.Action)
	grant.Unconfined = grant.Unconfined && grant.Tenant == "" && grant.Session == ""
	problem, isProblem := errors.AsType[*Problem](err)
	switch {
	case isProblem:
		return grant, problem
	case errors.Is(err, ErrUnauthenticated):
		return grant, ErrUnauthenticated
	case err != nil:
		h.config.Logger.DebugContext(r.Context(), "httpapi: refused", "action", route.Action, "error", err)
		return grant, ErrForbidden
	case grant.isEmpty():
		h.config.Logger.ErrorContext(r.Context(), "httpapi: Authorize granted nothing; set Tenant, Session or Unconfined", "action", route.Action)
		return grant, ErrForbidden
	case !grant.Expires.IsZero() && !grant.Expires.After(time.Now()):
		return grant, errExpired
	case route.Unconfined && !grant.Unconfined:
		return grant, fmt.Errorf("%w: this route is not for callers who are confined to a tenant or a session", ErrForbidden)
	case !route.namesSession():
		return grant, nil
	}
	id := r.PathValue("id")
	if err = (eventhub.Filter{Session: id}).Validate(); err != nil {
		return grant, err
	}
	if route.eventSource {
		return grant, nil // confined event by event, so that it can wait for a session's first
	}
	return grant, grant.CheckSession(r.Context(), h.hub, id)
}
