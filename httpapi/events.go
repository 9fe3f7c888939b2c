package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// liveBacklog is how many bytes a live stream may lag before it skips events.
const liveBacklog = 8 << 20

// subscription is one client's stream of events.
type subscription struct {
	sender
	api     *Handler
	request *http.Request
	filter  eventhub.Filter

	live    bool
	history bool   // without a cursor it starts with the oldest event
	resume  string // the client's cursor, not yet checked
	run     *run   // set on a session's route
}

func (h *Handler) newSubscription(r *http.Request, params *httpio.Params) *subscription {
	return &subscription{
		api: h, request: r, filter: params.Filter(),
		sender: sender{cache: &h.frames, frames: params.Choice("frames", namedFrames, unnamedFrames, batchedFrames)},
		live:   params.Bool("live"),
		resume: cmp.Or(r.Header.Get("Last-Event-ID"), params.Text("after")),
	}
}

func (h *Handler) streamEvents(w http.ResponseWriter, r *http.Request, grant Grant) (err error) {
	params := httpio.ParseParams(r.URL.RawQuery)
	s := h.newSubscription(r, params)
	s.history = params.Bool("history")
	s.filter, err = grant.Confine(s.filter)
	switch err = cmp.Or(params.Err(), err); {
	case err != nil:
		return err
	case s.live && (s.history || params.Text("after") != ""):
		return invalid.Plain("a live stream has no past, so it takes neither history nor after")
	}
	return s.serve(w)
}

func (s *subscription) serve(w http.ResponseWriter) (err error) {
	if !s.live && s.api.hub.Store() == nil {
		return &Problem{Status: http.StatusNotImplemented, Code: "no-store", Detail: "the hub has no log, so only /events?live=true can be served"}
	}
	if s.request.Method == http.MethodHead {
		httpio.SetStreamHeaders(w.Header())
		return nil
	}
	if s.Stream, err = httpio.OpenStream(w, s.request); err != nil {
		return err
	}
	defer s.Close()
	if s.live {
		err = s.listen()
	} else {
		err = s.follow(w)
	}
	if errors.Is(err, context.Canceled) {
		return cmp.Or(context.Cause(s.Context()), err) // a shutdown is no failure
	}
	return err
}

func (s *subscription) listen() error {
	feed, err := s.api.hub.OpenLive(s.filter, eventhub.WithName("httpapi"), eventhub.WithBacklogLimit(liveBacklog))
	if err != nil {
		return err
	}
	s.AddText(retryLine(s.api.config.Retry) + "\n")
	return s.send(feed)
}

// follow serves the log. A cursor that is of no use, at first or later, gives a
// reset frame and a new start.
func (s *subscription) follow(w http.ResponseWriter) error {
	ctx := s.Context()
	at, err := eventhub.ParseCursor(s.resume)
	if s.resume == "" {
		at, err = s.start(ctx)
	}
	if err == nil && s.run != nil {
		var over bool
		if over, err = s.run.isOver(ctx, at); over {
			w.WriteHeader(http.StatusNoContent)
			return nil
		}
	}
	s.AddText(retryLine(s.api.config.Retry) + "\n")
	for {
		if err != nil {
			if at, err = s.reset(ctx, err); err != nil {
				return err
			}
		}
		var feed *eventhub.Feed
		if feed, err = s.api.hub.OpenFollow(s.filter, at); err != nil {
			return err
		}
		s.mark(at)
		if err = s.send(feed); err == nil {
			return nil
		}
	}
}

// start returns where a client without a cursor begins.
func (s *subscription) start(ctx context.Context) (eventhub.Cursor, error) {
	switch {
	case s.run != nil:
		return s.run.start(ctx)
	case s.history:
		return eventhub.Cursor{}, nil
	}
	return s.api.hub.Head(ctx)
}

// reset tells the client of an error in its cursor and returns where to go on.
// Any other error it returns.
func (s *subscription) reset(ctx context.Context, cause error) (at eventhub.Cursor, err error) {
	switch {
	case errors.Is(cause, eventhub.ErrCursorPruned):
		// All that is left is news to the client.
	case errors.Is(cause, eventhub.ErrCursorMalformed), errors.Is(cause, eventhub.ErrCursorForeign), errors.Is(cause, eventhub.ErrCursorAhead):
		if !s.history {
			at, err = s.api.hub.Head(ctx)
		}
	default:
		err = cause
	}
	if err == nil {
		s.AddText(control(httpio.FrameReset, s.api.problemOf(s.request, cause)))
	}
	return at, err
}

// send passes the feed on, a flush for each batch, and closes it. It returns nil
// when the stream is over.
func (s *subscription) send(feed *eventhub.Feed) error {
	defer feed.Close()
	for s.Flush() == nil {
		events, err := s.Next(feed)
		over := false
		switch skipped, lagged := errors.AsType[*eventhub.SkippedError](err); {
		case lagged:
			s.AddText(control(httpio.FrameSkipped, httpio.Skipped(*skipped)))
			continue
		case err != nil:
			over = s.Context().Err() != nil
		case len(events) == 0:
			s.mark(feed.Cursor())
			s.Heartbeat()
		case s.run == nil:
			err = s.events(events, nil)
		default:
			over, err = s.sendRun(events, feed)
		}
		if over {
			_ = s.Flush() // the client resumes from whatever it got
			return nil
		}
		if err != nil {
			_ = s.Flush()
			return err
		}
	}
	return nil
}
