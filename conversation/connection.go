package conversation

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
)

// closeTimeout is how long the closing handshake may take before the socket is dropped.
const closeTimeout = 500 * time.Millisecond

// connection is one client's WebSocket to one session.
//
// It runs four loops, each on its own goroutine, so that one can wait for the store or
// the client while the others go on. They read the client's frames (receive.go), send
// tokens (send.go), deliver effects (delivery.go) and ping. The first to return ends the
// connection. Only the first loop reads from the socket, and a frame is written only
// by the holder of writeLock.
type connection struct {
	// These fields never change.
	service  *Service
	key      Key
	room     *room
	delivery *delivery
	// stop ends the connection's context. Any goroutine may call it.
	stop context.CancelCauseFunc

	// These fields are set by serve, before it starts the loops.
	socket *websocket.Conn
	// socketCtx is the context of every read and write, and dropSocket ends it. The
	// library drops the socket when such a context ends. So it is separate from the
	// connection's context, whose end must leave time for a close frame.
	socketCtx  context.Context
	dropSocket context.CancelFunc

	// writeLock holds a value while a goroutine has the right to write frames.
	writeLock chan struct{}
	tokens    tokenBacklog
}

func newConnection(s *Service, key Key, room *room, stop context.CancelCauseFunc) *connection {
	c := &connection{
		service:   s,
		key:       key,
		room:      room,
		stop:      stop,
		writeLock: make(chan struct{}, 1),
		tokens:    tokenBacklog{maxSize: s.config.MaxReplySize, added: make(chan struct{}, 1)},
	}
	c.delivery = newDelivery(c)
	return c
}

// serve runs the connection until ctx, which c.stop ends, is done. It returns once the
// socket is closed and all loops have returned.
func (c *connection) serve(ctx context.Context, socket *websocket.Conn) {
	c.socket = socket
	c.socketCtx, c.dropSocket = context.WithCancel(context.Background())
	defer c.dropSocket()
	c.socket.SetReadLimit(-1) // readFrames has a limit of its own, and tells the client of it

	var loops sync.WaitGroup
	loops.Go(func() { c.stop(c.readFrames(ctx)) })
	loops.Go(func() { c.stop(c.sendTokens(ctx)) })
	loops.Go(func() { c.stop(c.delivery.run(ctx)) })
	loops.Go(func() { c.stop(c.keepPinging(ctx)) })

	<-ctx.Done()
	c.closeSocket(context.Cause(ctx))
	loops.Wait()
}

// closeSocket tries to send the close frame that fits cause. It then drops the socket,
// which frees the loops that are blocked on it.
func (c *connection) closeSocket(cause error) {
	deadline := time.AfterFunc(closeTimeout, c.dropSocket)
	defer deadline.Stop()
	if errors.Is(cause, eventhub.ErrTooLarge) {
		_ = c.socket.Close(websocket.StatusMessageTooBig, "the frame is too large")
	} else {
		_ = c.socket.Close(websocket.StatusGoingAway, "reconnect")
	}
	c.dropSocket()
}

// keepPinging returns when ctx ends or the client does not answer a ping in time.
func (c *connection) keepPinging(ctx context.Context) error {
	config := &c.service.config
	for {
		if err := backoff.Sleep(ctx, config.PingInterval); err != nil {
			return err
		}
		pongCtx, cancel := context.WithTimeout(c.socketCtx, config.WriteTimeout)
		err := c.socket.Ping(pongCtx)
		cancel()
		if err != nil {
			return err
		}
	}
}
