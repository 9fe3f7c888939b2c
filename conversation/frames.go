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

type frameType string

const (
	frameMessage frameType = "message"
	frameCancel  frameType = "cancel"
	frameAck     frameType = "ack"

	frameAccepted  frameType = "accepted"
	frameToken     frameType = "token"
	frameFinal     frameType = "final"
	frameError     frameType = "error"
	frameCancelled frameType = "cancelled"
)

type clientFrame struct {
	Type      frameType `json:"type"`
	RequestID string    `json:"requestId"`
	Text      string    `json:"text"`
	ID        string    `json:"id"`
}

// parseFrame returns, also with an error, the frame's RequestID if that is valid.
func parseFrame(data []byte) (f clientFrame, err error) {
	if !utf8.Valid(data) {
		return f, invalid.Errorf("the frame is not UTF-8")
	}
	err = json.Unmarshal(data, &f)
	badID := checkRequestID(f.RequestID)
	if badID != nil {
		f.RequestID = ""
	}
	switch mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); {
	case ok && mistyped.Field != "":
		return f, invalid.Errorf("the frame's %s must be a string", mistyped.Field)
	case ok:
		return f, invalid.Errorf("the frame must be a JSON object")
	case err != nil:
		return f, invalid.Errorf("the frame is not JSON: %w", err)
	case f.Type == frameMessage, f.Type == frameCancel:
		return f, badID
	case f.Type != frameAck:
		return f, invalid.Errorf("the frame's type %.32q is none of message, cancel and ack", f.Type)
	}
	if err = label.Required("the ack's id", f.ID); err != nil {
		return f, invalid.Errorf("%w", err)
	}
	return f, nil
}

// serverFrame holds the fields of every type. Those that are pointers may be sent empty.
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

// refusalFrame returns what a client is told of err, and whether that is the cause.
func refusalFrame(requestID string, err error) (_ serverFrame, known bool) {
	f := serverFrame{Type: frameError, RequestID: requestID}
	for _, r := range refusals {
		if errors.Is(err, r.err) {
			f.Code, f.Message, f.Retryable = r.code, publicText(err), new(r.retryable)
			return f, true
		}
	}
	f.Code, f.Message, f.Retryable = "unavailable", "the server could not store the request; its log has the cause", new(true)
	return f, false
}

func publicText(err error) string {
	text := err.Error()
	for _, prefix := range []string{eventhub.ErrInvalid.Error(), eventhub.ErrTooLarge.Error(), "eventhub", "conversation"} {
		text = strings.TrimPrefix(text, prefix+": ")
	}
	return text
}

// effectFrame returns the frame of an effect that goes to clients.
func effectFrame(e *store.Effect) (serverFrame, error) {
	var payload struct {
		Content   *string `json:"content"`
		RequestID string  `json:"requestId"`
		Retryable bool    `json:"retryable"`
	}
	err := json.Unmarshal([]byte(e.Payload), &payload)
	f := serverFrame{Type: frameCancelled, ID: e.ID, RequestID: payload.RequestID}
	switch e.Type {
	case effects.SendMessage:
		if f.Type, f.Content = frameFinal, payload.Content; err == nil && f.Content == nil {
			err = errors.New("it has no content")
		}
	case effects.SendError:
		f.Type, f.Code, f.Retryable = frameError, "failed", &payload.Retryable
		f.Message = "the reply failed; the server's log has the cause"
	}
	if err != nil {
		return f, invalid.Errorf("the payload does not fit a %s: %w", e.Type, err)
	}
	return f, nil
}
