package provider

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/store"
)

// response is a stream as it is recorded. It has either a Result or a Failure. Its
// JSON is in users' stores and exported files, so the tags cannot change.
type response struct {
	Events  []step   `json:"events,omitempty"`
	Result  *Result  `json:"result,omitempty"`
	Failure *failure `json:"error,omitempty"`
}

// step is the recorded form of an event before the result. Exactly one field is set.
type step struct {
	Text     *jsontext.String `json:"text,omitempty"`
	Thinking *jsontext.String `json:"thinking,omitempty"`
	ToolCall *ToolCall        `json:"toolCall,omitempty"`
	Stop     *Stop            `json:"stop,omitempty"`
	Usage    *Usage           `json:"usage,omitempty"`
}

// add records the next event of the stream.
func (r *response) add(event Event) {
	switch e := event.(type) {
	case TextDelta:
		r.Events = append(r.Events, step{Text: new(jsontext.String(e.Delta))})
	case ThinkingDelta:
		r.Events = append(r.Events, step{Thinking: new(jsontext.String(e.Delta))})
	case ToolCall:
		r.Events = append(r.Events, step{ToolCall: &e})
	case Stop:
		r.Events = append(r.Events, step{Stop: &e})
	case Usage:
		r.Events = append(r.Events, step{Usage: &e})
	case Result:
		r.Result = &e
	}
}

// appendTo appends an event for each field that is set.
func (s step) appendTo(events []Event) []Event {
	if s.Text != nil {
		events = append(events, TextDelta{Delta: string(*s.Text)})
	}
	if s.Thinking != nil {
		events = append(events, ThinkingDelta{Delta: string(*s.Thinking)})
	}
	if s.ToolCall != nil {
		events = append(events, *s.ToolCall)
	}
	if s.Stop != nil {
		events = append(events, *s.Stop)
	}
	if s.Usage != nil {
		events = append(events, *s.Usage)
	}
	return events
}

// events returns the events to replay, with the result last if there is one.
func (r *response) events() []Event {
	events := make([]Event, 0, len(r.Events)+1)
	for _, s := range r.Events {
		events = s.appendTo(events)
	}
	if r.Result != nil {
		events = append(events, *r.Result)
	}
	return events
}

// respellToolCalls undoes the escapes that another program may have put into the
// inputs of tool calls when it rewrote a file. The calls in the result need no such
// step, because [Part.UnmarshalJSON] does the same.
func (r *response) respellToolCalls() {
	for _, s := range r.Events {
		if s.ToolCall != nil {
			s.ToolCall.Input = jsontext.Respell(s.ToolCall.Input)
		}
	}
}

// check makes sure that the response can be replayed. It may come from a file that
// a person has edited, or from a user's own provider.
func (r *response) check() error {
	var buffer [1]Event
	for i, s := range r.Events {
		fieldsSet := len(s.appendTo(buffer[:0]))
		if fieldsSet != 1 {
			return fmt.Errorf("event %d must have exactly one of text, thinking, toolCall, stop and usage", i+1)
		}
	}
	hasResult := r.Result != nil
	hasFailure := r.Failure != nil
	if hasResult == hasFailure {
		return errors.New(`it must have either a "result" or an "error"`)
	}
	if hasResult {
		return r.Result.Message.check()
	}
	if recordableKinds[r.Failure.Kind] == nil {
		return fmt.Errorf("its error has the unknown kind %.40q", r.Failure.Kind)
	}
	return nil
}

// recordableKinds are the kinds of error that can be recorded, by their stored names.
// The request itself causes them, so every later call would fail in the same way.
var recordableKinds = map[string]error{
	"invalidRequest":  ErrInvalidRequest,
	"contextExceeded": ErrContextExceeded,
}

// failure is an [Error] as it is recorded.
type failure struct {
	// Kind is a key of recordableKinds.
	Kind   string `json:"kind"`
	Status int    `json:"status,omitempty"`
	Code   string `json:"code,omitempty"`
	// Message includes the text of the underlying error, which cannot be stored.
	Message string `json:"message,omitempty"`
}

// newFailure returns the recorded form of err, or nil if its kind is not recordable.
func newFailure(err error) *failure {
	e := asError(err)
	message := e.Message
	if e.Err != nil {
		message = strings.TrimPrefix(message+": "+e.Err.Error(), ": ")
	}
	for name, kind := range recordableKinds {
		if errors.Is(e.Kind, kind) {
			return &failure{Kind: name, Status: e.Status, Code: e.Code, Message: message}
		}
	}
	return nil
}

// toError returns the error with which playback ends the stream.
func (f *failure) toError(providerName string) error {
	return &Error{
		Kind:     recordableKinds[f.Kind],
		Provider: providerName,
		Status:   f.Status,
		Code:     f.Code,
		Message:  f.Message,
	}
}

// newRow checks a response, and returns the row that stores it.
func newRow(request canonicalRequest, occurrence int64, recorded response) (store.Recording, error) {
	if err := recorded.check(); err != nil {
		return store.Recording{}, err
	}
	encoded := eventhub.ValueOf(recorded)
	if err := encoded.Err(); err != nil {
		return store.Recording{}, err
	}
	return store.Recording{
		RecordingKey: store.RecordingKey{Hash: request.hash, Occurrence: occurrence},
		Provider:     request.info.Name,
		Model:        request.info.Model,
		Created:      time.Now(),
		Request:      request.json,
		Response:     encoded.String(),
	}, nil
}

// decodeResponse returns the response in a stored row, after checking it.
func decodeResponse(row store.Recording) (response, error) {
	var recorded response
	if err := json.Unmarshal([]byte(row.Response), &recorded); err != nil {
		return response{}, damagedError(row, err)
	}
	if err := recorded.check(); err != nil {
		return response{}, damagedError(row, err)
	}
	return recorded, nil
}

// damagedError returns the error for a stored row that cannot be read.
func damagedError(row store.Recording, cause error) error {
	return fmt.Errorf("provider: recording %s is damaged; delete it: %w", row.Hash, cause)
}
