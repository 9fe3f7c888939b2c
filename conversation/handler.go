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

// ServeHTTP makes the request a WebSocket connection to one session, whose key is the
// path's {session} wildcard or else the query parameter session.
//
// The connection's events get the tenant and actor of the request's context. It is
// closed when that context ends, as when credentials expire, or when [Service.Run] does.
func (s *Service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	key, err := ParseKey(cmp.Or(r.PathValue("session"), query.Get("session")))
	if err != nil {
		http.Error(w, publicText(err), http.StatusBadRequest)
		return
	}
	if err = s.config.Authorize(r, key); err != nil {
		s.store.Log.DebugContext(r.Context(), "conversation: refused", "session", key, "error", err)
		http.Error(w, "not allowed", http.StatusForbidden)
		return
	}

	room := s.rooms.enter(key.String())
	defer s.rooms.leave(room)
	ctx, end := context.WithCancelCause(r.Context())
	defer end(nil)
	c := newConnection(s, key, room, end)
	if err = s.rooms.join(c, &s.config); err != nil {
		turnAway(w, err)
		return
	}
	defer s.rooms.part(c)
	if err = c.delivery.seek(ctx, query.Get("after")); err != nil {
		if ctx.Err() == nil {
			s.store.Log.ErrorContext(ctx, "conversation: cannot read the outbox", "session", key, "error", err)
		}
		turnAway(w, errors.New("the server cannot take the connection now"))
		return
	}

	// The library lets pages of the same host in, and clients that are no browsers.
	origin := r.Header.Get("Origin")
	listed := slices.ContainsFunc(s.config.Origins, func(other string) bool { return strings.EqualFold(other, origin) })
	if c.socket, err = websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: listed}); err != nil {
		s.store.Log.DebugContext(ctx, "conversation: no WebSocket", "session", key, "error", err)
		return
	}
	c.serve(ctx)
}

func turnAway(w http.ResponseWriter, err error) {
	status := http.StatusServiceUnavailable
	if errors.Is(err, errSessionFull) {
		status = http.StatusTooManyRequests
	}
	w.Header().Set("Retry-After", "5")
	http.Error(w, err.Error(), status)
}
