package conversation

import (
	"errors"
	"fmt"
	"slices"
	"sync"
)

// These are the reasons for refusing a connection. Clients are shown their text.
var (
	errStopping    = errors.New("the server is shutting down")
	errFull        = errors.New("the server has too many connections (Config.MaxConnections)")
	errSessionFull = errors.New("the session has too many connections (Config.MaxSessionConnections)")
)

// rooms has a room for each session that is in use on this node, and keeps the limits
// on connections. Its zero value is ready for use.
//
// Locks are taken in the order rooms.mu, room.mu, tokenBacklog.mu. None of them is held
// during a call to the store or a write to a socket.
type rooms struct {
	// open lets close wait for the connections. None is added once closed is set.
	open sync.WaitGroup

	mu          sync.Mutex
	bySession   map[string]*room
	connections int // in all rooms together
	closed      bool
}

// acquire returns the session's room, and makes one if there is none. The room lasts
// until each acquire has been matched by a release.
func (rs *rooms) acquire(session string) *room {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.bySession[session]
	if r == nil {
		if rs.bySession == nil {
			rs.bySession = map[string]*room{}
		}
		r = newRoom(session)
		rs.bySession[session] = r
	}
	r.refs++
	return r
}

// release undoes one acquire.
func (rs *rooms) release(r *room) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r.refs--
	if r.refs == 0 {
		delete(rs.bySession, r.session)
	}
}

// find returns the session's room without acquiring it, or nil if there is none.
func (rs *rooms) find(session string) *room {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	return rs.bySession[session]
}

// addConnection adds c to its room, unless a limit or a shutdown forbids it. If a reply
// is being streamed, c gets the text so far.
func (rs *rooms) addConnection(c *connection, config *Config) error {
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
	r.connections = append(r.connections, c)
	if r.streaming != "" {
		c.tokens.add(token{RequestID: r.streaming, Text: string(r.preview), Reset: true})
	}
	return nil
}

// removeConnection undoes an addConnection that succeeded.
func (rs *rooms) removeConnection(c *connection) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := c.room
	r.mu.Lock()
	defer r.mu.Unlock()

	r.connections = slices.DeleteFunc(r.connections, func(other *connection) bool { return other == c })
	rs.connections--
	rs.open.Done()
}

// allConnections returns the connections of every room, in a new slice.
func (rs *rooms) allConnections() []*connection {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	var all []*connection
	for _, r := range rs.bySession {
		all = append(all, r.connections...)
	}
	return all
}

// close refuses new connections, ends the open ones and waits for them.
func (rs *rooms) close() {
	rs.mu.Lock()
	rs.closed = true
	rs.mu.Unlock()

	for _, c := range rs.allConnections() {
		c.stop(errStopping)
	}
	rs.open.Wait()
}
