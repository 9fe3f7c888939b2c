// Package workflowapi has the routes of a workflow runtime, for [httpapi.Config.Routes].
//
// Run [workflow.Runtime.Serve] beside them, so that an answer also reaches a run
// that was started before a restart.
package workflowapi

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/workflow"
)

// The actions of the routes. Recordings and providers belong to no tenant, and are
// refused to callers who are confined.
const (
	ActionStart            httpapi.Action = "runs:start"        // POST /sessions
	ActionReadRun          httpapi.Action = "runs:read"         // GET /sessions/{id}/run
	ActionReadState        httpapi.Action = "state:read"        // GET /sessions/{id}/state
	ActionAnswer           httpapi.Action = "runs:answer"       // POST /sessions/{id}/input
	ActionPause            httpapi.Action = "runs:pause"        // POST /sessions/{id}/pause
	ActionResume           httpapi.Action = "runs:resume"       // POST /sessions/{id}/resume
	ActionFork             httpapi.Action = "runs:fork"         // POST /sessions/{id}/fork
	ActionReadRecordings   httpapi.Action = "recordings:read"   // GET /recordings and /recordings/{hash}
	ActionDeleteRecordings httpapi.Action = "recordings:delete" // DELETE /recordings/{hash}
	ActionReadProviders    httpapi.Action = "providers:read"    // GET /providers/status
)

// api has the routes' handlers: runs.go those for runs, and models.go those for
// recordings and providers. A new route is listed in [Routes], and needs what the
// comment in httpapi/routes.go says.
type api struct{ rt *workflow.Runtime }

// Routes returns the routes for a runtime, which must be on the handler's hub.
func Routes(rt *workflow.Runtime) []httpapi.Route {
	a := api{rt: rt}
	runRoutes := []httpapi.Route{
		{Method: http.MethodPost, Path: "/sessions", Action: ActionStart, Handle: a.start},
		{Method: http.MethodGet, Path: "/sessions/{id}/run", Action: ActionReadRun, Handle: a.readRun},
		{Method: http.MethodGet, Path: "/sessions/{id}/state", Action: ActionReadState, Handle: a.readState},
		{Method: http.MethodPost, Path: "/sessions/{id}/input", Action: ActionAnswer, Handle: a.answer},
		{Method: http.MethodPost, Path: "/sessions/{id}/pause", Action: ActionPause, Handle: a.pause},
		{Method: http.MethodPost, Path: "/sessions/{id}/resume", Action: ActionResume, Handle: a.resume},
		{Method: http.MethodPost, Path: "/sessions/{id}/fork", Action: ActionFork, Handle: a.fork},
	}
	modelRoutes := []httpapi.Route{
		{Method: http.MethodGet, Path: "/recordings", Action: ActionReadRecordings, Handle: a.listRecordings},
		{Method: http.MethodGet, Path: "/recordings/{hash}", Action: ActionReadRecordings, Handle: a.readRecordings},
		{
			Method: http.MethodDelete, Path: "/recordings/{hash}", Action: ActionDeleteRecordings,
			Handle: a.deleteRecordings,
		},
		{Method: http.MethodGet, Path: "/providers/status", Action: ActionReadProviders, Handle: a.readProviders},
	}
	for i := range modelRoutes {
		modelRoutes[i].Unconfined = true // what they serve belongs to no tenant
	}

	routes := slices.Concat(runRoutes, modelRoutes)
	for i := range routes {
		handle := routes[i].Handle
		routes[i].Handle = func(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
			return translateError(handle(w, r, grant))
		}
	}
	return routes
}

// knownErrors lists the runtime's errors whose text a client may see, with the status
// and code of each. Package httpapi cannot know them, since it does not link the runtime.
var knownErrors = []struct {
	err    error
	status int
	code   string
}{
	{workflow.ErrExists, http.StatusConflict, "run-exists"},
	{workflow.ErrOwned, http.StatusConflict, "run-owned"},
	{workflow.ErrEnded, http.StatusConflict, "run-ended"},
	{workflow.ErrAnswered, http.StatusConflict, "answered"},
	{workflow.ErrTooManyRuns, http.StatusServiceUnavailable, "busy"},
}

// translateError turns one of knownErrors into a problem, and returns any other error,
// or nil, as it is.
func translateError(err error) error {
	for _, known := range knownErrors {
		if errors.Is(err, known.err) {
			detail := strings.TrimPrefix(err.Error(), "workflow: ")
			return &httpapi.Problem{Status: known.status, Code: known.code, Detail: detail}
		}
	}
	return err
}
