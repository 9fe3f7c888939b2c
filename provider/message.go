package provider

import (
	"encoding/json"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
)

// Role says who wrote a message.
type Role string

// The roles. A message with the results of tools has the role of the user.
const (
	RoleUser      Role = "user"
	RoleAssistant Role = "assistant"
)

// Message is one turn of a conversation. It survives a round trip through
// encoding/json unchanged.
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

// ToolResults returns the turn that answers the model's previous turn. It needs a
// result for each tool call of that turn.
func ToolResults(results ...ToolResult) Message {
	m := Message{Role: RoleUser}
	for _, result := range results {
		m.Parts = append(m.Parts, Part{Kind: PartToolResult, Result: result})
	}
	return m
}

// Text returns the text parts, joined.
func (m Message) Text() string { return m.joinText(PartText) }

// Thinking returns the readable reasoning, joined.
func (m Message) Thinking() string { return m.joinText(PartThinking) }

// joinText returns the text of all the parts of one kind.
func (m Message) joinText(kind PartKind) string {
	var text strings.Builder
	for _, part := range m.Parts {
		if part.Kind == kind {
			text.WriteString(part.Text)
		}
	}
	return text.String()
}

// ToolCalls returns the tool calls, in order.
func (m Message) ToolCalls() []ToolCall {
	var calls []ToolCall
	for _, part := range m.Parts {
		if part.Kind == PartToolCall {
			calls = append(calls, part.Call)
		}
	}
	return calls
}

// ToolResults returns the results of tools, in order.
func (m Message) ToolResults() []ToolResult {
	var results []ToolResult
	for _, part := range m.Parts {
		if part.Kind == PartToolResult {
			results = append(results, part.Result)
		}
	}
	return results
}

// PartKind says which fields of a [Part] are in use.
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

// Part is a piece of a message. Its Kind says which of the other fields it uses.
type Part struct {
	Kind      PartKind   `json:"kind"`
	Text      string     `json:"text,omitempty"`
	Signature string     `json:"signature,omitempty"`
	Call      ToolCall   `json:"call,omitzero"`
	Result    ToolResult `json:"result,omitzero"`
	// Data is whatever else the server wants to see again in later requests.
	Data eventhub.Value `json:"data,omitzero"`
}

// partFields is a Part without its JSON methods, which would call themselves.
type partFields Part

// partJSON is the JSON form of a Part. Its Text hides that of partFields, in which
// encoding/json would replace the bytes that are not UTF-8.
type partJSON struct {
	partFields
	Text jsontext.String `json:"text,omitempty"`
}

// MarshalJSON implements [json.Marshaler]. Text that is not UTF-8 keeps its bytes.
func (p Part) MarshalJSON() ([]byte, error) {
	form := partJSON{partFields: partFields(p), Text: jsontext.String(p.Text)}
	return eventhub.ValueOf(form).MarshalJSON()
}

// UnmarshalJSON implements [json.Unmarshaler].
func (p *Part) UnmarshalJSON(data []byte) error {
	var form partJSON
	if err := json.Unmarshal(data, &form); err != nil {
		return err
	}
	*p = Part(form.partFields)
	p.Text = string(form.Text)
	// If json.Marshal wrote the data, it has escaped some characters for HTML.
	p.Call.Input = jsontext.Respell(p.Call.Input)
	p.Result.Output = jsontext.Respell(p.Result.Output)
	p.Data = jsontext.Respell(p.Data)
	return nil
}

// ToolCall is the model's request to run a tool. Input is valid JSON, but it has
// not been checked against the tool's schema.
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
