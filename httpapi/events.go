package httpapi

import (
	"net/http"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// streamEvents serves GET /events.
func (h *Handler) streamEvents(w http.ResponseWriter, r *http.Request, grant Grant) error {
	params := httpio.ParseParams(r.URL.RawQuery)
	s := h.newSubscription(r, params)
	s.history = params.Bool("history")
	if err := params.Err(); err != nil {
		return err
	}
	filter, err := grant.Confine(s.filter)
	if err != nil {
		return err
	}
	s.filter = filter

	// Last-Event-ID does not count, since an EventSource sends it unasked.
	asksForPast := s.history || params.Text("after") != ""
	if s.live && asksForPast {
		return invalid.Plain("a live stream has no past, so it takes neither history nor after")
	}
	return s.serve(w)
}
