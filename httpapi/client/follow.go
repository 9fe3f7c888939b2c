package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strconv"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// ResetError says that a stream could not go on where it was, so that events may
// have been missed. Reload whatever was built from them. The loop may go on.
type ResetError struct {
	// Err matches one of the cursor errors, such as [eventhub.ErrCursorPruned]. For
	// a live stream it is what broke the connection.
	Err error
}

func (e *ResetError) Error() string { return "client: the stream was reset: " + e.Err.Error() }

func (e *ResetError) Unwrap() error { return e.Err }

// Follow yields every stored event after a cursor that passes filter, once and in
// order: first history, then each new one. The zero Cursor is the start of the
// log; for new events only, start from [Client.Head].
//
// It reconnects with backoff after a broken or silent connection, and after a
// status that may pass, such as 503. After a [*ResetError] it goes on from the
// oldest event in the log. Any other error is the last thing yielded.
func (c *Client) Follow(
	ctx context.Context, filter eventhub.Filter, after eventhub.Cursor,
) iter.Seq2[eventhub.Envelope, error] {
	query := httpio.FilterValues(filter)
	query.Set("history", "true")
	s := stream{client: c, call: newCall(http.MethodGet, "events").withQuery(query), cursor: after}
	return s.events(ctx)
}

// FollowSession is [Client.Follow] for one session, from the event at a position
// on; 0 is its start. It waits for a session that has not begun, and the loop
// ends once the session's workflow has completed or failed.
func (c *Client) FollowSession(
	ctx context.Context, id string, fromPosition int64,
) iter.Seq2[eventhub.Envelope, error] {
	query := url.Values{"fromPosition": {strconv.FormatInt(fromPosition, 10)}}
	s := stream{client: c, call: newCall(http.MethodGet, "sessions", id, "events").withQuery(query)}
	return s.events(ctx)
}

// Live yields the events of the server's process as they are published, once the
// loop has connected. They do not wait for the store, and carry no cursor.
//
// It reconnects like [Client.Follow], but cannot resume, and so yields a
// [*ResetError] when it is back. If it falls behind it yields an
// [*eventhub.SkippedError]. The loop may go on after both.
func (c *Client) Live(ctx context.Context, filter eventhub.Filter) iter.Seq2[eventhub.Envelope, error] {
	query := httpio.FilterValues(filter)
	query.Set("live", "true")
	s := stream{client: c, call: newCall(http.MethodGet, "events").withQuery(query), live: true}
	return s.events(ctx)
}
