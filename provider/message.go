package provider

import (
	"encoding/json"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
)

// Role says who wrote a message.
type Role string

// The roles. The results of tools are the user's.
const (
	RoleUser      Role = "user"
	RoleAssistant Role = "assistant"
)

// Message is one turn of a conversation. It survives encoding/json unchanged.
type Message struct {
	Role  Role   `json:"role"`
	Parts []Part `json:"parts,omitempty"`
}

// UserMessage returns a turn of the user.
func UserMessage(text string) Message {
	return Message{Role: RoleUser, Parts: []Part{{Kind: PartText, Text: text}}}
}

// AssistantMessage returns a turn of the model, for a history kept as plain text.
func AssistantMessage(text string) Message {
	return Message{Role: RoleAssistant, Parts: []Part{{Kind: PartText, Text: text}}}
}

// ToolResults returns the turn that answers all the tool calls of the one before.
func ToolResults(results ...ToolResult) Message {
	m := Message{Role: RoleUser}
	for _, result := range results {
		m.Parts = append(m.Parts, Part{Kind: PartToolResult, Result: result})
	}
	return m
}

// Text returns the text parts, joined.
func (m Message) Text() string { return m.join(PartText) }

// Thinking returns the readable reasoning, joined.
func (m Message) Thinking() string { return m.join(PartThinking) }

func (m Message) join(kind PartKind) string {
	var text strings.Builder
	for _, part := range m.Parts {
		if part.Kind == kind {
			text.WriteString(part.Text)
		}
	}
	return text.String()
}

// ToolCalls returns the tool calls, in order.
func (m Message) ToolCalls() (calls []ToolCall) {
	for _, part := range m.Parts {
		if part.Kind == PartToolCall {
			calls = append(calls, part.Call)
		}
	}
	return calls
}

// ToolResults returns the results of tools, in order.
func (m Message) ToolResults() (results []ToolResult) {
	for _, part := range m.Parts {
		if part.Kind == PartToolResult {
			results = append(results, part.Result)
		}
	}
	return results
}

// PartKind says which fields of a [Part] count.
type PartKind string

// The kinds of part.
const (
	// PartText has Text.
	PartText PartKind = "text"
	// PartThinking has Text, and a Signature if the server gave one.
	PartThinking PartKind = "thinking"
	// PartRedactedThinking has only a Signature, which is the encrypted reasoning.
	PartRedactedThinking PartKind = "redactedThinking"
	// PartToolCall has Call.
	PartToolCall PartKind = "toolCall"
	// PartToolResult has Result.
	PartToolResult PartKind = "toolResult"
	// PartOpaque has Data: a content block in the server's own format, such as the
	// use of a tool that the server ran itself, or an image.
	PartOpaque PartKind = "opaque"
)

// Part is a piece of a message.
type Part struct {
	Kind      PartKind   `json:"kind"`
	Text      string     `json:"text,omitempty"`
	Signature string     `json:"signature,omitempty"`
	Call      ToolCall   `json:"call,omitzero"`
	Result    ToolResult `json:"result,omitzero"`
	// Data is whatever else the server wants to see again in later requests.
	Data eventhub.Value `json:"data,omitzero"`
}

type (
	partFields Part
	partJSON   struct {
		partFields
		Text jsontext.String `json:"text,omitempty"`
	}
)

// MarshalJSON implements [json.Marshaler]. Text that is not UTF-8 keeps its bytes.
func (p Part) MarshalJSON() ([]byte, error) {
	return eventhub.ValueOf(partJSON{partFields(p), jsontext.String(p.Text)}).MarshalJSON()
}

// UnmarshalJSON implements [json.Unmarshaler].
func (p *Part) UnmarshalJSON(data []byte) error {
	var read partJSON
	if err := json.Unmarshal(data, &read); err != nil {
		return err
	}
	*p = Part(read.partFields)
	p.Text = string(read.Text)
	for _, v := range []*eventhub.Value{&p.Call.Input, &p.Result.Output, &p.Data} {
		*v = jsontext.Respell(*v)
	}
	return nil
}

// ToolCall is the model's wish to have a tool run. Input is valid JSON, which
// nobody has checked against the tool's schema.
type ToolCall struct {
	ID    string         `json:"id"`
	Name  string         `json:"name"`
	Input eventhub.Value `json:"input"`
}

// ToolResult answers the [ToolCall] with the same ID. The model sees an Output
// that is a JSON string as plain text, and any other as JSON.
type ToolResult struct {
	ID      string         `json:"id"`
	Output  eventhub.Value `json:"output"`
	IsError bool           `json:"isError,omitempty"`
}
