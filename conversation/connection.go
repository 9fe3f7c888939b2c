package conversation

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// connection is one WebSocket. It has a goroutine each for frames from the client,
// tokens, effects and pings, so that none waits for another's peer.
type connection struct {
	service  *Service
	key      Key
	room     *room
	end      context.CancelCauseFunc
	delivery *delivery
	queued   chan struct{}

	socket *websocket.Conn
	// The library drops the socket when the context of a read or write ends. So these
	// have their own, which leaves time for a close frame.
	wire context.Context
	drop context.CancelFunc

	writing chan struct{} // holds a value while somebody has the turn to write

	mu      sync.Mutex
	backlog []queuedToken
	bytes   int
}

type queuedToken struct {
	requestID string
	text      []byte
	reset     bool
}

func newConnection(s *Service, key Key, room *room, end context.CancelCauseFunc) *connection {
	c := &connection{service: s, key: key, room: room, end: end, queued: make(chan struct{}, 1), writing: make(chan struct{}, 1)}
	c.delivery = newDelivery(c)
	return c
}

// serve returns once the connection has ended.
func (c *connection) serve(ctx context.Context) {
	c.wire, c.drop = context.WithCancel(context.Background())
	defer c.drop()
	c.socket.SetReadLimit(-1) // read has its own, to tell the client why
	var parts sync.WaitGroup
	for _, part := range []func(context.Context) error{c.read, c.stream, c.delivery.run, c.ping} {
		parts.Go(func() { c.end(part(ctx)) })
	}
	<-ctx.Done()
	defer time.AfterFunc(500*time.Millisecond, c.drop).Stop()
	if errors.Is(context.Cause(ctx), eventhub.ErrTooLarge) {
		_ = c.socket.Close(websocket.StatusMessageTooBig, "the frame is too large")
	} else {
		_ = c.socket.Close(websocket.StatusGoingAway, "reconnect")
	}
	c.drop()
	parts.Wait()
}

func (c *connection) ping(ctx context.Context) error {
	config := &c.service.config
	for {
		if err := backoff.Sleep(ctx, config.PingInterval); err != nil {
			return err
		}
		wait, cancel := context.WithTimeout(c.wire, config.WriteTimeout)
		err := c.socket.Ping(wait)
		if cancel(); err != nil {
			return err
		}
	}
}

func (c *connection) read(ctx context.Context) error {
	// Any message within its limit fits, however it is escaped.
	limit := int64(jsonwire.MaxExpansion*min(c.service.config.MaxMessageSize, 1<<28) + 4096)
	for {
		kind, from, err := c.socket.Reader(c.wire)
		if err != nil {
			return err
		}
		data, err := io.ReadAll(io.LimitReader(from, limit+1))
		switch {
		case err != nil:
		case int64(len(data)) > limit:
			err = invalid.Errorf("%w: the frame is over the limit of %d bytes (Config.MaxMessageSize)", eventhub.ErrTooLarge, limit)
			_ = c.send(c.refusal(ctx, "", err))
		case kind != websocket.MessageText:
			err = c.send(c.refusal(ctx, "", invalid.Errorf("the frame is binary, but must be text")))
		default:
			err = c.take(ctx, data)
		}
		if err != nil {
			return err
		}
	}
}

// take acts on a frame. Its error is the socket's.
func (c *connection) take(ctx context.Context, data []byte) error {
	f, err := parseFrame(data)
	if err != nil {
		return c.send(c.refusal(ctx, f.RequestID, err))
	}
	if f.Type == frameAck {
		c.delivery.acknowledge(f.ID)
		return nil
	}
	timed, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if f.Type == frameCancel {
		if err = c.service.Cancel(timed, c.key, f.RequestID); err != nil {
			return c.send(c.refusal(ctx, f.RequestID, err))
		}
		return nil
	}
	// Taking the turn first keeps the reply from overtaking the acceptance.
	c.writing <- struct{}{}
	defer func() { <-c.writing }()
	env, err := c.service.Submit(timed, c.key, Event{Kind: UserMessage, RequestID: f.RequestID, Text: f.Text})
	if err != nil {
		return c.write(c.refusal(ctx, f.RequestID, err))
	}
	return c.write(serverFrame{Type: frameAccepted, RequestID: f.RequestID, Position: env.Position})
}

// refusal logs the causes that the client does not get to see.
func (c *connection) refusal(ctx context.Context, requestID string, err error) serverFrame {
	f, known := refusalFrame(requestID, err)
	if !known && ctx.Err() == nil {
		c.service.store.Log.ErrorContext(ctx, "conversation: cannot store a request", "session", c.key, "error", err)
	}
	return f
}

// queue never waits. While the client is behind, a reply's tokens run together, and
// those of earlier replies are dropped once they are more than one reply may be.
func (c *connection) queue(t token) {
	const overhead = 256
	c.mu.Lock()
	defer c.mu.Unlock()
	if t.Reset && c.bytes > c.service.config.MaxReplySize {
		c.backlog, c.bytes = nil, 0
	}
	if t.Reset || len(c.backlog) == 0 {
		c.backlog, c.bytes = append(c.backlog, queuedToken{requestID: t.RequestID, reset: t.Reset}), c.bytes+overhead
	}
	last := &c.backlog[len(c.backlog)-1]
	last.text, c.bytes = append(last.text, t.Text...), c.bytes+len(t.Text)
	wake.Poke(c.queued)
}

func (c *connection) stream(ctx context.Context) error {
	for {
		select {
		case <-c.queued:
			if err := c.send(); err != nil {
				return err
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// send writes the queued tokens, and then frames.
func (c *connection) send(frames ...serverFrame) error {
	c.writing <- struct{}{}
	defer func() { <-c.writing }()
	c.mu.Lock()
	backlog := c.backlog
	c.backlog, c.bytes = nil, 0
	c.mu.Unlock()
	for _, t := range backlog {
		if err := c.write(serverFrame{Type: frameToken, RequestID: t.requestID, Text: new(string(t.text)), Reset: t.reset}); err != nil {
			return err
		}
	}
	for _, f := range frames {
		if err := c.write(f); err != nil {
			return err
		}
	}
	return nil
}

// write sends a large frame in pieces, so that a slow client that keeps reading stays.
// The caller has the turn.
func (c *connection) write(f serverFrame) error {
	const piece = 32 << 10
	data, _ := json.Marshal(f) // texts, numbers and flags
	timeout := c.service.config.WriteTimeout
	stalled := time.AfterFunc(timeout, c.drop)
	defer stalled.Stop()
	if len(data) <= piece {
		return c.socket.Write(c.wire, websocket.MessageText, data)
	}
	w, err := c.socket.Writer(c.wire, websocket.MessageText)
	if err != nil {
		return err
	}
	for part := range slices.Chunk(data, piece) {
		if _, err = w.Write(part); err != nil {
			return err
		}
		stalled.Reset(timeout)
	}
	return w.Close()
}
