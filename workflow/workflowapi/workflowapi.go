// Package workflowapi has the routes of a workflow runtime, for [httpapi.Config.Routes].
//
// Run [workflow.Runtime.Serve] beside them, so that an answer also reaches a run
// that was started before a restart.
package workflowapi

import (
	"errors"
	"net/http"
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

type api struct{ rt *workflow.Runtime }

// Routes returns the routes for a runtime, which must be on the handler's hub.
func Routes(rt *workflow.Runtime) []httpapi.Route {
	a := api{rt}
	routes := []httpapi.Route{
		{Method: http.MethodPost, Path: "/sessions", Action: ActionStart, Handle: a.start},
		{Method: http.MethodGet, Path: "/sessions/{id}/run", Action: ActionReadRun, Handle: a.readRun},
		{Method: http.MethodGet, Path: "/sessions/{id}/state", Action: ActionReadState, Handle: a.readState},
		{Method: http.MethodPost, Path: "/sessions/{id}/input", Action: ActionAnswer, Handle: a.answer},
		{Method: http.MethodPost, Path: "/sessions/{id}/pause", Action: ActionPause, Handle: a.pause},
		{Method: http.MethodPost, Path: "/sessions/{id}/resume", Action: ActionResume, Handle: a.resume},
		{Method: http.MethodPost, Path: "/sessions/{id}/fork", Action: ActionFork, Handle: a.fork},
		{Method: http.MethodGet, Path: "/recordings", Action: ActionReadRecordings, Unconfined: true, Handle: a.listRecordings},
		{Method: http.MethodGet, Path: "/recordings/{hash}", Action: ActionReadRecordings, Unconfined: true, Handle: a.readRecordings},
		{Method: http.MethodDelete, Path: "/recordings/{hash}", Action: ActionDeleteRecordings, Unconfined: true, Handle: a.deleteRecordings},
		{Method: http.MethodGet, Path: "/providers/status", Action: ActionReadProviders, Unconfined: true, Handle: a.readProviders},
	}
	for i, route := range routes {
		routes[i].Handle = func(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
			return problemOf(route.Handle(w, r, grant))
		}
	}
	return routes
}

var refusals = []struct {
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

func problemOf(err error) error {
	for _, refusal := range refusals {
		if errors.Is(err, refusal.err) {
			return &httpapi.Problem{Status: refusal.status, Code: refusal.code, Detail: strings.TrimPrefix(err.Error(), "workflow: ")}
		}
	}
	return err
}
