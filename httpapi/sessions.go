package httpapi

import (
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// listSessions serves GET /sessions.
func (h *Handler) listSessions(w http.ResponseWriter, r *http.Request, grant Grant) error {
	params := httpio.ParseParams(r.URL.RawQuery)
	before := params.Cursor("before")
	limit := params.Limit(h.config.MaxPageSize)
	filter := eventhub.Filter{Tenant: params.Text("tenant"), Session: params.Text("session")}
	if err := params.Err(); err != nil {
		return err
	}
	filter, err := grant.Confine(filter)
	if err != nil {
		return err
	}
	if err := filter.Validate(); err != nil {
		return err
	}

	query := eventhub.SessionQuery{
		ID:     filter.Session,
		Tenant: filter.Tenant,
		Before: before,
		Limit:  limit + 1, // the extra session shows whether there are more
	}
	page := httpio.SessionPage{Sessions: []httpio.Session{}}
	for session, err := range h.hub.Sessions(r.Context(), query) {
		if err != nil {
			return err
		}
		if len(page.Sessions) == limit {
			page.Next = page.Sessions[limit-1].Start
			page.More = true
			break
		}
		page.Sessions = append(page.Sessions, httpio.Session(session))
	}
	return httpio.WriteJSON(w, http.StatusOK, page)
}

// readSession serves GET /sessions/{id}.
func (h *Handler) readSession(w http.ResponseWriter, r *http.Request, grant Grant) error {
	session, err := grant.findSession(r.Context(), h.hub, r.PathValue("id"))
	if err != nil {
		return err
	}
	return httpio.WriteJSON(w, http.StatusOK, httpio.Session(session))
}

// deleteSession serves DELETE /sessions/{id}.
func (h *Handler) deleteSession(w http.ResponseWriter, r *http.Request, grant Grant) error {
	id := r.PathValue("id")
	var err error
	if grant.Tenant == "" {
		err = h.hub.DeleteSession(r.Context(), id)
	} else {
		// The store checks the tenant again as it deletes, since another tenant may have
		// written to the session after it was authorized.
		err = h.hub.DeleteTenantSession(r.Context(), grant.Tenant, id)
	}
	if err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
