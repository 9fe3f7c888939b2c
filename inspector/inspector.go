// Package inspector is a web page for looking inside a hub: its sessions, a live
// timeline of each, the causes of an event, the state at any point, questions that
// wait for an answer, the lag of subscribers and consumers, and dead letters.
//
// The page is embedded, asks no other host for anything, and shows what events
// hold as text under a strict Content-Security-Policy.
package inspector

import (
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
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
	// A nil hub is left for httpapi.New to refuse.
	if hub != nil && hub.Store() == nil {
		return nil, invalid.Plain("inspector: the hub has no log to look at; " +
			"set its Config.Store, if only to eventhub.NewMemoryStore()")
	}
	page, err := pageRoutes()
	if err != nil {
		return nil, err
	}
	features := featuresRoute(config.Routes)
	config.Routes = slices.Concat(config.Routes, page, deliveryRoutes(hub), []httpapi.Route{features})
	return httpapi.New(hub, config)
}
