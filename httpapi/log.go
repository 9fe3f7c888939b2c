package httpapi

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// A page of the log that has an event ends early at either of these.
const (
	pageBytes = 4 << 20
	pageReads = 16
)

func (h *Handler) readLog(w http.ResponseWriter, r *http.Request, grant Grant) error {
	query, err := h.logQuery(r, grant)
	if err != nil {
		return err
	}
	page, err := h.readPage(r.Context(), query, grant)
	if err == nil {
		page.Head, err = h.hub.Head(r.Context())
	}
	if err != nil {
		return err
	}
	return httpio.WriteJSON(w, http.StatusOK, page)
}

func (h *Handler) logQuery(r *http.Request, grant Grant) (query eventhub.Query, err error) {
	params := httpio.ParseParams(r.URL.RawQuery)
	after, before := params.Cursor("after"), params.Cursor("before")
	query = eventhub.Query{
		Cursor:        cmp.Or(after, before),
		AfterPosition: max(params.Count("fromPosition")-1, 0),
		Backward:      params.Choice("order", "asc", "desc") == "desc" || params.Text("order") == "" && !before.IsZero(),
		Limit:         params.Limit(h.config.MaxPageSize),
	}
	query.Filter, err = grant.Confine(params.Filter())
	switch err = cmp.Or(params.Err(), err); {
	case err != nil:
	case query.Backward && !after.IsZero(), !query.Backward && !before.IsZero():
		err = invalid.Plain("page forward with after, or backward with order=desc and before")
	case query.AfterPosition > 0 && query.Filter.Session == "":
		err = invalid.Plain("positions count within a session, so fromPosition needs the parameter session")
	}
	return query, err
}

// readPage joins the store's pages, which may be short or empty.
func (h *Handler) readPage(ctx context.Context, query eventhub.Query, grant Grant) (httpio.LogPage[json.RawMessage], error) {
	page := httpio.LogPage[json.RawMessage]{Events: []json.RawMessage{}}
	skip := query.AfterPosition
	if skip > 0 {
		// The store's answer to a pruned position would give a foreign session away.
		if err := grant.CheckSession(ctx, h.hub, query.Filter.Session); errors.Is(err, eventhub.ErrNotFound) {
			query.AfterPosition = 0
		} else if err != nil {
			return page, err
		}
	}
	for reads, size := 1, 0; ; reads++ {
		part, err := h.hub.Read(ctx, query)
		if err != nil {
			return page, err
		}
		for i := range part.Events {
			env := &part.Events[i]
			if skip > 0 && env.Position <= skip {
				continue
			}
			if size >= pageBytes {
				page.More = true
				return page, nil
			}
			text, err := env.MarshalJSON()
			if err != nil {
				return page, err
			}
			page.Events, page.Next = append(page.Events, text), env.Cursor
			size, query.Limit = size+len(text), query.Limit-1
		}
		page.Next, page.More, query.Cursor = part.Next, part.More, part.Next
		if !part.More || query.Limit <= 0 || reads >= pageReads && len(page.Events) > 0 {
			return page, nil
		}
	}
}
