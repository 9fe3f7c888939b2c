package conversation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// Why a connection is turned away.
var (
	errStopping    = errors.New("the server is shutting down")
	errFull        = errors.New("the server has too many connections (Config.MaxConnections)")
	errSessionFull = errors.New("the session has too many connections (Config.MaxSessionConnections)")
)

// rooms holds what this process has of each session that is in use here.
type rooms struct {
	open sync.WaitGroup // the connections

	mu          sync.Mutex
	bySession   map[string]*room
	connections int
	closed      bool
}

type room struct {
	session   string
	users     int           // guarded by rooms.mu
	admitting chan struct{} // holds a value while an event is counted and stored

	mu          sync.Mutex
	connections []*connection // replaced, never changed
	running     string        // the request that a processor here has
	stop        context.CancelCauseFunc
	streaming   string // the request that preview belongs to
	preview     []byte
	answered    string // the request whose outcome was sent last
}

// enter returns the session's room, which lasts until all have left.
func (rs *rooms) enter(session string) *room {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.bySession[session]
	if r == nil {
		if rs.bySession == nil {
			rs.bySession = map[string]*room{}
		}
		r = &room{session: session, admitting: make(chan struct{}, 1)}
		rs.bySession[session] = r
	}
	r.users++
	return r
}

func (rs *rooms) leave(r *room) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r.users--; r.users == 0 {
		delete(rs.bySession, r.session)
	}
}

// find returns nil for a session that is not in use here.
func (rs *rooms) find(session string) *room {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	return rs.bySession[session]
}

// join adds c to its room, and gives it the reply so far.
func (rs *rooms) join(c *connection, config *Config) error {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := c.room
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case rs.closed:
		return errStopping
	case rs.connections >= config.MaxConnections:
		return fmt.Errorf("%w: %d", errFull, rs.connections)
	case len(r.connections) >= config.MaxSessionConnections:
		return fmt.Errorf("%w: %d", errSessionFull, len(r.connections))
	}
	rs.connections++
	rs.open.Add(1)
	if r.connections = append(slices.Clip(r.connections), c); r.streaming != "" {
		c.queue(token{r.streaming, string(r.preview), true})
	}
	return nil
}

func (rs *rooms) part(c *connection) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := c.room
	r.mu.Lock()
	defer r.mu.Unlock()
	r.connections = slices.DeleteFunc(slices.Clone(r.connections), func(other *connection) bool { return other == c })
	rs.connections--
	rs.open.Done()
}

func (rs *rooms) connected() (connections []*connection) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, r := range rs.bySession {
		connections = append(connections, r.connections...) // changed only under both locks
	}
	return connections
}

// close ends every connection, waits for them, and refuses new ones.
func (rs *rooms) close() {
	rs.mu.Lock()
	rs.closed = true
	rs.mu.Unlock()
	for _, c := range rs.connected() {
		c.end(errStopping)
	}
	rs.open.Wait()
}

// begin notes that a processor has a request, until the function that it returns is called.
func (r *room) begin(requestID string, stop context.CancelCauseFunc) (end func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running, r.stop, r.answered = requestID, stop, ""
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.running, r.stop, r.streaming, r.preview = "", nil, "", nil
	}
}

func (r *room) cancel(requestID string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stop != nil && r.running == requestID {
		r.stop(errCancelled)
	}
}

// show drops the tokens of a reply whose beginning it has missed, or whose end has been
// sent. Both happen only to those that come through the log.
func (r *room) show(t token) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t.Reset && t.RequestID != r.answered {
		r.streaming, r.preview = t.RequestID, nil
	}
	if t.RequestID != r.streaming {
		return
	}
	r.preview = append(r.preview, t.Text...)
	for _, c := range r.connections {
		c.queue(t)
	}
}

// answer notes that the outcome of a request is about to be sent.
func (r *room) answer(requestID string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if requestID == r.running {
		return // a message that the application added by itself
	}
	if r.answered = requestID; r.streaming == requestID {
		r.streaming, r.preview = "", nil
	}
}

// announce tells the connections that the session has new effects.
func (r *room) announce() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range r.connections {
		wake.Poke(c.delivery.added)
	}
}
