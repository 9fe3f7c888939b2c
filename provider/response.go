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

// response is a stream as it is stored. It has a Result or a Failure.
type response struct {
	Events  []step   `json:"events,omitempty"`
	Result  *Result  `json:"result,omitempty"`
	Failure *failure `json:"error,omitempty"`
}

// step is an event before the result. One field is set.
type step struct {
	Text     *jsontext.String `json:"text,omitempty"`
	Thinking *jsontext.String `json:"thinking,omitempty"`
	ToolCall *ToolCall        `json:"toolCall,omitempty"`
	Stop     *Stop            `json:"stop,omitempty"`
	Usage    *Usage           `json:"usage,omitempty"`
}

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

func (s step) appendTo(events []Event) []Event {
	if s.Text != nil {
		events = append(events, TextDelta{string(*s.Text)})
	}
	if s.Thinking != nil {
		events = append(events, ThinkingDelta{string(*s.Thinking)})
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

// respell makes the JSON of tool calls read alike, whatever has rewritten a file.
func (r *response) respell() {
	for _, s := range r.Events {
		if s.ToolCall != nil {
			s.ToolCall.Input = jsontext.Respell(s.ToolCall.Input)
		}
	}
}

func (r *response) check() error {
	var one [1]Event
	for i, s := range r.Events {
		if len(s.appendTo(one[:0])) != 1 {
			return fmt.Errorf("event %d must have exactly one of text, thinking, toolCall, stop and usage", i+1)
		}
	}
	switch {
	case (r.Result == nil) == (r.Failure == nil):
		return errors.New(`it must have either a "result" or an "error"`)
	case r.Result != nil:
		return r.Result.Message.check()
	case lastingKinds[r.Failure.Kind] == nil:
		return fmt.Errorf("its error has the unknown kind %.40q", r.Failure.Kind)
	}
	return nil
}

// lastingKinds are the errors that belong to the request and not to the moment.
var lastingKinds = map[string]error{"invalidRequest": ErrInvalidRequest, "contextExceeded": ErrContextExceeded}

// failure is an [Error] as it is stored.
type failure struct {
	Kind    string `json:"kind"`
	Status  int    `json:"status,omitempty"`
	Code    string `json:"code,omitempty"`
	Message string `json:"message,omitempty"`
}

// newFailure returns nil for an error that is not worth recording.
func newFailure(err error) *failure {
	e, ok := errors.AsType[*Error](err)
	if !ok {
		e = &Error{Kind: err}
	}
	message := e.Message
	if e.Err != nil {
		message = strings.TrimPrefix(message+": "+e.Err.Error(), ": ")
	}
	for name, kind := range lastingKinds {
		if errors.Is(e.Kind, kind) {
			return &failure{name, e.Status, e.Code, message}
		}
	}
	return nil
}

func (f *failure) error(provider string) error {
	return &Error{Kind: lastingKinds[f.Kind], Provider: provider, Status: f.Status, Code: f.Code, Message: f.Message}
}

func newRow(asked question, occurrence int64, got response) (store.Recording, error) {
	if err := got.check(); err != nil {
		return store.Recording{}, err
	}
	encoded := eventhub.ValueOf(got)
	return store.Recording{
		RecordingKey: store.RecordingKey{Hash: asked.hash, Occurrence: occurrence},
		Provider:     asked.info.Name, Model: asked.info.Model, Created: time.Now(),
		Request: asked.json, Response: encoded.String(),
	}, encoded.Err()
}

func storedResponse(row store.Recording) (got response, err error) {
	if err = json.Unmarshal([]byte(row.Response), &got); err == nil {
		err = got.check()
	}
	if err != nil {
		return response{}, damaged(row, err)
	}
	return got, nil
}

func damaged(row store.Recording, cause error) error {
	return fmt.Errorf("provider: recording %s is damaged; delete it: %w", row.Hash, cause)
}
