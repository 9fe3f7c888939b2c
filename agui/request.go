package agui

import (
	"cmp"
	"encoding/json"
	"net/http"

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

// control is the part of a request that is not for the workflow.
type control struct {
	// ProtocolVersion is empty from clients older than 1.0.
	ProtocolVersion string        `json:"protocolVersion"`
	Resume          []resumeEntry `json:"resume"`
}

type resumeEntry struct {
	InterruptID string         `json:"interruptId"`
	Status      string         `json:"status"`
	Payload     eventhub.Value `json:"payload"`

	id interruptID
}

const (
	statusResolved  = "resolved"
	statusCancelled = "cancelled"
)

// UnmarshalJSON ignores unknown fields, which later versions of the protocol may add.
func (r *request) UnmarshalJSON(data []byte) error {
	return cmp.Or(json.Unmarshal(data, &r.Input), json.Unmarshal(data, &r.control))
}

func readRequest(r *http.Request) (*request, error) {
	req, err := httpio.ReadJSON[request](r)
	if err != nil {
		return nil, err
	}
	if err = cmp.Or(label.Required("threadId", req.ThreadID), label.Required("runId", req.RunID)); err != nil {
		return nil, invalid.Briefly("%v", err)
	}
	for i, m := range req.Messages {
		if m.ID == "" || m.Role == "" {
			return nil, invalid.Briefly("messages[%d] needs an id and a role", i)
		}
		if m.Role != roleUser {
			continue
		}
		if _, err = m.parts(); err != nil {
			return nil, invalid.Briefly("the content of messages[%d] is neither a string nor a list of parts", i)
		}
	}
	return &req, req.parseResume()
}

func (r *request) parseResume() error {
	seen := map[int64]bool{}
	for i := range r.Resume {
		entry := &r.Resume[i]
		var ok bool
		switch entry.id, ok = parseInterruptID(entry.InterruptID); {
		case !ok:
			return invalid.Briefly("resume[%d]: %.100q is not the ID of an interrupt of this agent", i, entry.InterruptID)
		case entry.Status != statusResolved && entry.Status != statusCancelled:
			return invalid.Briefly("resume[%d]: the status is %.40q, not %q or %q", i, entry.Status, statusResolved, statusCancelled)
		case entry.id.place != r.Resume[0].id.place:
			return invalid.Briefly("resume[%d] and resume[0] answer the interrupts of different runs", i)
		case seen[entry.id.asked]:
			return invalid.Briefly("resume[%d] answers the same interrupt as an earlier entry", i)
		}
		seen[entry.id.asked] = true
	}
	return nil
}
