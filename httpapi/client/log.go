package client

import (
	"context"
	"iter"
	"net/http"
	"strconv"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// pageSize is what the iterators ask for. The server may allow less.
const pageSize = 1000

type logPage = httpio.LogPage[eventhub.Envelope]

// Read returns one page of the log. [Client.History] is the easier way to read it all.
func (c *Client) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	page, err := c.read(ctx, query)
	return eventhub.Page{Events: page.Events, Next: page.Next, More: page.More}, err
}

func (c *Client) read(ctx context.Context, query eventhub.Query) (logPage, error) {
	values := httpio.FilterValues(query.Filter)
	if values.Set("limit", strconv.Itoa(query.Limit)); query.Backward {
		values.Set("order", "desc")
		values.Set("before", query.Cursor.String())
	} else {
		values.Set("after", query.Cursor.String())
	}
	if query.AfterPosition != 0 {
		values.Set("fromPosition", strconv.FormatInt(query.AfterPosition+1, 10))
	}
	return send[logPage](ctx, c, call{method: http.MethodGet, path: []string{"log"}, query: values})
}

// Head returns the end of the log. Following from it yields only new events.
func (c *Client) Head(ctx context.Context) (eventhub.Cursor, error) {
	page, err := c.read(ctx, eventhub.Query{Backward: true, Limit: 1})
	return page.Head, err
}

// History yields, in order, the stored events after a cursor that pass filter, up
// to where the log ended when the loop began. An error is the last thing yielded.
func (c *Client) History(ctx context.Context, filter eventhub.Filter, after eventhub.Cursor) iter.Seq2[eventhub.Envelope, error] {
	return func(yield func(eventhub.Envelope, error) bool) {
		query := eventhub.Query{Filter: filter, Cursor: after, Limit: pageSize}
		page, err := c.read(ctx, query)
		for end := page.Head.Seq(); err == nil; page, err = c.read(ctx, query) {
			for _, env := range page.Events {
				if env.Cursor.Seq() > end || !yield(env, nil) {
					return
				}
			}
			if query.Cursor = page.Next; !page.More || page.Next.Seq() >= end {
				return
			}
		}
		yield(eventhub.Envelope{}, err)
	}
}

// Sessions yields the sessions that the query selects, newest first. An error is
// the last thing yielded.
func (c *Client) Sessions(ctx context.Context, query eventhub.SessionQuery) iter.Seq2[eventhub.Session, error] {
	return func(yield func(eventhub.Session, error) bool) {
		values := httpio.FilterValues(eventhub.Filter{Session: query.ID, Tenant: query.Tenant})
		page, seen := httpio.SessionPage{Next: query.Before, More: true}, 0
		for page.More && (query.Limit <= 0 || seen < query.Limit) {
			limit := pageSize
			if query.Limit > 0 {
				limit = min(limit, query.Limit-seen)
			}
			values.Set("limit", strconv.Itoa(limit))
			values.Set("before", page.Next.String())
			var err error
			if page, err = send[httpio.SessionPage](ctx, c, call{method: http.MethodGet, path: []string{"sessions"}, query: values}); err != nil {
				yield(eventhub.Session{}, err)
				return
			}
			for _, session := range page.Sessions {
				if seen++; !yield(eventhub.Session(session), nil) {
					return
				}
			}
		}
	}
}

// Session returns one session, or an error that matches [eventhub.ErrNotFound].
func (c *Client) Session(ctx context.Context, id string) (eventhub.Session, error) {
	session, err := send[httpio.Session](ctx, c, call{method: http.MethodGet, path: []string{"sessions", id}})
	return eventhub.Session(session), err
}

// DeleteSession removes a session and its events, or returns an error that
// matches [eventhub.ErrNotFound].
func (c *Client) DeleteSession(ctx context.Context, id string) error {
	_, err := send[noContent](ctx, c, call{method: http.MethodDelete, path: []string{"sessions", id}})
	return err
}
