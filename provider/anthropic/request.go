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

// defaultMaxTokens is the room for the answer, beyond the thinking budget, when the
// request sets no limit. The API requires one.
const defaultMaxTokens = 8192

// body is the JSON of a request to the Messages API. The types after it are its parts.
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

// message is one turn. Each element of Content is a [block], or an opaque part's data.
type message struct {
	Role    provider.Role    `json:"role"`
	Content []eventhub.Value `json:"content"`
}

// block is a content block. Its Type says which other fields are set.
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

// encoder is the half of a [remote.Exchange] that writes the request of one call.
type encoder struct {
	model   string
	request provider.Request
	// schemaSent says whether the last body asked the server to enforce the output schema.
	schemaSent bool
	// schemaRefused is set when the server has refused to. The next body then has the
	// schema in its system prompt.
	schemaRefused bool
}

// Body implements [remote.Exchange].
func (e *encoder) Body() (eventhub.Value, error) {
	messages := encodeMessages(e.request.Messages)
	if len(messages) == 0 {
		return eventhub.Value{}, errors.New("every message is empty")
	}
	options := e.request.Options
	b := body{
		Model:         e.model,
		MaxTokens:     cmp.Or(options.MaxTokens, defaultMaxTokens+options.ThinkingBudget),
		Stream:        true,
		System:        e.request.System,
		Messages:      messages,
		Tools:         encodeTools(e.request.Tools),
		Temperature:   options.Temperature,
		TopP:          options.TopP,
		StopSequences: options.StopSequences,
		Thinking:      encodeThinking(options),
		OutputConfig:  outputConfig{Effort: options.Effort},
	}
	if !e.request.OutputSchema.IsZero() {
		schema, enforceable := toEnforceable(e.request.OutputSchema)
		e.schemaSent = enforceable && !e.schemaRefused
		if e.schemaSent {
			b.OutputConfig.Format = format{Type: "json_schema", Schema: schema}
		} else {
			b.System = remote.SystemWithSchema(e.request)
		}
	}
	return eventhub.ValueOf(b), nil
}

// aboutSchema matches a refusal that blames the output schema.
var aboutSchema = regexp.MustCompile(`(?i)output[_ ](config|format)|\bschemas?\b|grammar`)

// Adapt implements [remote.Exchange]. It falls back to the system prompt if the server
// refuses the output schema, as it does for older models, and for schemas that are
// recursive or too large. The next body sends no schema, so this happens only once.
func (e *encoder) Adapt(reason string) bool {
	e.schemaRefused = e.schemaSent && aboutSchema.MatchString(reason)
	return e.schemaRefused
}

// encodeThinking returns the thinking that the options ask for. A budget wins over an effort.
func encodeThinking(options provider.Options) thinking {
	switch {
	case options.ThinkingBudget > 0:
		return thinking{Type: "enabled", BudgetTokens: options.ThinkingBudget}
	case options.Effort != "":
		// Unless asked for a summary, some models stream only the signature of their thinking.
		return thinking{Type: "adaptive", Display: "summarized"}
	default:
		return thinking{}
	}
}

func encodeTools(tools []provider.Tool) []tool {
	var encoded []tool
	for _, t := range tools {
		encoded = append(encoded, tool{Name: t.Name, Description: t.Description, InputSchema: remote.ToolSchema(t)})
	}
	return encoded
}

// encodeMessages returns the conversation in the form that the API demands. Messages in a
// row that have the same role become one turn, a turn has its tool results first, and
// whatever is empty is left out.
func encodeMessages(messages []provider.Message) []message {
	var turns []message
	resultsInTurn := 0
	for _, m := range messages {
		for _, part := range m.Parts {
			content := encodePart(part)
			if content.IsZero() {
				continue
			}
			startsTurn := len(turns) == 0 || turns[len(turns)-1].Role != m.Role
			if startsTurn {
				turns = append(turns, message{Role: m.Role})
				resultsInTurn = 0
			}
			turn := &turns[len(turns)-1]
			if part.Kind == provider.PartToolResult {
				turn.Content = slices.Insert(turn.Content, resultsInTurn, content)
				resultsInTurn++
			} else {
				turn.Content = append(turn.Content, content)
			}
		}
	}
	return turns
}

// encodePart returns the content block of a part. It returns null for what the API would
// refuse: blank text, and thinking without a signature, which is another vendor's.
func encodePart(part provider.Part) eventhub.Value {
	switch {
	case part.Kind == provider.PartText && strings.TrimSpace(part.Text) != "":
		return eventhub.ValueOf(block{Type: "text", Text: part.Text})
	case part.Kind == provider.PartThinking && part.Signature != "":
		return eventhub.ValueOf(block{Type: "thinking", Thinking: &part.Text, Signature: part.Signature})
	case part.Kind == provider.PartRedactedThinking:
		return eventhub.ValueOf(block{Type: "redacted_thinking", Data: part.Signature})
	case part.Kind == provider.PartToolCall:
		input := cmp.Or(part.Call.Input, jsontext.EmptyObject)
		return eventhub.ValueOf(block{Type: "tool_use", ID: part.Call.ID, Name: part.Call.Name, Input: input})
	case part.Kind == provider.PartToolResult:
		return encodeToolResult(part.Result)
	case part.Kind == provider.PartOpaque:
		return part.Data
	default:
		return eventhub.Value{}
	}
}

func encodeToolResult(result provider.ToolResult) eventhub.Value {
	content := jsontext.Plain(result.Output)
	if result.IsError && content == "" {
		content = "failed" // the API refuses an error that has no content
	}
	return eventhub.ValueOf(block{Type: "tool_result", ToolUseID: result.ID, Content: content, IsError: result.IsError})
}
