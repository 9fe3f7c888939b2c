// Package httpapi serves a hub's events over HTTP: as server-sent events that
// resume where they left off, and as pages of JSON.
//
//	GET    /events                the events from now, a cursor or the start
//	GET    /log                   a page of stored events
//	GET    /sessions              a page of sessions, newest first
//	GET    /sessions/{id}         one session
//	DELETE /sessions/{id}         remove a session and its events
//	GET    /sessions/{id}/events  a session's events, until its run has ended
//
// The file openapi.yaml in this directory describes them. Errors are RFC 9457
// problem documents.
package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// Config sets up a [Handler]. Only Authorize is required. A limit or a duration
// that is not positive takes its default.
type Config struct {
	// Authorize decides on every request. To let anybody do anything, say
	// [AllowAll].
	Authorize Authorizer

	// Origins lists the other sites, such as "https://app.example.com", whose pages
	// may read and write with the user's credentials. Default: none.
	Origins []string

	// Routes are served beside the built-in ones, under the same rules.
	Routes []Route

	// MaxStreams limits the open streams. Further clients are told to come back
	// later. Default: 10,000.
	MaxStreams int
	// MaxPageSize limits the events or sessions in one page. Default: 1,000.
	MaxPageSize int
	// MaxBodySize limits a request's body, in bytes. Default: 1 MiB.
	MaxBodySize int64

	// Heartbeat is how often a stream shows that it is alive. Default: 15 s.
	Heartbeat time.Duration
	// WriteTimeout is how long one write of up to 64 KiB may take before the client
	// is dropped. For streams it replaces the server's. Default: 30 s.
	WriteTimeout time.Duration
	// Retry is about how long a client should wait before it reconnects. One that
	// was turned away is told five times that. Default: 1 s.
	Retry time.Duration

	// Logger is told of the failures whose cause clients do not get to see.
	// Default: [slog.Default].
	Logger *slog.Logger
}

// Handler serves the routes. Mount it under any prefix:
//
//	mux.Handle("/api/v1/", http.StripPrefix("/api/v1", handler))
//
// Its streams end by themselves when their [http.Server] shuts down or the hub closes.
type Handler struct {
	hub     *eventhub.Hub
	config  Config
	router  router
	origins origins
	streams httpio.Streams
	frames  frameCache
}

// New returns a handler for hub. A mistake in config is an error that matches
// [eventhub.ErrInvalid].
func New(hub *eventhub.Hub, config Config) (*Handler, error) {
	switch {
	case hub == nil:
		return nil, invalid.Plain("httpapi: the hub is nil")
	case config.Authorize == nil:
		return nil, invalid.Plain("httpapi: Config.Authorize is required; to let anybody read and delete everything, set it to httpapi.AllowAll")
	}
	config.MaxPageSize = cmp.Or(max(config.MaxPageSize, 0), 1000)
	config.MaxBodySize = cmp.Or(max(config.MaxBodySize, 0), 1<<20)
	config.Retry = cmp.Or(max(config.Retry, 0), time.Second)
	config.Logger = cmp.Or(config.Logger, slog.Default())
	h := &Handler{hub: hub, config: config, streams: httpio.Streams{
		Max:          cmp.Or(max(config.MaxStreams, 0), 10_000),
		Heartbeat:    cmp.Or(max(config.Heartbeat, 0), 15*time.Second),
		WriteTimeout: cmp.Or(max(config.WriteTimeout, 0), 30*time.Second),
		Logger:       config.Logger,
	}}
	var err error
	if h.origins, err = newOrigins(config.Origins); err != nil {
		return nil, err
	}
	if h.router, err = newRouter(slices.Concat(h.builtinRoutes(), config.Routes)); err != nil {
		return nil, err
	}
	return h, nil
}

func (h *Handler) builtinRoutes() []Route {
	return []Route{
		{Method: http.MethodGet, Path: "/events", Action: ActionStream, Handle: h.streamEvents, eventSource: true},
		{Method: http.MethodGet, Path: "/log", Action: ActionReadLog, Handle: h.readLog},
		{Method: http.MethodGet, Path: "/sessions", Action: ActionListSessions, Handle: h.listSessions},
		{Method: http.MethodGet, Path: "/sessions/{id}", Action: ActionReadSession, Handle: h.readSession},
		{Method: http.MethodDelete, Path: "/sessions/{id}", Action: ActionDeleteSession, Handle: h.deleteSession},
		{Method: http.MethodGet, Path: "/sessions/{id}/events", Action: ActionStream, Handle: h.streamSession, eventSource: true},
	}
}

// Close ends the open streams and turns new ones away, to reconnect elsewhere or
// later. It does not wait. Only a server that stops in some other way than by
// [http.Server.Shutdown] or [http.Server.Close] needs it.
func (h *Handler) Close() { h.streams.Close() }

// ServeHTTP implements [http.Handler].
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	h.origins.allow(w.Header(), r)

	r = r.WithContext(h.streams.Context(r.Context()))
	if r.Body != nil {
		r.Body = http.MaxBytesReader(w, r.Body, h.config.MaxBodySize)
	}
	answer := &response{ResponseWriter: w}
	route, err := h.route(answer, r)
	if route != nil {
		err = h.serve(answer, r, route)
	}
	if err == nil {
		return
	}
	problem := h.problemOf(r, err)
	switch {
	case answer.started:
	case route != nil && route.eventSource && problem.temporary():
		h.turnAway(w, problem)
	default:
		problem.write(w)
	}
}

// route returns no route for a request that it has answered or refuses.
func (h *Handler) route(w http.ResponseWriter, r *http.Request) (*Route, error) {
	route, methods := h.router.find(r)
	switch {
	case route != nil:
		return route, nil
	case methods == "":
		return nil, &Problem{Status: http.StatusNotFound, Code: "no-route", Detail: fmt.Sprintf("there is no route %.200q", r.URL.Path)}
	}
	w.Header().Set("Allow", methods)
	if r.Method == http.MethodOptions {
		return nil, h.origins.preflight(w, r, methods)
	}
	return nil, &Problem{Status: http.StatusMethodNotAllowed, Code: "method-not-allowed", Detail: "this route takes " + methods}
}

func (h *Handler) serve(w http.ResponseWriter, r *http.Request, route *Route) error {
	if err := h.origins.checkWrite(r); err != nil {
		return err
	}
	if r.ContentLength > h.config.MaxBodySize {
		return &http.MaxBytesError{Limit: h.config.MaxBodySize}
	}
	grant, err := h.authorize(r, route)
	if err != nil {
		return err
	}
	ctx := r.Context()
	if grant.Tenant != "" {
		ctx = eventhub.WithTenant(ctx, grant.Tenant)
	}
	if grant.Actor != (eventhub.Actor{}) {
		ctx = eventhub.WithActor(ctx, grant.Actor)
	}
	if !grant.Expires.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadlineCause(ctx, grant.Expires, errExpired)
		defer cancel()
	}
	err = route.Handle(w, r.WithContext(ctx), grant)
	if errors.Is(err, context.DeadlineExceeded) && errors.Is(context.Cause(ctx), errExpired) {
		return errExpired
	}
	return err
}

// response notes when it is too late for a problem document.
type response struct {
	http.ResponseWriter
	started bool
}

func (r *response) WriteHeader(status int) {
	r.started = true
	r.ResponseWriter.WriteHeader(status)
}

func (r *response) Write(p []byte) (int, error) {
	r.started = true
	return r.ResponseWriter.Write(p)
}

func (r *response) Unwrap() http.ResponseWriter { return r.ResponseWriter }
