package conversation

import (
	"encoding/json"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/store"
)

// frameType says what a frame is. A frame is one JSON object in one WebSocket message.
type frameType string

// Clients send these frames.
const (
	frameMessage frameType = "message" // a user's message
	frameCancel  frameType = "cancel"  // stop a request
	frameAck     frameType = "ack"     // an outcome has arrived
)

// The server sends these frames. An outcome has an ID, which the client acknowledges.
const (
	frameAccepted  frameType = "accepted"  // a message is stored
	frameToken     frameType = "token"     // a piece of a reply's preview
	frameFinal     frameType = "final"     // an outcome: the whole reply
	frameError     frameType = "error"     // an outcome or, without an ID, the refusal of a frame
	frameCancelled frameType = "cancelled" // an outcome: the request was stopped
)

// clientFrame has the fields of every type of frame that clients send.
type clientFrame struct {
	Type      frameType `json:"type"`
	RequestID string    `json:"requestId"` // of a message or a cancel
	Text      string    `json:"text"`      // of a message
	ID        string    `json:"id"`        // of an ack
}

// parseFrame decodes and checks a client's frame. Even beside an error it returns the
// frame's RequestID, if that is valid, so that the refusal can name the request.
func parseFrame(data []byte) (clientFrame, error) {
	var frame clientFrame
	if !utf8.Valid(data) {
		return frame, invalid.Errorf("the frame is not UTF-8")
	}
	decodeErr := json.Unmarshal(data, &frame)
	requestIDErr := checkRequestID(frame.RequestID)
	if requestIDErr != nil {
		frame.RequestID = ""
	}
	if decodeErr != nil {
		return frame, explainDecodeError(decodeErr)
	}

	switch frame.Type {
	case frameMessage, frameCancel:
		return frame, requestIDErr
	case frameAck:
		if err := label.Required("the ack's id", frame.ID); err != nil {
			return frame, invalid.Errorf("%w", err)
		}
		return frame, nil
	default:
		return frame, invalid.Errorf("the frame's type %.32q is none of message, cancel and ack", frame.Type)
	}
}

// explainDecodeError words an error from decoding a clientFrame for the client, who
// does not know Go's types.
func explainDecodeError(err error) error {
	mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case !ok:
		return invalid.Errorf("the frame is not JSON: %w", err)
	case mistyped.Field == "":
		return invalid.Errorf("the frame must be a JSON object")
	default:
		return invalid.Errorf("the frame's %s must be a string", mistyped.Field)
	}
}

// serverFrame has the fields of every type of frame that the server sends. A field is a
// pointer if some frames must have it even when it is empty or false.
type serverFrame struct {
	Type      frameType `json:"type"`
	ID        string    `json:"id,omitempty"`
	RequestID string    `json:"requestId,omitempty"`
	Position  int64     `json:"position,omitempty"`
	Text      *string   `json:"text,omitempty"`
	Reset     bool      `json:"reset,omitempty"`
	Content   *string   `json:"content,omitempty"`
	Code      string    `json:"code,omitempty"`
	Message   string    `json:"message,omitempty"`
	Retryable *bool     `json:"retryable,omitempty"`
}

// refusals are the errors whose text a client may see. The first that matches counts.
var refusals = []struct {
	err       error
	code      string
	retryable bool
}{
	{eventhub.ErrTooLarge, "too-large", false},
	{eventhub.ErrInvalid, "invalid", false},
	{eventhub.ErrNotFound, "not-queued", false},
	{ErrQueueFull, "queue-full", true},
}

// refusalFrame returns the frame that tells a client of err, and reports whether it
// shows the cause. It does so only for the errors in refusals.
func refusalFrame(requestID string, err error) (serverFrame, bool) {
	frame := serverFrame{Type: frameError, RequestID: requestID}
	for _, refusal := range refusals {
		if errors.Is(err, refusal.err) {
			frame.Code = refusal.code
			frame.Message = publicText(err)
			frame.Retryable = new(refusal.retryable)
			return frame, true
		}
	}
	frame.Code = "unavailable"
	frame.Message = "the server could not store the request; its log has the cause"
	frame.Retryable = new(true)
	return frame, false
}

// publicText returns the text of err without the prefixes that only name a package or
// a kind of error.
func publicText(err error) string {
	prefixes := []string{eventhub.ErrInvalid.Error(), eventhub.ErrTooLarge.Error(), "eventhub", "conversation"}
	text := err.Error()
	for _, prefix := range prefixes {
		text = strings.TrimPrefix(text, prefix+": ")
	}
	return text
}

// effectFrame returns the frame of an effect that goes to clients. The payload may be
// malformed, because an application can add such effects by itself.
func effectFrame(effect *store.Effect) (serverFrame, error) {
	var payload struct {
		Content   *string `json:"content"`
		RequestID string  `json:"requestId"`
		Retryable bool    `json:"retryable"`
	}
	if err := json.Unmarshal([]byte(effect.Payload), &payload); err != nil {
		return serverFrame{}, invalid.Errorf("the payload does not fit a %s: %w", effect.Type, err)
	}

	frame := serverFrame{ID: effect.ID, RequestID: payload.RequestID}
	switch effect.Type {
	case effects.SendMessage:
		if payload.Content == nil {
			return serverFrame{}, invalid.Errorf("the payload does not fit a %s: it has no content", effect.Type)
		}
		frame.Type = frameFinal
		frame.Content = payload.Content
	case effects.SendError:
		frame.Type = frameError
		frame.Code = "failed"
		frame.Message = "the reply failed; the server's log has the cause"
		frame.Retryable = &payload.Retryable
	default:
		frame.Type = frameCancelled
	}
	return frame, nil
}
