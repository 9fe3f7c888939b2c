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
	"log/slog"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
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
	// Retry is about how long a client should wait before it reconnects. A client
	// that was turned away is told to wait five times as long. Default: 1 s.
	Retry time.Duration

	// Logger is told of the failures whose cause clients do not get to see.
	// Default: [slog.Default].
	Logger *slog.Logger
}

// withDefaults returns the config with each setting that is missing filled in.
func (c Config) withDefaults() Config {
	c.MaxStreams = defaults.PositiveOr(c.MaxStreams, 10_000)
	c.MaxPageSize = defaults.PositiveOr(c.MaxPageSize, 1000)
	c.MaxBodySize = defaults.PositiveOr(c.MaxBodySize, 1<<20)
	c.Heartbeat = defaults.PositiveOr(c.Heartbeat, 15*time.Second)
	c.WriteTimeout = defaults.PositiveOr(c.WriteTimeout, 30*time.Second)
	c.Retry = defaults.PositiveOr(c.Retry, time.Second)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c
}

// A request goes through a Handler in these steps, which serve.go drives:
//
//	router.go     finds its route, among those of routes.go and Config.Routes
//	origins.go    refuses a write from another site
//	authorize.go  asks the application for a Grant (grant.go)
//	              the route's Handle answers
//	problem.go    turns an error from any step into a problem document
//
// The routes that answer with JSON are in log.go and sessions.go. Those that stream are
// in events.go and sessionstream.go, and share the rest:
//
//	subscription.go  reads a feed for one client, and recovers from a bad cursor
//	sender.go        puts events and control frames on that client's stream
//	framecache.go    lets all clients share one encoding of an event (frame.go)
//
// To add a route, see routes.go.

// Handler serves the routes. Mount it under any prefix:
//
//	mux.Handle("/api/v1/", http.StripPrefix("/api/v1", handler))
//
// Its streams end by themselves when their [net/http.Server] shuts down or the hub closes.
type Handler struct {
	// These never change after New.
	hub     *eventhub.Hub
	config  Config
	router  router
	origins origins

	// These are shared by all requests, and have locks of their own.
	streams httpio.Streams
	frames  frameCache
}

// New returns a handler for hub. A mistake in config is an error that matches
// [eventhub.ErrInvalid].
func New(hub *eventhub.Hub, config Config) (*Handler, error) {
	if hub == nil {
		return nil, invalid.Plain("httpapi: the hub is nil")
	}
	if config.Authorize == nil {
		return nil, invalid.Plain("httpapi: Config.Authorize is required; " +
			"to let anybody read and delete everything, set it to httpapi.AllowAll")
	}
	config = config.withDefaults()
	origins, err := newOrigins(config.Origins)
	if err != nil {
		return nil, err
	}
	h := &Handler{
		hub:     hub,
		config:  config,
		origins: origins,
		streams: httpio.Streams{
			Max:          config.MaxStreams,
			Heartbeat:    config.Heartbeat,
			WriteTimeout: config.WriteTimeout,
			Logger:       config.Logger,
		},
	}
	h.router, err = newRouter(slices.Concat(h.builtinRoutes(), config.Routes))
	if err != nil {
		return nil, err
	}
	return h, nil
}

// Close ends the open streams and turns new ones away, to reconnect elsewhere or
// later. It does not wait. Only a server that stops in some other way than by
// [net/http.Server.Shutdown] or [net/http.Server.Close] needs it.
func (h *Handler) Close() { h.streams.Close() }
