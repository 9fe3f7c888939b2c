package eventhub

import (
	"cmp"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// ID identifies an event. The hub makes UUIDv7s, which sort by time.
type ID = uuid.UUID

// Envelope is an event with its identity and its circumstances. Its JSON form
// is the wire format.
type Envelope struct {
	ID ID
	// Session is empty for an application event that belongs to none.
	Session string
	// Time is when the event was published: UTC, in whole milliseconds.
	Time  time.Time
	Event Event

	// CausedBy is the ID of the event that this one reacts to, or zero.
	CausedBy ID
	Tenant   string
	Actor    Actor
	Trace    Trace
	Priority Priority

	// Position counts from 1 within the session. It is zero on the live side,
	// and for an event without a session.
	Position int64
	// Cursor is the event's place in the log. It is zero on the live side.
	Cursor Cursor
}

// Name returns the wire name of the event, such as "text:delta".
func (e Envelope) Name() string { return NameOf(e.Event) }

// Actor is who caused an event.
type Actor struct {
	Type ActorType `json:"type"`
	ID   string    `json:"id,omitempty"`
}

// ActorType is a kind of actor. Applications may use kinds of their own.
type ActorType string

// The common kinds of actor.
const (
	ActorStaff      ActorType = "staff"
	ActorAPIKey     ActorType = "api_key"
	ActorAutomation ActorType = "automation"
	ActorSystem     ActorType = "system"
)

// Trace is a W3C trace context: the values of the traceparent and tracestate headers.
type Trace struct {
	Parent, State string
}

// Limits on the texts of an envelope, in bytes.
const (
	maxLabel      = label.Max
	maxTraceState = 512
)

func checkLabel(what, text string, limit int) error {
	if err := label.Check(what, text, limit); err != nil {
		return invalid.Briefly("%w", err)
	}
	return nil
}

// check refuses an envelope that the wire format cannot carry. It leaves the
// event to the payload codec.
func (e *Envelope) check() error {
	switch err := jsonwire.CheckTime(e.Time); {
	case e.ID == uuid.Nil:
		return invalid.Briefly("the envelope has no ID")
	case err != nil:
		return invalid.Briefly("the time %s %v", e.Time, err)
	case e.Position < 0:
		return invalid.Briefly("position %d is negative", e.Position)
	}
	from := e.origin()
	return cmp.Or(checkLabel("session", e.Session, maxLabel), from.check(), e.Priority.check())
}

func (e *Envelope) origin() origin { return origin{tenant: e.Tenant, actor: e.Actor, trace: e.Trace} }
