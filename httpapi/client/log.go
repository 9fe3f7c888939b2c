package client

import (
	"context"
	"iter"
	"net/http"
	"strconv"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// pageSize is how many items the iterators ask for at once. The server may allow fewer.
const pageSize = 1000

type logPage = httpio.LogPage[eventhub.Envelope]

// Read returns one page of the log. [Client.History] is the easier way to read it all.
func (c *Client) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	page, err := c.readPage(ctx, query)
	return eventhub.Page{Events: page.Events, Next: page.Next, More: page.More}, err
}

// readPage returns the server's whole answer to a query, which also has the log's head.
func (c *Client) readPage(ctx context.Context, query eventhub.Query) (logPage, error) {
	values := httpio.FilterValues(query.Filter)
	values.Set("limit", strconv.Itoa(query.Limit))
	if query.Backward {
		values.Set("order", "desc")
		values.Set("before", query.Cursor.String())
	} else {
		values.Set("after", query.Cursor.String())
	}
	if query.AfterPosition != 0 {
		values.Set("fromPosition", strconv.FormatInt(query.AfterPosition+1, 10))
	}
	return send[logPage](ctx, c, newCall(http.MethodGet, "log").withQuery(values))
}

// Head returns the end of the log. Following from it yields only new events.
func (c *Client) Head(ctx context.Context) (eventhub.Cursor, error) {
	page, err := c.readPage(ctx, eventhub.Query{Backward: true, Limit: 1})
	return page.Head, err
}

// History yields, in order, the stored events after a cursor that pass filter, up
// to where the log ended when the loop began. An error is the last thing yielded.
func (c *Client) History(
	ctx context.Context, filter eventhub.Filter, after eventhub.Cursor,
) iter.Seq2[eventhub.Envelope, error] {
	return func(yield func(eventhub.Envelope, error) bool) {
		query := eventhub.Query{Filter: filter, Cursor: after, Limit: pageSize}
		page, err := c.readPage(ctx, query)
		end := page.Head.Seq() // later pages may have a later head
		for err == nil {
			for _, env := range page.Events {
				if env.Cursor.Seq() > end {
					return
				}
				if !yield(env, nil) {
					return
				}
			}
			if !page.More || page.Next.Seq() >= end {
				return
			}
			query.Cursor = page.Next
			page, err = c.readPage(ctx, query)
		}
		yield(eventhub.Envelope{}, err)
	}
}
