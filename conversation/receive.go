package conversation

import (
	"context"
	"io"

	"github.com/coder/websocket"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// maxFrameSize returns the limit on a client's frame, in bytes. Any message of up to
// maxMessageSize bytes fits, however its text is escaped.
func maxFrameSize(maxMessageSize int) int64 {
	const (
		largestMessage = 1 << 28 // keeps the result within a 32-bit int
		otherFields    = 4096    // room for the type, the request ID and the syntax
	)
	return int64(jsonwire.MaxExpansion*min(maxMessageSize, largestMessage) + otherFields)
}

// readFrames handles the client's frames, one at a time. It returns when the socket
// fails or a frame is over the limit. Any other bad frame is only refused.
func (c *connection) readFrames(ctx context.Context) error {
	limit := maxFrameSize(c.service.config.MaxMessageSize)
	for {
		kind, reader, err := c.socket.Reader(c.socketCtx)
		if err != nil {
			return err
		}
		data, err := io.ReadAll(io.LimitReader(reader, limit+1))
		if err != nil {
			return err
		}
		if int64(len(data)) > limit {
			tooLarge := invalid.Errorf("%w: the frame is over the limit of %d bytes (Config.MaxMessageSize)",
				eventhub.ErrTooLarge, limit)
			_ = c.send(c.refusal(ctx, "", tooLarge)) // the connection ends either way
			return tooLarge
		}
		if err := c.handleFrame(ctx, kind, data); err != nil {
			return err
		}
	}
}

// handleFrame acts on one frame. A frame that is refused is no error: like the handlers
// below, it fails only if it cannot write to the socket.
func (c *connection) handleFrame(ctx context.Context, kind websocket.MessageType, data []byte) error {
	if kind != websocket.MessageText {
		return c.send(c.refusal(ctx, "", invalid.Errorf("the frame is binary, but must be text")))
	}
	frame, err := parseFrame(data)
	if err != nil {
		return c.send(c.refusal(ctx, frame.RequestID, err))
	}
	switch frame.Type {
	case frameAck:
		c.delivery.acknowledge(frame.ID)
		return nil
	case frameCancel:
		return c.handleCancel(ctx, frame)
	default:
		return c.handleMessage(ctx, frame)
	}
}

// handleCancel stores a cancel. It answers only to refuse: the client learns of a
// success from the request's outcome.
func (c *connection) handleCancel(ctx context.Context, frame clientFrame) error {
	storeCtx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if err := c.service.Cancel(storeCtx, c.key, frame.RequestID); err != nil {
		return c.send(c.refusal(ctx, frame.RequestID, err))
	}
	return nil
}

// handleMessage stores a message, and tells the client whether it was accepted.
func (c *connection) handleMessage(ctx context.Context, frame clientFrame) error {
	storeCtx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	// The lock is taken before the message is stored, so that no part of the reply can
	// reach the client before the accepted frame does.
	c.lockWrites()
	defer c.unlockWrites()

	event := Event{Kind: UserMessage, RequestID: frame.RequestID, Text: frame.Text}
	env, err := c.service.Submit(storeCtx, c.key, event)
	if err != nil {
		return c.writeFrame(c.refusal(ctx, frame.RequestID, err))
	}
	return c.writeFrame(serverFrame{Type: frameAccepted, RequestID: frame.RequestID, Position: env.Position})
}

// refusal returns the frame that tells the client of err. If the client may not see the
// cause, that is logged, unless the connection is ending anyway.
func (c *connection) refusal(ctx context.Context, requestID string, err error) serverFrame {
	frame, showsCause := refusalFrame(requestID, err)
	if !showsCause && ctx.Err() == nil {
		c.service.backend.Log.ErrorContext(ctx, "conversation: cannot store a request", "session", c.key, "error", err)
	}
	return frame
}
