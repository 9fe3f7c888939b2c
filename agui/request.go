package agui

import (
	"encoding/json"
	"net/http"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// request is the protocol's RunAgentInput.
type request struct {
	Input
	control
}

// control is the part of a request that is for the handler, and not for the workflow.
type control struct {
	// ProtocolVersion is empty if the client is older than 1.0.
	ProtocolVersion string `json:"protocolVersion"`
	// Resume deals with interrupts of one earlier response. Without it a run is started.
	Resume []resumeEntry `json:"resume"`
}

// resumeEntry answers or cancels one interrupt.
type resumeEntry struct {
	InterruptID string         `json:"interruptId"`
	Status      string         `json:"status"`
	Payload     eventhub.Value `json:"payload"`

	id interruptID // InterruptID, as parseResume has read it
}

// These are the statuses of a resumeEntry.
const (
	statusResolved  = "resolved"
	statusCancelled = "cancelled"
)

// UnmarshalJSON ignores unknown fields, which later versions of the protocol may add
// and [httpio.ReadJSON] would refuse.
func (r *request) UnmarshalJSON(data []byte) error {
	if err := json.Unmarshal(data, &r.Input); err != nil {
		return err
	}
	return json.Unmarshal(data, &r.control)
}

// readRequest decodes and checks the body of r. Its errors are worded for the client.
func readRequest(r *http.Request) (*request, error) {
	req, err := httpio.ReadJSON[request](r)
	if err != nil {
		return nil, err
	}
	if err := label.Required("threadId", req.ThreadID); err != nil {
		return nil, invalid.Plain("%v", err)
	}
	if err := label.Required("runId", req.RunID); err != nil {
		return nil, invalid.Plain("%v", err)
	}
	if err := req.checkMessages(); err != nil {
		return nil, err
	}
	if err := req.parseResume(); err != nil {
		return nil, err
	}
	return &req, nil
}

// checkMessages checks the content of the user's messages only. Other roles may have
// content of any shape.
func (r *request) checkMessages() error {
	for i, m := range r.Messages {
		if m.ID == "" || m.Role == "" {
			return invalid.Plain("messages[%d] needs an id and a role", i)
		}
		if m.Role != roleUser {
			continue
		}
		if _, err := m.parts(); err != nil {
			return invalid.Plain("the content of messages[%d] is neither a string nor a list of parts", i)
		}
	}
	return nil
}

// parseResume sets the id of each entry of Resume. It checks that they name different
// interrupts of one response.
func (r *request) parseResume() error {
	seen := map[int64]bool{} // by the position of the question
	for i := range r.Resume {
		entry := &r.Resume[i]
		id, ok := parseInterruptID(entry.InterruptID)
		if !ok {
			return invalid.Plain("resume[%d]: %.100q is not the ID of an interrupt of this agent",
				i, entry.InterruptID)
		}
		entry.id = id
		switch {
		case entry.Status != statusResolved && entry.Status != statusCancelled:
			return invalid.Plain("resume[%d]: the status is %.40q, not %q or %q",
				i, entry.Status, statusResolved, statusCancelled)
		case id.resumePoint != r.Resume[0].id.resumePoint:
			return invalid.Plain("resume[%d] and resume[0] answer the interrupts of different runs", i)
		case seen[id.asked]:
			return invalid.Plain("resume[%d] answers the same interrupt as an earlier entry", i)
		}
		seen[id.asked] = true
	}
	return nil
}

// cancelsAny reports whether the request cancels at least one interrupt.
func (r *request) cancelsAny() bool {
	return slices.ContainsFunc(r.Resume, func(entry resumeEntry) bool { return entry.Status == statusCancelled })
}
