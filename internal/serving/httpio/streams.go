package httpio

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"time"
)

// The reasons for which a stream cannot be opened. ErrStopping is also the cause with
// which an open stream's context ends at a shutdown.
var (
	ErrBusy     = errors.New("the server has too many open streams")
	ErrStopping = errors.New("the server is shutting down")
	ErrNoFlush  = errors.New("the response cannot be streamed: " +
		"a middleware wraps the http.ResponseWriter with neither a Flush nor an Unwrap method")
)

// Streams holds the open streams of one API, to limit them and to end them when
// their server shuts down. One API may be mounted on several servers.
//
// It is safe for concurrent use. The exported fields must all be set before the first
// call, and never change. Once a server has stopped, or Close has been called, each of
// the streams concerned has been cancelled and no new one is accepted.
type Streams struct {
	Max          int           // the most streams that may be open at once
	Heartbeat    time.Duration // the time between heartbeats
	WriteTimeout time.Duration // how long one write may take
	Logger       *slog.Logger

	noDeadlinesWarning sync.Once

	mu sync.Mutex
	// open has each stream's server, which is nil if the request came through none.
	open map[*Stream]*http.Server
	// stopped has an entry for each server whose shutdown is being watched for. The
	// entry is true once the shutdown has begun.
	stopped map[*http.Server]bool
	closed  bool
}

// streamsKey is the key under which a request's context holds its [*Streams].
type streamsKey struct{}

// Context returns the context for a request whose handler may call [OpenStream].
func (s *Streams) Context(request context.Context) context.Context {
	s.watch(serverOf(request))
	return context.WithValue(request, streamsKey{}, s)
}

// watch arranges for a server's streams to end when it shuts down, since
// [http.Server.Shutdown] waits for handlers without ending their contexts.
func (s *Streams) watch(server *http.Server) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open = map[*Stream]*http.Server{}
		s.stopped = map[*http.Server]bool{}
	}
	if _, watched := s.stopped[server]; watched || server == nil {
		return
	}
	s.stopped[server] = false
	server.RegisterOnShutdown(func() { s.stopServer(server) })
}

// serverOf returns the server that received a request, or nil.
func serverOf(request context.Context) *http.Server {
	server, _ := request.Value(http.ServerContextKey).(*http.Server)
	return server
}

// Close ends every stream and refuses new ones.
func (s *Streams) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.cancelStopped()
}

// stopServer ends one server's streams and refuses new ones from it.
func (s *Streams) stopServer(server *http.Server) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopped[server] = true
	s.cancelStopped()
}

// cancelStopped ends the streams that may no longer be served. The caller holds s.mu.
func (s *Streams) cancelStopped() {
	for stream, server := range s.open {
		if s.isStopped(server) {
			stream.cancel(ErrStopping)
		}
	}
}

// isStopped reports whether a server may have no streams. The caller holds s.mu.
func (s *Streams) isStopped(server *http.Server) bool { return s.closed || s.stopped[server] }

// add counts a stream as open, or returns why it may not be.
func (s *Streams) add(stream *Stream) error {
	server := serverOf(stream.ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.isStopped(server):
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

// warnOfNoDeadlines logs, once for the whole API, that writes cannot be given a deadline.
func (s *Streams) warnOfNoDeadlines() {
	s.noDeadlinesWarning.Do(func() {
		s.Logger.Warn("httpapi: stalled clients cannot be dropped: " +
			"a middleware wraps the http.ResponseWriter without an Unwrap method")
	})
}
