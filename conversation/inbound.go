package conversation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// UserMessage is the kind of event that clients send.
const UserMessage = "user_message"

// The names of events in the log.
const (
	inboundPrefix = "inbound:"
	cancelName    = "conversation:cancel"
	tokenName     = "conversation:token"
)

// maxName limits a kind and a request ID, in bytes.
const maxName = 128

// ErrQueueFull refuses an event while its session has [Config.MaxQueued] unprocessed ones.
var ErrQueueFull = errors.New("conversation: the session's queue is full")

// Event is an inbound fact. In the log it is named "inbound:" and its Kind.
type Event struct {
	// Kind is [UserMessage] or one of the application's own, of up to 128 ASCII
	// letters, digits, _ and -.
	Kind string `json:"-"`
	// RequestID is chosen by the sender, and has up to 128 bytes. A session stores
	// and processes only the first event with it.
	RequestID string `json:"requestId"`
	// Text is required in a UserMessage.
	Text string         `json:"text,omitempty"`
	Data eventhub.Value `json:"data,omitzero"`
}

func checkRequestID(id string) error {
	if err := cmp.Or(label.Check("the requestId", id, maxName), label.Required("the requestId", id)); err != nil {
		return invalid.Errorf("%w", err)
	}
	return nil
}

func (e *Event) check(limit int) error {
	size := len(e.Text)
	if !e.Data.IsZero() {
		size += len(e.Data.String())
	}
	switch err := cmp.Or(checkWord("the kind", e.Kind), label.Check("the kind", e.Kind, maxName), e.Data.Err()); {
	case err != nil:
		return invalid.Errorf("%w", err)
	case size > limit:
		return invalid.Errorf("%w: the message is %d bytes, over the limit of %d (Config.MaxMessageSize)", eventhub.ErrTooLarge, size, limit)
	case e.Kind == UserMessage && e.Text == "":
		return invalid.Errorf("the message has no text")
	case !utf8.ValidString(e.Text):
		return invalid.Errorf("the message's text is not UTF-8")
	}
	return checkRequestID(e.RequestID)
}

// payloadOf decodes one of this package's events.
func payloadOf[T any](env *eventhub.Envelope) (payload T, err error) {
	custom, _ := env.Event.(eventhub.Custom)
	err = custom.Data.Decode(&payload)
	return payload, err
}

// eventOf reads an inbound event, or the RequestID of a cancel.
func eventOf(env *eventhub.Envelope) (Event, error) {
	event, err := payloadOf[Event](env)
	event.Kind = strings.TrimPrefix(env.Name(), inboundPrefix)
	return event, cmp.Or(err, checkRequestID(event.RequestID))
}

// Submit stores an event for processing, as a client's message frame does, and returns
// once it is on disk. For a repeated RequestID it returns the first envelope, so after
// an error the call can be repeated. The tenant, actor and cause come from ctx.
func (s *Service) Submit(ctx context.Context, key Key, event Event) (eventhub.Envelope, error) {
	if err := cmp.Or(key.check(), event.check(s.config.MaxMessageSize)); err != nil {
		return eventhub.Envelope{}, err
	}
	room := s.rooms.enter(key.String())
	defer s.rooms.leave(room)
	select {
	case room.admitting <- struct{}{}:
		defer func() { <-room.admitting }()
	case <-ctx.Done():
		return eventhub.Envelope{}, context.Cause(ctx)
	}
	queued, repeat, err := s.findQueued(ctx, room.session, event.RequestID)
	if err == nil && !repeat && queued >= s.config.MaxQueued {
		err = fmt.Errorf("%w: it has %d unprocessed events (Config.MaxQueued)", ErrQueueFull, queued)
	}
	if err != nil {
		return eventhub.Envelope{}, err
	}
	return s.store.Hub.Commit(ctx, room.session, eventhub.Custom{Name: inboundPrefix + event.Kind, Data: eventhub.ValueOf(event)},
		eventhub.IdempotencyKey(inboundPrefix+event.RequestID))
}

// Cancel stops the processing of an event, on whichever node, or keeps it from
// beginning. The session's state stays as it was. If the processor finishes first, its
// reply stands. An event that is unknown or processed gives [eventhub.ErrNotFound].
func (s *Service) Cancel(ctx context.Context, key Key, requestID string) error {
	if err := cmp.Or(key.check(), checkRequestID(requestID)); err != nil {
		return err
	}
	_, found, err := s.findQueued(ctx, key.String(), requestID)
	if err != nil {
		return err
	}
	if !found {
		return storage.NotFound("unprocessed request", requestID)
	}
	_, err = s.store.Hub.Commit(ctx, key.String(), eventhub.Custom{Name: cancelName, Data: eventhub.ValueOf(Event{RequestID: requestID})},
		eventhub.IdempotencyKey(cancelName+":"+requestID))
	return err
}

// findQueued is find among a session's unprocessed events.
func (s *Service) findQueued(ctx context.Context, session, requestID string) (passed int, found bool, err error) {
	last, err := checkpoint(ctx, s.store, session)
	if err != nil {
		return 0, false, err
	}
	return s.find(ctx, session, inboundPrefix+"*", last.Processed, requestID)
}

// find looks for a request among a session's events of one name after a seq, and
// counts the others that it passes on the way.
func (s *Service) find(ctx context.Context, session, name string, after int64, requestID string) (passed int, found bool, err error) {
	query := eventhub.Query{Filter: eventhub.Filter{Session: session, Names: []string{name}}}
	if query.Cursor, err = s.cursor(ctx, after); err != nil {
		return 0, false, err
	}
	for {
		page, err := s.store.Hub.Read(ctx, query)
		if errors.Is(err, eventhub.ErrCursorPruned) {
			passed, query.Cursor = 0, eventhub.Cursor{}
			continue
		}
		for i := range page.Events {
			if event, _ := eventOf(&page.Events[i]); event.RequestID == requestID {
				return passed, true, nil
			}
			passed++
		}
		if query.Cursor = page.Next; err != nil || !page.More {
			return passed, false, err
		}
	}
}

func (s *Service) cursor(ctx context.Context, seq int64) (eventhub.Cursor, error) {
	if seq == 0 {
		return eventhub.Cursor{}, nil
	}
	if s.logID.Load() == 0 {
		head, err := s.store.Hub.Head(ctx)
		if err != nil {
			return head, err
		}
		s.logID.Store(head.Log())
	}
	return eventhub.NewCursor(s.logID.Load(), seq), nil
}
