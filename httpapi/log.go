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

// A page of the log that has an event ends early at either of these limits.
const (
	pageBytes = 4 << 20 // of its events' JSON
	pageReads = 16      // from the store
)

type logPage = httpio.LogPage[json.RawMessage]

// readLog serves GET /log.
func (h *Handler) readLog(w http.ResponseWriter, r *http.Request, grant Grant) error {
	query, err := h.parseLogQuery(r, grant)
	if err != nil {
		return err
	}
	page, err := h.readPage(r.Context(), query, grant)
	if err != nil {
		return err
	}
	page.Head, err = h.hub.Head(r.Context())
	if err != nil {
		return err
	}
	return httpio.WriteJSON(w, http.StatusOK, page)
}

// parseLogQuery returns the query that r asks for, confined to the grant.
func (h *Handler) parseLogQuery(r *http.Request, grant Grant) (eventhub.Query, error) {
	params := httpio.ParseParams(r.URL.RawQuery)
	after := params.Cursor("after")
	before := params.Cursor("before")
	fromPosition := params.Count("fromPosition")
	backward := params.Choice("order", "asc", "desc") == "desc"
	if params.Text("order") == "" {
		backward = !before.IsZero()
	}
	limit := params.Limit(h.config.MaxPageSize)
	filter := params.Filter()
	if err := params.Err(); err != nil {
		return eventhub.Query{}, err
	}

	filter, err := grant.Confine(filter)
	switch {
	case err != nil:
		return eventhub.Query{}, err
	case backward && !after.IsZero(), !backward && !before.IsZero():
		return eventhub.Query{}, invalid.Plain("page forward with after, or backward with order=desc and before")
	case fromPosition > 1 && filter.Session == "":
		const reason = "positions count within a session, so fromPosition needs the parameter session"
		return eventhub.Query{}, invalid.Plain(reason)
	}
	return eventhub.Query{
		Filter:        filter,
		Cursor:        cmp.Or(after, before),
		AfterPosition: max(fromPosition-1, 0),
		Backward:      backward,
		Limit:         limit,
	}, nil
}

// readPage joins the store's pages, which may be short or empty, into one for the client.
func (h *Handler) readPage(ctx context.Context, query eventhub.Query, grant Grant) (logPage, error) {
	builder := pageBuilder{
		page:          logPage{Events: []json.RawMessage{}},
		afterPosition: query.AfterPosition,
	}
	if query.AfterPosition > 0 {
		err := grant.CheckSession(ctx, h.hub, query.Filter.Session)
		if errors.Is(err, eventhub.ErrNotFound) {
			// An error about a pruned position would reveal that another tenant's
			// session exists. So the store is not told the position; only the builder is.
			query.AfterPosition = 0
		} else if err != nil {
			return logPage{}, err
		}
	}

	limit := query.Limit
	for reads := 1; ; reads++ {
		part, err := h.hub.Read(ctx, query)
		if err != nil {
			return logPage{}, err
		}
		full, err := builder.add(part)
		if err != nil {
			return logPage{}, err
		}
		count := len(builder.page.Events)
		readEnough := reads >= pageReads && count > 0
		if full || !part.More || count >= limit || readEnough {
			return builder.page, nil
		}
		query.Cursor = part.Next
		query.Limit = limit - count
	}
}

// pageBuilder encodes events into a page of the log, up to pageBytes.
type pageBuilder struct {
	page          logPage
	size          int   // of the events' JSON so far
	afterPosition int64 // if it is not 0, events up to this position are left out
}

// add appends one of the store's pages, and sets where the client goes on. It reports
// full if it had to stop before the last event.
func (b *pageBuilder) add(part eventhub.Page) (full bool, err error) {
	for i := range part.Events {
		env := &part.Events[i]
		if b.afterPosition > 0 && env.Position <= b.afterPosition {
			continue
		}
		if b.size >= pageBytes {
			b.page.More = true
			return true, nil
		}
		text, err := env.MarshalJSON()
		if err != nil {
			return false, err
		}
		b.page.Events = append(b.page.Events, text)
		b.page.Next = env.Cursor
		b.size += len(text)
	}
	b.page.Next = part.Next
	b.page.More = part.More
	return false, nil
}
