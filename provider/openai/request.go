package openai

import (
	"cmp"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// body is the JSON of a request to the Chat Completions API. The types after it are its parts.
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

// function is used in a [tool], which sets Description and Parameters, and in a [toolCall],
// which sets Arguments.
type function struct {
	Name        string         `json:"name"`
	Description string         `json:"description,omitempty"`
	Parameters  eventhub.Value `json:"parameters,omitzero"`
	Arguments   string         `json:"arguments,omitempty"`
}

// message has the role "system", "user", "assistant" or "tool". Its Content is a string
// or a list of parts. Only compatible servers know the three fields of reasoning.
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

// encoder is the half of a [remote.Exchange] that writes the request of one call.
type encoder struct {
	model   string
	request provider.Request
	dialect *dialect

	// sent is the last body. Adapt goes by it and not by the dialect, which another
	// call may have changed since.
	sent body
	// schemaRefused is set when the server has refused the response format. The fault
	// may lie in this call's schema, so it is not part of the dialect.
	schemaRefused bool
}

// Body implements [remote.Exchange].
func (e *encoder) Body() (eventhub.Value, error) {
	options := e.request.Options
	b := body{
		Model:           e.model,
		Stream:          true,
		StreamOptions:   streamOptions{IncludeUsage: !e.dialect.noStreamOptions.Load()},
		Tools:           encodeTools(e.request.Tools),
		Temperature:     options.Temperature,
		TopP:            options.TopP,
		Stop:            options.StopSequences,
		ReasoningEffort: options.Effort,
	}
	if e.dialect.maxCompletionTokens.Load() {
		b.MaxCompletionTokens = options.MaxTokens
	} else {
		b.MaxTokens = options.MaxTokens
	}

	system := e.request.System
	if schema := e.request.OutputSchema; !schema.IsZero() {
		if e.canSendSchema() {
			b.ResponseFormat = responseFormat{
				Type:       "json_schema",
				JSONSchema: jsonSchema{Name: "output", Strict: isStrict(schema), Schema: schema},
			}
		} else {
			system = remote.SystemWithSchema(e.request)
		}
	}
	if system != "" {
		b.Messages = append(b.Messages, message{Role: "system", Content: eventhub.ValueOf(system)})
	}
	for _, m := range e.request.Messages {
		b.Messages = e.appendMessage(b.Messages, m)
	}
	e.sent = b
	return eventhub.ValueOf(b), nil
}

// canSendSchema reports whether the output schema can be the response format. If it
// cannot, it goes into the system prompt.
func (e *encoder) canSendSchema() bool {
	// A local server enforces a schema with a grammar, which leaves no room for tool calls.
	wouldBlockTools := !e.dialect.official && len(e.request.Tools) > 0
	return isObject(e.request.OutputSchema) && !e.schemaRefused && !wouldBlockTools
}

// Adapt implements [remote.Exchange]. Each case needs a field in the refused body that
// the next body will not have, so each applies at most once.
func (e *encoder) Adapt(reason string) bool {
	mentions := func(word string) bool { return strings.Contains(reason, word) }
	switch {
	case e.sent.MaxTokens > 0 && mentions("max_completion_tokens") && mentions("support"):
		e.dialect.maxCompletionTokens.Store(true)
	case e.sent.StreamOptions.IncludeUsage && mentions("stream_options"):
		e.dialect.noStreamOptions.Store(true)
	case e.sent.ResponseFormat.Type != "" && (mentions("response_format") || mentions("json_schema")):
		e.schemaRefused = true
	default:
		return false
	}
	return true
}

func encodeTools(tools []provider.Tool) []tool {
	var encoded []tool
	for _, t := range tools {
		encoded = append(encoded, tool{
			Type:     "function",
			Function: function{Name: t.Name, Description: t.Description, Parameters: remote.ToolSchema(t)},
		})
	}
	return encoded
}

// appendMessage adds a message for each tool result in m, and one for the rest of m.
func (e *encoder) appendMessage(messages []message, m provider.Message) []message {
	results := m.ToolResults()
	for _, result := range results {
		messages = append(messages, encodeToolResult(result))
	}
	rest := message{Role: string(m.Role), Content: encodeContent(m)}
	for _, part := range m.Parts {
		switch {
		case part.Kind == provider.PartToolCall:
			rest.ToolCalls = append(rest.ToolCalls, encodeToolCall(part))
		case part.Kind == provider.PartThinking && !e.dialect.official:
			rest.setReasoning(part)
		}
	}
	onlyResults := len(results) > 0 && rest.Content == eventhub.ValueOf("")
	if onlyResults {
		return messages
	}
	return append(messages, rest)
}

func encodeToolResult(result provider.ToolResult) message {
	text := jsontext.Plain(result.Output)
	if result.IsError { // the format has no flag for an error
		text = "Error: " + text
	}
	return message{Role: "tool", ToolCallID: result.ID, Content: eventhub.ValueOf(text)}
}

func encodeToolCall(part provider.Part) toolCall {
	input := cmp.Or(part.Call.Input, jsontext.EmptyObject)
	return toolCall{
		ID:           part.Call.ID,
		Type:         "function",
		Function:     function{Name: part.Call.Name, Arguments: input.String()},
		ExtraContent: part.Data,
	}
}

// setReasoning sends thinking back in the field that it came in, which DeepSeek and
// OpenRouter need in a tool loop. Thinking from another vendor's format is left out.
func (m *message) setReasoning(part provider.Part) {
	var source reasoningSource
	if err := part.Data.Decode(&source); err != nil {
		return
	}
	switch {
	case len(source.Details) > 0:
		m.ReasoningDetails = source.Details
	case source.Field == fieldReasoningContent:
		m.ReasoningContent = &part.Text
	case source.Field == fieldReasoning:
		m.Reasoning = part.Text
	}
}

// encodeContent returns the text of m as a string, which every server accepts. Only a
// user's message with opaque parts, such as images, becomes a list of parts.
func encodeContent(m provider.Message) eventhub.Value {
	isOpaque := func(part provider.Part) bool { return part.Kind == provider.PartOpaque }
	if m.Role != provider.RoleUser || !slices.ContainsFunc(m.Parts, isOpaque) {
		return eventhub.ValueOf(m.Text())
	}
	var parts []eventhub.Value
	for _, part := range m.Parts {
		switch part.Kind {
		case provider.PartText:
			parts = append(parts, eventhub.ValueOf(map[string]string{"type": "text", "text": part.Text}))
		case provider.PartOpaque:
			parts = append(parts, part.Data)
		}
	}
	return eventhub.ValueOf(parts)
}
