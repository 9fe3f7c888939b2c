package agui

import (
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
)

type question struct {
	eventhub.InputRequested
	position int64
	answer   *eventhub.InputReceived // nil while it is open
}

func (q question) isOpen() bool { return q.answer == nil }

func (q question) interrupt(at place) interrupt {
	i := interrupt{
		ID: interruptID{at, q.position}.String(), Message: q.Prompt,
		Metadata: metadata{Question: q.ID, Options: q.Options},
	}
	if q.Type == eventhub.InputApproval {
		i.Reason = "confirmation"
		i.Schema = schema{Type: "object", Required: []string{"approved"}, Properties: map[string]schema{
			"approved": {Type: "boolean"}, "comment": {Type: "string"},
		}}
		return i
	}
	i.Reason = "input_required"
	i.Schema = schema{Type: "object", Required: []string{"value"}, Properties: map[string]schema{
		"value": {Type: "string", Enum: q.Options},
	}}
	return i
}

// read takes a payload that fits the interrupt's schema, or is its required member alone.
func (q question) read(payload eventhub.Value) (eventhub.InputReceived, error) {
	var object struct {
		Approved *bool   `json:"approved"`
		Comment  string  `json:"comment"`
		Value    *string `json:"value"`
	}
	err := payload.Decode(&object)
	if q.Type == eventhub.InputApproval {
		if err != nil {
			err = payload.Decode(&object.Approved)
		}
		if err != nil || object.Approved == nil {
			return eventhub.InputReceived{}, errors.New(`the payload of an approval is {"approved": true or false}, with an optional "comment" string`)
		}
		return eventhub.InputReceived{ID: q.ID, Approved: object.Approved, Value: object.Comment}, nil
	}
	if err != nil {
		err = payload.Decode(&object.Value)
	}
	if err != nil || object.Value == nil || !slices.Contains(q.Options, *object.Value) {
		return eventhub.InputReceived{}, fmt.Errorf(`the payload of this choice is {"value": one of %.80q}`, q.Options)
	}
	return eventhub.InputReceived{ID: q.ID, Value: *object.Value}, nil
}

// takes reports whether the run counts an event on its tape as the answer.
func (q question) takes(answer eventhub.InputReceived) bool {
	if !q.isOpen() || answer.ID != q.ID {
		return false
	}
	if q.Type == eventhub.InputApproval {
		return answer.Approved != nil
	}
	return answer.Approved == nil && slices.Contains(q.Options, answer.Value)
}

func sameAnswer(a, b eventhub.InputReceived) bool {
	return a.Value == b.Value && (a.Approved == nil || b.Approved == nil || *a.Approved == *b.Approved)
}
