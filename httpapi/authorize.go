package httpapi

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/eventhub-go/eventhub"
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

// errExpired refuses a request whose grant has expired, before or while it is served.
var errExpired = fmt.Errorf("%w: the grant has expired", ErrUnauthenticated)

// authorize returns the grant under which r may use route, or the refusal to send.
func (h *Handler) authorize(r *http.Request, route *Route) (Grant, error) {
	grant, err := h.config.Authorize(r, route.Action)
	if err != nil {
		return Grant{}, h.refusalOf(r, route, err)
	}
	if grant.Tenant != "" || grant.Session != "" {
		grant.Unconfined = false
	}
	if err := h.checkGrant(r, route, grant); err != nil {
		return Grant{}, err
	}
	if route.namesSession() {
		if err := h.checkPathSession(r, route, grant); err != nil {
			return Grant{}, err
		}
	}
	return grant, nil
}

// refusalOf returns what a client is told of an [Authorizer]'s error. Only the text of
// a [*Problem] leaves the server.
func (h *Handler) refusalOf(r *http.Request, route *Route, err error) error {
	if problem, ok := errors.AsType[*Problem](err); ok {
		return problem
	}
	if errors.Is(err, ErrUnauthenticated) {
		return ErrUnauthenticated
	}
	h.config.Logger.DebugContext(r.Context(), "httpapi: refused", "action", route.Action, "error", err)
	return ErrForbidden
}

// checkGrant refuses a grant that is empty, has expired or is too narrow for the route.
func (h *Handler) checkGrant(r *http.Request, route *Route, grant Grant) error {
	switch {
	case grant.isEmpty():
		const message = "httpapi: Authorize granted nothing; set Tenant, Session or Unconfined"
		h.config.Logger.ErrorContext(r.Context(), message, "action", route.Action)
		return ErrForbidden
	case grant.hasExpired():
		return errExpired
	case route.Unconfined && !grant.Unconfined:
		return fmt.Errorf("%w: this route is not for callers who are confined to a tenant or a session", ErrForbidden)
	}
	return nil
}

// checkPathSession refuses a session in the path that is malformed or beyond the grant.
func (h *Handler) checkPathSession(r *http.Request, route *Route, grant Grant) error {
	id := r.PathValue("id")
	filter := eventhub.Filter{Session: id}
	if err := filter.Validate(); err != nil {
		return err
	}
	if route.eventSource {
		// A stream may wait for a session that has not begun, and so has no tenant
		// yet. Its handler confines it event by event.
		return nil
	}
	return grant.CheckSession(r.Context(), h.hub, id)
}
