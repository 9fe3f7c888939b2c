package conversation

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/coder/websocket"
)

// writeSize is the most bytes that one write, under one [Config.WriteTimeout], carries.
const writeSize = 32 << 10

func (c *connection) lockWrites()   { c.writeLock <- struct{}{} }
func (c *connection) unlockWrites() { <-c.writeLock }

// sendTokens writes tokens as they are queued, until ctx ends or the socket fails.
func (c *connection) sendTokens(ctx context.Context) error {
	for {
		select {
		case <-c.tokens.added:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		c.lockWrites()
		err := c.writeTokens()
		c.unlockWrites()
		if err != nil {
			return err
		}
	}
}

// send writes a frame. The tokens that are queued go first, so that an outcome does not
// overtake its own preview.
func (c *connection) send(frame serverFrame) error {
	c.lockWrites()
	defer c.unlockWrites()
	if err := c.writeTokens(); err != nil {
		return err
	}
	return c.writeFrame(frame)
}

// writeTokens writes the tokens that are queued. The caller holds the write lock.
func (c *connection) writeTokens() error {
	for _, t := range c.tokens.drain() {
		frame := serverFrame{Type: frameToken, RequestID: t.requestID, Text: new(string(t.text)), Reset: t.reset}
		if err := c.writeFrame(frame); err != nil {
			return err
		}
	}
	return nil
}

// writeFrame writes one frame, and drops the socket if the client stalls. A large frame
// goes in pieces that each have the whole timeout, so a slow client that keeps reading
// is not dropped. The caller holds the write lock.
func (c *connection) writeFrame(frame serverFrame) error {
	data, _ := json.Marshal(frame) // texts, numbers and flags always encode
	timeout := c.service.config.WriteTimeout
	deadline := time.AfterFunc(timeout, c.dropSocket)
	defer deadline.Stop()
	if len(data) <= writeSize {
		return c.socket.Write(c.socketCtx, websocket.MessageText, data)
	}

	w, err := c.socket.Writer(c.socketCtx, websocket.MessageText)
	if err != nil {
		return err
	}
	for piece := range slices.Chunk(data, writeSize) {
		if _, err := w.Write(piece); err != nil {
			return err
		}
		deadline.Reset(timeout)
	}
	return w.Close()
}
