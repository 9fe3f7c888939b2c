package openai

import (
	"cmp"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

type body struct {
	Model               string         `json:"model"`
	Stream              bool           `json:"stream"`
	StreamOptions       streamOptions  `json:"stream_options,omitzero"`
	Messages            []message      `json:"messages"`
	Tools               []tool         `json:"tools,omitempty"`
	ResponseFormat      responseFormat `json:"response_format,omitzero"`
	MaxTokens           int            `json:"max_tokens,omitempty"`
	MaxCompletionTokens int            `json:"max_completion_tokens,omitempty"`
	Temperature         *float64       `json:"temperature,omitempty"`
	TopP                *float64       `json:"top_p,omitempty"`
	Stop                []string       `json:"stop,omitempty"`
	ReasoningEffort     string         `json:"reasoning_effort,omitempty"`
}

type streamOptions struct {
	IncludeUsage bool `json:"include_usage"`
}

type responseFormat struct {
	Type       string     `json:"type"`
	JSONSchema jsonSchema `json:"json_schema"`
}

type jsonSchema struct {
	Name   string         `json:"name"`
	Strict bool           `json:"strict"`
	Schema eventhub.Value `json:"schema"`
}

type tool struct {
	Type     string   `json:"type"`
	Function function `json:"function"`
}

type function struct {
	Name        string         `json:"name"`
	Description string         `json:"description,omitempty"`
	Parameters  eventhub.Value `json:"parameters,omitzero"`
	Arguments   string         `json:"arguments,omitempty"`
}

type message struct {
	Role             string           `json:"role"`
	Content          eventhub.Value   `json:"content"`
	ToolCallID       string           `json:"tool_call_id,omitempty"`
	ToolCalls        []toolCall       `json:"tool_calls,omitempty"`
	ReasoningContent *string          `json:"reasoning_content,omitempty"`
	Reasoning        string           `json:"reasoning,omitempty"`
	ReasoningDetails []eventhub.Value `json:"reasoning_details,omitempty"`
}

type toolCall struct {
	ID       string   `json:"id"`
	Type     string   `json:"type"`
	Function function `json:"function"`
	// ExtraContent has Gemini's thought signature.
	ExtraContent eventhub.Value `json:"extra_content,omitzero"`
}

type encoder struct {
	model   string
	request provider.Request
	dialect *dialect

	sent          body
	schemaRefused bool
}

func (e *encoder) Body() (eventhub.Value, error) {
	options, system := e.request.Options, e.request.System
	b := body{
		Model: e.model, Stream: true, StreamOptions: streamOptions{!e.dialect.noStreamOptions.Load()}, MaxTokens: options.MaxTokens,
		Temperature: options.Temperature, TopP: options.TopP, Stop: options.StopSequences, ReasoningEffort: options.Effort,
	}
	if e.dialect.maxCompletionTokens.Load() {
		b.MaxTokens, b.MaxCompletionTokens = 0, options.MaxTokens
	}
	for _, t := range e.request.Tools {
		b.Tools = append(b.Tools, tool{"function", function{Name: t.Name, Description: t.Description, Parameters: remote.ToolSchema(t)}})
	}
	if schema := e.request.OutputSchema; !schema.IsZero() {
		// A local server enforces a schema with a grammar, which leaves no room for tool calls.
		if isObject(schema) && !e.schemaRefused && (e.dialect.official || len(b.Tools) == 0) {
			b.ResponseFormat = responseFormat{"json_schema", jsonSchema{"output", isStrict(schema), schema}}
		} else {
			system = remote.AskForSchema(e.request)
		}
	}
	if system != "" {
		b.Messages = append(b.Messages, message{Role: "system", Content: eventhub.ValueOf(system)})
	}
	for _, m := range e.request.Messages {
		b.Messages = appendMessage(b.Messages, m, e.dialect.official)
	}
	e.sent = b
	return eventhub.ValueOf(b), nil
}

func (e *encoder) Adapt(reason string) bool {
	switch {
	case e.sent.MaxTokens > 0 && strings.Contains(reason, "max_completion_tokens") && strings.Contains(reason, "support"):
		e.dialect.maxCompletionTokens.Store(true)
	case e.sent.StreamOptions.IncludeUsage && strings.Contains(reason, "stream_options"):
		e.dialect.noStreamOptions.Store(true)
	case e.sent.ResponseFormat.Type != "" && (strings.Contains(reason, "response_format") || strings.Contains(reason, "json_schema")):
		e.schemaRefused = true
	default:
		return false
	}
	return true
}

// appendMessage adds a message for each tool result in m, and one for the rest.
func appendMessage(messages []message, m provider.Message, official bool) []message {
	rest := message{Role: string(m.Role), Content: encodeContent(m)}
	results := m.ToolResults()
	for _, result := range results {
		text := jsontext.Plain(result.Output)
		if result.IsError { // the format has no flag for it
			text = "Error: " + text
		}
		messages = append(messages, message{Role: "tool", ToolCallID: result.ID, Content: eventhub.ValueOf(text)})
	}
	for _, part := range m.Parts {
		switch {
		case part.Kind == provider.PartToolCall:
			arguments := cmp.Or(part.Call.Input, eventhub.ValueOf(struct{}{})).String()
			rest.ToolCalls = append(rest.ToolCalls, toolCall{part.Call.ID, "function", function{Name: part.Call.Name, Arguments: arguments}, part.Data})
		case part.Kind == provider.PartThinking && !official:
			rest.setReasoning(part)
		}
	}
	if len(results) > 0 && rest.Content == eventhub.ValueOf("") {
		return messages
	}
	return append(messages, rest)
}

// setReasoning sends thinking back the way that it came, which DeepSeek and
// OpenRouter need in a tool loop. Thinking from another format is left out.
func (m *message) setReasoning(part provider.Part) {
	var source reasoningSource
	switch err := part.Data.Decode(&source); {
	case err != nil:
	case len(source.Details) > 0:
		m.ReasoningDetails = source.Details
	case source.Field == fieldReasoningContent:
		m.ReasoningContent = &part.Text
	case source.Field == fieldReasoning:
		m.Reasoning = part.Text
	}
}

// encodeContent returns a string, which every server takes, unless the user's
// message has parts in the server's own format.
func encodeContent(m provider.Message) eventhub.Value {
	var parts []eventhub.Value
	plain := true
	for _, part := range m.Parts {
		switch {
		case m.Role != provider.RoleUser:
		case part.Kind == provider.PartText:
			parts = append(parts, eventhub.ValueOf(map[string]string{"type": "text", "text": part.Text}))
		case part.Kind == provider.PartOpaque:
			parts, plain = append(parts, part.Data), false
		}
	}
	if plain {
		return eventhub.ValueOf(m.Text())
	}
	return eventhub.ValueOf(parts)
}
