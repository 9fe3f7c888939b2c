package inspector

import (
	"net/http"
	"slices"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// features is the body of GET /page/features. It tells the page what to offer, so that
// the page need not find out by failing.
type features struct {
	// These say which routes of package workflowapi the application has added.
	State  bool `json:"state"`
	Answer bool `json:"answer"`
	Pause  bool `json:"pause"`
	Resume bool `json:"resume"`
	Fork   bool `json:"fork"`

	// These depend on the caller's grant.
	Delivery bool   `json:"delivery"`
	Tenant   string `json:"tenant,omitempty"`
}

// featuresRoute returns the route that serves the features, given the routes that the
// application has added.
func featuresRoute(added []httpapi.Route) httpapi.Route {
	served := features{
		State:  hasRoute(added, http.MethodGet, "/sessions/{id}/state"),
		Answer: hasRoute(added, http.MethodPost, "/sessions/{id}/input"),
		Pause:  hasRoute(added, http.MethodPost, "/sessions/{id}/pause"),
		Resume: hasRoute(added, http.MethodPost, "/sessions/{id}/resume"),
		Fork:   hasRoute(added, http.MethodPost, "/sessions/{id}/fork"),
	}
	return httpapi.Route{Method: http.MethodGet, Path: "/page/features", Action: ActionView, Handle: served.serve}
}

func hasRoute(routes []httpapi.Route, method, path string) bool {
	return slices.ContainsFunc(routes, func(route httpapi.Route) bool {
		return route.Method == method && route.Path == path
	})
}

// serve answers with a copy of f that is completed for the caller.
func (f features) serve(w http.ResponseWriter, _ *http.Request, grant httpapi.Grant) error {
	f.Delivery = grant.Unconfined
	f.Tenant = grant.Tenant
	return httpio.WriteJSON(w, http.StatusOK, f)
}
