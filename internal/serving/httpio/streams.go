package httpio

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"time"
)

// Why a stream cannot be opened.
var (
	ErrBusy     = errors.New("the server has too many open streams")
	ErrStopping = errors.New("the server is shutting down")
	ErrNoFlush  = errors.New("the response cannot be streamed: a middleware wraps the http.ResponseWriter with neither a Flush nor an Unwrap method")
)

// Streams holds the open streams of one API, to limit them and to end them when
// their server shuts down.
type Streams struct {
	Max                     int
	Heartbeat, WriteTimeout time.Duration
	Logger                  *slog.Logger

	warnOfDeadlines sync.Once

	mu      sync.Mutex
	open    map[*Stream]*http.Server
	stopped map[*http.Server]bool // has every server that is being watched
	closed  bool
}

type streamsKey struct{}

// Context returns the context for a request whose handler may call [OpenStream].
func (s *Streams) Context(request context.Context) context.Context {
	server := serverOf(request)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open, s.stopped = map[*Stream]*http.Server{}, map[*http.Server]bool{}
	}
	// Shutdown waits for handlers without ending their contexts.
	if _, watched := s.stopped[server]; !watched && server != nil {
		s.stopped[server] = false
		server.RegisterOnShutdown(func() { s.stop(func() { s.stopped[server] = true }) })
	}
	return context.WithValue(request, streamsKey{}, s)
}

func serverOf(request context.Context) *http.Server {
	server, _ := request.Value(http.ServerContextKey).(*http.Server)
	return server
}

// Close ends every stream and refuses new ones.
func (s *Streams) Close() { s.stop(func() { s.closed = true }) }

func (s *Streams) stop(mark func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	mark()
	for stream, server := range s.open {
		if s.closed || s.stopped[server] {
			stream.cancel(ErrStopping)
		}
	}
}

func (s *Streams) add(stream *Stream) error {
	server := serverOf(stream.ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed || s.stopped[server]:
		return ErrStopping
	case len(s.open) >= s.Max:
		return ErrBusy
	}
	s.open[stream] = server
	return nil
}

func (s *Streams) remove(stream *Stream) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, stream)
}

// canFlush finds out what [http.ResponseController.Flush] would say, without
// sending the status.
func canFlush(w http.ResponseWriter) bool {
	for {
		switch inner := w.(type) {
		case http.Flusher, interface{ FlushError() error }:
			return true
		case interface{ Unwrap() http.ResponseWriter }:
			w = inner.Unwrap()
		default:
			return false
		}
	}
}
