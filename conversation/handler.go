package conversation

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/coder/websocket"
)

// storeTimeout is how long a client waits for the store before it is told to try again.
const storeTimeout = 5 * time.Second

// errUnavailable is what a client that connects is told when the store fails.
var errUnavailable = errors.New("the server cannot take the connection now")

// ServeHTTP makes the request a WebSocket connection to one session, whose key is the
// path's {session} wildcard or else the query parameter session.
//
// The connection's events get the tenant and actor of the request's context. The
// connection is closed when that context ends, as when credentials expire, or when
// [Service.Run] ends.
func (s *Service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	key, err := ParseKey(cmp.Or(r.PathValue("session"), query.Get("session")))
	if err != nil {
		http.Error(w, publicText(err), http.StatusBadRequest)
		return
	}
	if err := s.config.Authorize(r, key); err != nil {
		s.backend.Log.DebugContext(r.Context(), "conversation: refused", "session", key, "error", err)
		http.Error(w, "not allowed", http.StatusForbidden)
		return
	}

	room := s.rooms.acquire(key.String())
	defer s.rooms.release(room)
	ctx, stop := context.WithCancelCause(r.Context())
	defer stop(nil)
	c := newConnection(s, key, room, stop)
	if err := s.rooms.addConnection(c, &s.config); err != nil {
		refuseForNow(w, err)
		return
	}
	defer s.rooms.removeConnection(c)

	// The cursor is set before the upgrade, so a client that is connected gets every
	// outcome from then on, even one that another client acknowledges at once.
	if err := c.delivery.seek(ctx, query.Get("after")); err != nil {
		if ctx.Err() == nil {
			s.backend.Log.ErrorContext(ctx, "conversation: cannot read the outbox", "session", key, "error", err)
		}
		refuseForNow(w, errUnavailable)
		return
	}

	// The library's own check lets in pages of the same host, and clients that are not
	// browsers. It is skipped only for the origins that the Config lists.
	options := &websocket.AcceptOptions{InsecureSkipVerify: s.isListedOrigin(r.Header.Get("Origin"))}
	socket, err := websocket.Accept(w, r, options)
	if err != nil {
		s.backend.Log.DebugContext(ctx, "conversation: no WebSocket", "session", key, "error", err)
		return // Accept has answered the request
	}
	c.serve(ctx, socket)
}

func (s *Service) isListedOrigin(origin string) bool {
	return slices.ContainsFunc(s.config.Origins, func(listed string) bool {
		return strings.EqualFold(listed, origin)
	})
}

// refuseForNow answers with the text of err, and asks the client to try again later.
func refuseForNow(w http.ResponseWriter, err error) {
	status := http.StatusServiceUnavailable
	if errors.Is(err, errSessionFull) {
		status = http.StatusTooManyRequests
	}
	w.Header().Set("Retry-After", "5")
	http.Error(w, err.Error(), status)
}
