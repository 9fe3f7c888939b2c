// Package inspector is a web page for looking inside a hub: its sessions, a live
// timeline of each, the causes of an event, the state at any point, questions that
// wait for an answer, the lag of subscribers and consumers, and dead letters.
//
// The page is embedded, asks no other host for anything, and shows what events
// hold as text under a strict Content-Security-Policy.
package inspector

import (
	"net/http"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// The actions that the inspector adds to those of package httpapi. The last two
// concern every tenant, so they are refused unless the grant is Unconfined.
const (
	ActionView           httpapi.Action = "inspector:view"  // load the page
	ActionReadDelivery   httpapi.Action = "delivery:read"   // see subscribers, consumers and dead letters
	ActionManageDelivery httpapi.Action = "delivery:manage" // retry or discard a dead letter, resume a consumer
)

// New returns a handler that serves the page at its root, and beside it the whole
// API that [httpapi.New] would serve for config. Mount it under any prefix:
//
//	mux.Handle("/inspector/", handler)
//
// Config.Authorize decides on every request, the page's own included, so it must go
// by something that a browser sends unasked, such as a cookie. With the routes of
// package workflowapi in Config.Routes, the page also rebuilds states, answers
// questions, and pauses, resumes and forks runs.
//
// A mistake in config is an error that matches [eventhub.ErrInvalid].
func New(hub *eventhub.Hub, config httpapi.Config) (*httpapi.Handler, error) {
	if hub != nil && hub.Store() == nil {
		return nil, invalid.Plain("inspector: the hub has no log to look at; set its Config.Store, if only to eventhub.NewMemoryStore()")
	}
	page, err := pageRoutes()
	if err != nil {
		return nil, err
	}
	config.Routes = slices.Concat(config.Routes, page, delivery{hub}.routes(), []httpapi.Route{featuresRoute(config.Routes)})
	return httpapi.New(hub, config)
}

// features tells the page what to offer, so that it need not find out by failing.
type features struct {
	State    bool   `json:"state"`
	Answer   bool   `json:"answer"`
	Pause    bool   `json:"pause"`
	Resume   bool   `json:"resume"`
	Fork     bool   `json:"fork"`
	Delivery bool   `json:"delivery"`
	Tenant   string `json:"tenant,omitempty"`
}

func featuresRoute(added []httpapi.Route) httpapi.Route {
	has := func(method, name string) bool {
		return slices.ContainsFunc(added, func(r httpapi.Route) bool { return r.Method == method && r.Path == "/sessions/{id}/"+name })
	}
	served := features{
		State: has(http.MethodGet, "state"), Answer: has(http.MethodPost, "input"),
		Pause: has(http.MethodPost, "pause"), Resume: has(http.MethodPost, "resume"), Fork: has(http.MethodPost, "fork"),
	}
	return httpapi.Route{
		Method: http.MethodGet, Path: "/page/features", Action: ActionView,
		Handle: func(w http.ResponseWriter, _ *http.Request, grant httpapi.Grant) error {
			granted := served
			granted.Delivery, granted.Tenant = grant.Unconfined, grant.Tenant
			return httpio.WriteJSON(w, http.StatusOK, granted)
		},
	}
}
