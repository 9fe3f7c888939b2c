package httpio

import (
	"encoding/json"
	"time"

	"github.com/eventhub-go/eventhub"
)

// LogPage is the body of GET /log. E is [json.RawMessage] on the server, which
// encodes each event early to know the page's size.
type LogPage[E eventhub.Envelope | json.RawMessage] struct {
	Events []E             `json:"events"`
	Next   eventhub.Cursor `json:"next"`
	More   bool            `json:"more"`
	Head   eventhub.Cursor `json:"head"`
}

// Session is the JSON form of an [eventhub.Session], and converts to one.
type Session struct {
	ID        string          `json:"id"`
	Tenant    string          `json:"tenant,omitempty"`
	Workflow  string          `json:"workflow,omitempty"`
	Created   time.Time       `json:"createdAt"`
	Completed time.Time       `json:"completedAt,omitzero"`
	Failed    bool            `json:"failed,omitempty"`
	Events    int64           `json:"events"`
	Position  int64           `json:"position"`
	Start     eventhub.Cursor `json:"start"`
}

// SessionPage is the body of GET /sessions.
type SessionPage struct {
	Sessions []Session       `json:"sessions"`
	Next     eventhub.Cursor `json:"next,omitzero"`
	More     bool            `json:"more"`
}

// StartRequest is the body of POST /sessions.
type StartRequest struct {
	Workflow string         `json:"workflow"`
	Input    eventhub.Value `json:"input"`
	Session  string         `json:"sessionId,omitempty"`
}

// ForkRequest is the body of POST /sessions/{id}/fork.
type ForkRequest struct {
	Position int64  `json:"position,omitempty"`
	Session  string `json:"sessionId,omitempty"`
}

// State is the body of GET /sessions/{id}/state.
type State struct {
	Position int64          `json:"position"`
	State    eventhub.Value `json:"state"`
}

// RecordingPage is the body of GET /recordings. R is provider.Recording. It is a
// type parameter so that a program which only serves events does not link provider.
type RecordingPage[R any] struct {
	Recordings []R    `json:"recordings"`
	Next       string `json:"next,omitempty"`
	More       bool   `json:"more"`
}
