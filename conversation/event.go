package conversation

import (
	"strings"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
)

// UserMessage is the kind of event that clients send.
const UserMessage = "user_message"

// These are the names of this package's events in the log.
const (
	inboundPrefix  = "inbound:" // followed by the Kind of an Event
	inboundPattern = inboundPrefix + "*"
	cancelName     = "conversation:cancel" // its payload is an Event with only a RequestID
	tokenName      = "conversation:token"  // its payload is a storedToken
)

// maxName limits a kind and a request ID, in bytes.
const maxName = 128

// Event is something for the [Processor] to answer, such as a user's message. Its name
// in the log is "inbound:" followed by its Kind.
type Event struct {
	// Kind is [UserMessage] or one of the application's own, of up to 128 ASCII
	// letters, digits, _ and -.
	Kind string `json:"-"`
	// RequestID is chosen by the sender, and has up to 128 bytes. A session stores
	// and processes only the first event with it.
	RequestID string `json:"requestId"`
	// Text is required in a UserMessage.
	Text string `json:"text,omitempty"`
	// Data is optional, and is whatever JSON the application wants its processor to get.
	Data eventhub.Value `json:"data,omitzero"`
}

// check refuses an event that is malformed, or whose text and data exceed maxSize bytes.
func (e *Event) check(maxSize int) error {
	if err := checkWord("the kind", e.Kind); err != nil {
		return invalid.Errorf("%w", err)
	}
	if err := label.Check("the kind", e.Kind, maxName); err != nil {
		return invalid.Errorf("%w", err)
	}
	if err := e.Data.Err(); err != nil {
		return invalid.Errorf("%w", err)
	}
	size := len(e.Text)
	if !e.Data.IsZero() {
		size += len(e.Data.String())
	}
	switch {
	case size > maxSize:
		return invalid.Errorf("%w: the message is %d bytes, over the limit of %d (Config.MaxMessageSize)",
			eventhub.ErrTooLarge, size, maxSize)
	case e.Kind == UserMessage && e.Text == "":
		return invalid.Errorf("the message has no text")
	case !utf8.ValidString(e.Text):
		return invalid.Errorf("the message's text is not UTF-8")
	}
	return checkRequestID(e.RequestID)
}

func checkRequestID(id string) error {
	if id == "" {
		return invalid.Errorf("the requestId is empty")
	}
	if err := label.Check("the requestId", id, maxName); err != nil {
		return invalid.Errorf("%w", err)
	}
	return nil
}

// payloadOf decodes the payload of one of this package's events.
func payloadOf[T any](env *eventhub.Envelope) (T, error) {
	var payload T
	custom, _ := env.Event.(eventhub.Custom)
	err := custom.Data.Decode(&payload)
	return payload, err
}

// eventOf decodes an inbound event, or the RequestID of a cancel. Beside an error it
// returns as much as could be decoded.
func eventOf(env *eventhub.Envelope) (Event, error) {
	event, err := payloadOf[Event](env)
	event.Kind = strings.TrimPrefix(env.Name(), inboundPrefix)
	if err != nil {
		return event, err
	}
	return event, checkRequestID(event.RequestID)
}
