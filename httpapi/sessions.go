package httpapi

import (
	"cmp"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

func (h *Handler) listSessions(w http.ResponseWriter, r *http.Request, grant Grant) error {
	params := httpio.ParseParams(r.URL.RawQuery)
	before, limit := params.Cursor("before"), params.Limit(h.config.MaxPageSize)
	filter, err := grant.Confine(eventhub.Filter{Tenant: params.Text("tenant"), Session: params.Text("session")})
	if err = cmp.Or(params.Err(), err, filter.Validate()); err != nil {
		return err
	}
	page := httpio.SessionPage{Sessions: []httpio.Session{}}
	query := eventhub.SessionQuery{ID: filter.Session, Tenant: filter.Tenant, Before: before, Limit: limit + 1}
	for session, err := range h.hub.Sessions(r.Context(), query) {
		if err != nil {
			return err
		}
		if len(page.Sessions) == limit {
			page.Next, page.More = page.Sessions[limit-1].Start, true
			break
		}
		page.Sessions = append(page.Sessions, httpio.Session(session))
	}
	return httpio.WriteJSON(w, http.StatusOK, page)
}

func (h *Handler) readSession(w http.ResponseWriter, r *http.Request, grant Grant) error {
	session, err := grant.session(r.Context(), h.hub, r.PathValue("id"))
	if err != nil {
		return err
	}
	return httpio.WriteJSON(w, http.StatusOK, httpio.Session(session))
}

func (h *Handler) deleteSession(w http.ResponseWriter, r *http.Request, grant Grant) (err error) {
	if id := r.PathValue("id"); grant.Tenant == "" {
		err = h.hub.DeleteSession(r.Context(), id)
	} else {
		err = h.hub.DeleteTenantSession(r.Context(), grant.Tenant, id)
	}
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}
