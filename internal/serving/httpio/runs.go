package httpio

import "github.com/eventhub-go/eventhub"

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

// RecordingPage is the body of GET /recordings. R is provider.Recording, which
// serving events does not link.
type RecordingPage[R any] struct {
	Recordings []R    `json:"recordings"`
	Next       string `json:"next,omitempty"`
	More       bool   `json:"more"`
}
