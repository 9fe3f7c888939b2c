package agui

import (
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// question is a run's request for an approval, or for a choice among options.
type question struct {
	eventhub.InputRequested
	position int64                   // where the tape has it
	answer   *eventhub.InputReceived // nil while it is open
}

func (q question) isOpen() bool { return q.answer == nil }

// interrupt returns the question as it is shown by a response that ends at point.
func (q question) interrupt(point resumePoint) interrupt {
	result := interrupt{
		ID:       interruptID{resumePoint: point, asked: q.position}.String(),
		Message:  q.Prompt,
		Metadata: metadata{Question: q.ID, Options: q.Options},
	}
	if q.Type == eventhub.InputApproval {
		result.Reason = "confirmation"
		result.Schema = schema{
			Type:       "object",
			Required:   []string{"approved"},
			Properties: map[string]schema{"approved": {Type: "boolean"}, "comment": {Type: "string"}},
		}
		return result
	}
	result.Reason = "input_required"
	result.Schema = schema{
		Type:       "object",
		Required:   []string{"value"},
		Properties: map[string]schema{"value": {Type: "string", Enum: q.Options}},
	}
	return result
}

// answerPayload has the members of the schemas of both kinds of question.
type answerPayload struct {
	Approved *bool   `json:"approved"`
	Comment  string  `json:"comment"`
	Value    *string `json:"value"`
}

// parseAnswer reads a client's answer. That is an object that fits the interrupt's schema
// or, for short, the value of its required member. The error is worded for the client.
func (q question) parseAnswer(payload eventhub.Value) (eventhub.InputReceived, error) {
	if q.Type == eventhub.InputApproval {
		return q.parseApproval(payload)
	}
	return q.parseChoice(payload)
}

func (q question) parseApproval(payload eventhub.Value) (eventhub.InputReceived, error) {
	var answer answerPayload
	err := payload.Decode(&answer)
	if err != nil {
		err = payload.Decode(&answer.Approved) // the short form
	}
	if err != nil || answer.Approved == nil {
		const want = `the payload of an approval is {"approved": true or false}, with an optional "comment" string`
		return eventhub.InputReceived{}, errors.New(want)
	}
	return eventhub.InputReceived{ID: q.ID, Approved: answer.Approved, Value: answer.Comment}, nil
}

func (q question) parseChoice(payload eventhub.Value) (eventhub.InputReceived, error) {
	var answer answerPayload
	err := payload.Decode(&answer)
	if err != nil {
		err = payload.Decode(&answer.Value) // the short form
	}
	if err != nil || answer.Value == nil || !slices.Contains(q.Options, *answer.Value) {
		return eventhub.InputReceived{}, fmt.Errorf(`the payload of this choice is {"value": one of %.80q}`, q.Options)
	}
	return eventhub.InputReceived{ID: q.ID, Value: *answer.Value}, nil
}

// accepts reports whether the run counts an event on its tape as the answer to q. Anybody
// may publish such an event, and the run ignores one that is late or does not fit.
func (q question) accepts(answer eventhub.InputReceived) bool {
	if !q.isOpen() || answer.ID != q.ID {
		return false
	}
	if q.Type == eventhub.InputApproval {
		return answer.Approved != nil
	}
	return answer.Approved == nil && slices.Contains(q.Options, answer.Value)
}

// sameAnswer reports whether two answers to one question agree, in their comments too.
func sameAnswer(a, b eventhub.InputReceived) bool {
	if a.Value != b.Value {
		return false
	}
	isChoice := a.Approved == nil || b.Approved == nil
	return isChoice || *a.Approved == *b.Approved
}
