package httpapi

import (
	"net/http"
	"strings"
)

// Route is an addition to the API: see [Config.Routes]. It is subject to the same
// [Authorizer], origins and body limit as the built-in routes.
type Route struct {
	// Method is in capitals. A GET route also serves HEAD, and must change nothing.
	Method string
	// Path starts with a slash. A segment {name} stands for any one segment, and a
	// last segment {name...} for the rest; [http.Request.PathValue] returns them.
	//
	// {id} always names a session, which has passed [Grant.CheckSession] before
	// Handle runs.
	Path string
	// Action is what the Authorizer is asked for.
	Action Action
	// Unconfined refuses callers who are confined to a tenant or a session.
	Unconfined bool
	// Handle answers the request, and must keep to the grant: see [Grant.Confine].
	// The request's context has the grant's tenant and actor.
	//
	// An error that it returns before writing becomes a problem document: a
	// [*Problem] as it is, one of this package's or the hub's errors with the
	// status that fits, and any other as a 500 whose cause is only logged.
	Handle func(w http.ResponseWriter, r *http.Request, grant Grant) error

	// eventSource marks a route for a browser's EventSource, which gives up for good
	// at any status but 200. Such a route reports a temporary problem inside a stream.
	eventSource bool
}

// namesSession reports whether the route's path has a session's ID.
func (r *Route) namesSession() bool { return strings.Contains(r.Path, "{id}") }

// builtinRoutes returns the routes that every Handler serves.
//
// A new route goes here if it needs only the hub. One that needs a feature goes in a
// package of that feature, which hands it to [Config.Routes] as workflow/workflowapi
// does, so that this package links no feature. Either way it needs:
//
//   - an [Action], beside the others of its package;
//   - a Handle function, which reads and answers through internal/serving/httpio;
//   - an operation in openapi.yaml, to which the tests hold the routes;
//   - its lines in internal/compat/api/http.txt, whose package says how to add them;
//   - a method in package client, if Go programs are to call it.
//
// A route that goes here is also listed in the package comment.
func (h *Handler) builtinRoutes() []Route {
	return []Route{
		{Method: http.MethodGet, Path: "/log", Action: ActionReadLog, Handle: h.readLog},
		{Method: http.MethodGet, Path: "/sessions", Action: ActionListSessions, Handle: h.listSessions},
		{Method: http.MethodGet, Path: "/sessions/{id}", Action: ActionReadSession, Handle: h.readSession},
		{Method: http.MethodDelete, Path: "/sessions/{id}", Action: ActionDeleteSession, Handle: h.deleteSession},
		{
			Method: http.MethodGet, Path: "/events", Action: ActionStream,
			Handle: h.streamEvents, eventSource: true,
		},
		{
			Method: http.MethodGet, Path: "/sessions/{id}/events", Action: ActionStream,
			Handle: h.streamSession, eventSource: true,
		},
	}
}
