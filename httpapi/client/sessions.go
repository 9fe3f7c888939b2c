package client

import (
	"context"
	"iter"
	"net/http"
	"strconv"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// Sessions yields the sessions that the query selects, newest first. An error is
// the last thing yielded.
func (c *Client) Sessions(ctx context.Context, query eventhub.SessionQuery) iter.Seq2[eventhub.Session, error] {
	return func(yield func(eventhub.Session, error) bool) {
		rest := query // selects the sessions that have not been yielded yet
		for {
			page, err := c.sessionPage(ctx, rest)
			if err != nil {
				yield(eventhub.Session{}, err)
				return
			}
			for _, session := range page.Sessions {
				if !yield(eventhub.Session(session), nil) {
					return
				}
			}
			if !page.More {
				return
			}
			rest.Before = page.Next
			if query.Limit > 0 {
				rest.Limit -= len(page.Sessions)
				if rest.Limit <= 0 {
					return
				}
			}
		}
	}
}

// sessionPage returns the first page of the sessions that the query selects.
func (c *Client) sessionPage(ctx context.Context, query eventhub.SessionQuery) (httpio.SessionPage, error) {
	limit := pageSize
	if query.Limit > 0 {
		limit = min(limit, query.Limit)
	}
	values := httpio.FilterValues(eventhub.Filter{Session: query.ID, Tenant: query.Tenant})
	values.Set("limit", strconv.Itoa(limit))
	values.Set("before", query.Before.String())
	return send[httpio.SessionPage](ctx, c, newCall(http.MethodGet, "sessions").withQuery(values))
}

// Session returns one session, or an error that matches [eventhub.ErrNotFound].
func (c *Client) Session(ctx context.Context, id string) (eventhub.Session, error) {
	session, err := send[httpio.Session](ctx, c, newCall(http.MethodGet, "sessions", id))
	return eventhub.Session(session), err
}

// DeleteSession removes a session and its events, or returns an error that
// matches [eventhub.ErrNotFound].
func (c *Client) DeleteSession(ctx context.Context, id string) error {
	_, err := send[noContent](ctx, c, newCall(http.MethodDelete, "sessions", id))
	return err
}
