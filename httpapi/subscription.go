package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// liveBacklog is how many bytes a live stream may lag before it skips events.
const liveBacklog = 8 << 20

// subscription is one client's stream of events: it reads a feed of the hub, and hands
// what it gets to a [sender]. Only the request's goroutine uses it.
type subscription struct {
	handler *Handler
	request *http.Request
	sender  sender // has no stream until serve opens one

	filter  eventhub.Filter // of the feed
	live    bool            // the feed is this process's events, and not the log
	history bool            // without a usable cursor it starts with the oldest event, and not now
	resume  string          // the client's cursor, not yet checked
	session *sessionStream  // nil unless the route is a session's
}

// newSubscription reads the parameters that both streaming routes take. The caller must
// check params.Err, and confine the filter.
func (h *Handler) newSubscription(r *http.Request, params *httpio.Params) *subscription {
	filter := params.Filter()
	form := params.Choice("frames", namedFrames, unnamedFrames, batchedFrames)
	live := params.Bool("live")
	after := params.Text("after")
	return &subscription{
		handler: h,
		request: r,
		sender:  sender{cache: &h.frames, form: form},
		filter:  filter,
		live:    live,
		resume:  cmp.Or(r.Header.Get("Last-Event-ID"), after),
	}
}

// serve answers the request, and returns when the stream is over.
func (s *subscription) serve(w http.ResponseWriter) error {
	if !s.live && s.handler.hub.Store() == nil {
		return &Problem{
			Status: http.StatusNotImplemented,
			Code:   "no-store",
			Detail: "the hub has no log, so only /events?live=true can be served",
		}
	}
	if s.request.Method == http.MethodHead {
		httpio.SetStreamHeaders(w.Header())
		return nil
	}
	stream, err := httpio.OpenStream(w, s.request)
	if err != nil {
		return err
	}
	defer stream.Close()
	s.sender.stream = stream

	ctx := stream.Context()
	if s.live {
		err = s.serveLive(ctx)
	} else {
		err = s.serveLog(ctx, w)
	}
	// The cause tells a shutdown, which is no failure, from other cancellations.
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// serveLive sends this process's events as they are published.
func (s *subscription) serveLive(ctx context.Context) error {
	feed, err := s.handler.hub.OpenLive(s.filter, eventhub.WithName("httpapi"), eventhub.WithBacklogLimit(liveBacklog))
	if err != nil {
		return err
	}
	s.sender.addRetry(s.handler.config.Retry)
	return s.sendFeed(ctx, feed)
}

// serveLog sends stored events. A cursor that is of no use, at first or later, gives a
// reset frame and a new start.
func (s *subscription) serveLog(ctx context.Context, w http.ResponseWriter) error {
	at, over, err := s.findStart(ctx)
	if over {
		w.WriteHeader(http.StatusNoContent) // which keeps an EventSource from reconnecting
		return nil
	}
	s.sender.addRetry(s.handler.config.Retry)
	if err != nil {
		at, err = s.resetCursor(ctx, err)
		if err != nil {
			return err
		}
	}

	for {
		feed, err := s.handler.hub.OpenFollow(s.filter, at)
		if err != nil {
			return err
		}
		// With this, even a client that is cut off before its first event can resume.
		s.sender.addCursor(at)
		err = s.sendFeed(ctx, feed)
		if err == nil {
			return nil
		}
		at, err = s.resetCursor(ctx, err)
		if err != nil {
			return err
		}
	}
}

// findStart returns the cursor after which the stream begins. It reports over, with no
// error, if the stream is that of a session which has ended before that cursor.
func (s *subscription) findStart(ctx context.Context) (at eventhub.Cursor, over bool, err error) {
	switch {
	case s.resume != "":
		at, err = eventhub.ParseCursor(s.resume)
	case s.session != nil:
		at, err = s.session.startCursor(ctx)
	case s.history:
		at = eventhub.Cursor{}
	default:
		at, err = s.handler.hub.Head(ctx)
	}
	if err != nil || s.session == nil {
		return at, false, err
	}
	over, err = s.session.isOver(ctx, at)
	return at, over, err
}

// resetCursor recovers from an error in the client's cursor: it tells the client, and
// returns where to go on. Any other cause it returns as its error.
func (s *subscription) resetCursor(ctx context.Context, cause error) (eventhub.Cursor, error) {
	pruned := errors.Is(cause, eventhub.ErrCursorPruned)
	notInLog := errors.Is(cause, eventhub.ErrCursorMalformed) ||
		errors.Is(cause, eventhub.ErrCursorForeign) ||
		errors.Is(cause, eventhub.ErrCursorAhead)
	if !pruned && !notInLog {
		return eventhub.Cursor{}, cause
	}

	// After a pruned cursor, all that is left in the log is new to the client. After any
	// other, the client's place is unknown, and it starts from now unless it wants history.
	var at eventhub.Cursor
	if !pruned && !s.history {
		head, err := s.handler.hub.Head(ctx)
		if err != nil {
			return eventhub.Cursor{}, err
		}
		at = head
	}
	s.sender.addReset(s.handler.problemOf(s.request, cause))
	return at, nil
}

// sendFeed passes the feed on, with a flush for each batch, and closes it. It returns
// nil when the stream is over, which it also is once a write has failed.
func (s *subscription) sendFeed(ctx context.Context, feed *eventhub.Feed) error {
	defer feed.Close()
	stream := s.sender.stream
	for {
		if stream.Flush() != nil {
			return nil
		}
		over, err := s.addNext(ctx, feed)
		if !over && err == nil {
			continue
		}
		_ = stream.Flush() // the client resumes from whatever it got
		if over {
			return nil
		}
		return err
	}
}

// addNext waits for the feed's next events, or until a heartbeat is due, and adds what
// the client is to get. Once it reports that the stream is over, its error does not matter.
func (s *subscription) addNext(ctx context.Context, feed *eventhub.Feed) (over bool, err error) {
	events, err := s.sender.stream.Next(feed)
	if skipped, ok := errors.AsType[*eventhub.SkippedError](err); ok {
		s.sender.addSkipped(skipped)
		return false, nil
	}
	if err != nil {
		return ctx.Err() != nil, err
	}
	if len(events) == 0 {
		// The feed's cursor also moves past events that the filter refused. Sending it
		// keeps the place of a client that gets few events ahead of retention.
		s.sender.addCursor(feed.Cursor())
		s.sender.stream.Heartbeat()
		return false, nil
	}
	if s.session != nil {
		return s.addSessionEvents(ctx, events, feed)
	}
	return false, s.sender.addEvents(events, nil)
}

// addSessionEvents is the part of addNext for a session's stream, which is over once the
// workflow has ended and the feed has passed the session's last event.
func (s *subscription) addSessionEvents(
	ctx context.Context, events []eventhub.Envelope, feed *eventhub.Feed,
) (over bool, err error) {
	if err := s.sender.addEvents(events, s.session.observe); err != nil {
		return false, err
	}
	if !s.session.ended {
		return false, nil
	}
	at := feed.Cursor()
	over, err = s.session.isOver(ctx, at)
	if !over {
		return ctx.Err() != nil, err
	}
	s.sender.addCursor(at)
	s.sender.addEnd()
	return true, nil
}
