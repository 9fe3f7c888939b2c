package anthropic

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

const defaultMaxTokens = 8192

type body struct {
	Model         string       `json:"model"`
	MaxTokens     int          `json:"max_tokens"`
	Stream        bool         `json:"stream"`
	System        string       `json:"system,omitempty"`
	Messages      []message    `json:"messages"`
	Tools         []tool       `json:"tools,omitempty"`
	Temperature   *float64     `json:"temperature,omitempty"`
	TopP          *float64     `json:"top_p,omitempty"`
	StopSequences []string     `json:"stop_sequences,omitempty"`
	Thinking      thinking     `json:"thinking,omitzero"`
	OutputConfig  outputConfig `json:"output_config,omitzero"`
}

type thinking struct {
	Type         string `json:"type"`
	BudgetTokens int    `json:"budget_tokens,omitempty"`
	Display      string `json:"display,omitempty"`
}

type outputConfig struct {
	Effort string `json:"effort,omitempty"`
	Format format `json:"format,omitzero"`
}

type format struct {
	Type   string         `json:"type"`
	Schema eventhub.Value `json:"schema"`
}

type tool struct {
	Name        string         `json:"name"`
	Description string         `json:"description,omitempty"`
	InputSchema eventhub.Value `json:"input_schema"`
}

type message struct {
	Role    provider.Role    `json:"role"`
	Content []eventhub.Value `json:"content"`
}

type block struct {
	Type      string         `json:"type"`
	Text      string         `json:"text,omitempty"`
	Thinking  *string        `json:"thinking,omitempty"` // required even when empty
	Signature string         `json:"signature,omitempty"`
	Data      string         `json:"data,omitempty"`
	ID        string         `json:"id,omitempty"`
	Name      string         `json:"name,omitempty"`
	Input     eventhub.Value `json:"input,omitzero"`
	ToolUseID string         `json:"tool_use_id,omitempty"`
	Content   string         `json:"content,omitempty"`
	IsError   bool           `json:"is_error,omitempty"`
}

type encoder struct {
	model   string
	request provider.Request
	// The output schema was sent as such, and the server would not have it.
	schemaSent, schemaRefused bool
}

func (e *encoder) Body() (eventhub.Value, error) {
	options := e.request.Options
	b := body{
		Model: e.model, Stream: true, System: e.request.System, Messages: encodeMessages(e.request.Messages),
		MaxTokens:   cmp.Or(options.MaxTokens, defaultMaxTokens+options.ThinkingBudget),
		Temperature: options.Temperature, TopP: options.TopP, StopSequences: options.StopSequences,
		OutputConfig: outputConfig{Effort: options.Effort},
	}
	switch {
	case len(b.Messages) == 0:
		return eventhub.Value{}, errors.New("every message is empty")
	case options.ThinkingBudget > 0:
		b.Thinking = thinking{Type: "enabled", BudgetTokens: options.ThinkingBudget}
	case options.Effort != "":
		// Unless asked, some models stream only the signature of their thinking.
		b.Thinking = thinking{Type: "adaptive", Display: "summarized"}
	}
	for _, t := range e.request.Tools {
		b.Tools = append(b.Tools, tool{t.Name, t.Description, remote.ToolSchema(t)})
	}
	if !e.request.OutputSchema.IsZero() {
		schema, ok := enforceable(e.request.OutputSchema)
		if e.schemaSent = ok && !e.schemaRefused; e.schemaSent {
			b.OutputConfig.Format = format{"json_schema", schema}
		} else {
			b.System = remote.AskForSchema(e.request)
		}
	}
	return eventhub.ValueOf(b), nil
}

var aboutSchema = regexp.MustCompile(`(?i)output[_ ](config|format)|\bschemas?\b|grammar`)

// Adapt deals with older models, and with schemas that are recursive or too large.
func (e *encoder) Adapt(reason string) bool {
	e.schemaRefused = e.schemaSent && aboutSchema.MatchString(reason)
	return e.schemaRefused
}

// encodeMessages joins the messages of one role into a turn with its tool results
// first, and leaves out what is empty, as the API demands.
func encodeMessages(messages []provider.Message) (turns []message) {
	results := 0
	for _, m := range messages {
		for _, part := range m.Parts {
			content := encodePart(part)
			if content.IsZero() {
				continue
			}
			if len(turns) == 0 || turns[len(turns)-1].Role != m.Role {
				turns, results = append(turns, message{Role: m.Role}), 0
			}
			turn := &turns[len(turns)-1]
			at := len(turn.Content)
			if part.Kind == provider.PartToolResult {
				at, results = results, results+1
			}
			turn.Content = slices.Insert(turn.Content, at, content)
		}
	}
	return turns
}

// encodePart returns null for what the API would refuse: blank text, and thinking
// without a signature, which is another vendor's.
func encodePart(part provider.Part) eventhub.Value {
	var b block
	switch {
	case part.Kind == provider.PartText && strings.TrimSpace(part.Text) != "":
		b = block{Type: "text", Text: part.Text}
	case part.Kind == provider.PartThinking && part.Signature != "":
		b = block{Type: "thinking", Thinking: &part.Text, Signature: part.Signature}
	case part.Kind == provider.PartRedactedThinking:
		b = block{Type: "redacted_thinking", Data: part.Signature}
	case part.Kind == provider.PartToolCall:
		b = block{Type: "tool_use", ID: part.Call.ID, Name: part.Call.Name, Input: cmp.Or(part.Call.Input, eventhub.ValueOf(struct{}{}))}
	case part.Kind == provider.PartToolResult:
		b = block{Type: "tool_result", ToolUseID: part.Result.ID, Content: jsontext.Plain(part.Result.Output), IsError: part.Result.IsError}
		if b.IsError {
			b.Content = cmp.Or(b.Content, "failed")
		}
	case part.Kind == provider.PartOpaque:
		return part.Data
	default:
		return eventhub.Value{}
	}
	return eventhub.ValueOf(b)
}
