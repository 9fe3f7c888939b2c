package inspector

import (
	"errors"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
)

// delivery has the handlers that show how the hub's subscribers (subscribers.go) and the
// log's consumers (consumers.go) are doing.
type delivery struct{ hub *eventhub.Hub }

// deliveryRoutes returns the routes under /delivery. They are for the page alone, and so
// are not in openapi.yaml. A consumer's name is never in a path, since a browser could
// not send the name ".." there.
func deliveryRoutes(hub *eventhub.Hub) []httpapi.Route {
	d := delivery{hub: hub}
	return []httpapi.Route{
		deliveryRoute(http.MethodGet, "/delivery/subscribers", ActionReadDelivery, d.listSubscribers),
		deliveryRoute(http.MethodGet, "/delivery/consumers", ActionReadDelivery, d.listConsumers),
		deliveryRoute(http.MethodGet, "/delivery/dead-letters", ActionReadDelivery, d.listDeadLetters),
		deliveryRoute(http.MethodPost, "/delivery/retry", ActionManageDelivery, d.retryDeadLetter),
		deliveryRoute(http.MethodPost, "/delivery/discard", ActionManageDelivery, d.discardDeadLetter),
		deliveryRoute(http.MethodPost, "/delivery/resume", ActionManageDelivery, d.resumeConsumer),
	}
}

// deliveryHandler needs no grant, since only unconfined callers reach it.
type deliveryHandler func(http.ResponseWriter, *http.Request) error

// deliveryRoute returns a route for unconfined callers, which answers 501 if the hub's
// store has no consumers.
func deliveryRoute(method, path string, action httpapi.Action, handle deliveryHandler) httpapi.Route {
	return httpapi.Route{
		Method:     method,
		Path:       path,
		Action:     action,
		Unconfined: true,
		Handle: func(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
			err := handle(w, r)
			if errors.Is(err, errors.ErrUnsupported) {
				const detail = "this store keeps no consumers"
				return &httpapi.Problem{Status: http.StatusNotImplemented, Code: "unsupported", Detail: detail}
			}
			return err
		},
	}
}
