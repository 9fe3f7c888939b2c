package provider

import "github.com/eventhub-go/eventhub"

// Request is what a model is asked.
type Request struct {
	// System is the system prompt. Default: none.
	System string `json:"system,omitempty"`
	// Messages is the conversation so far. There must be at least one message.
	Messages []Message `json:"messages"`
	// Tools are the functions that the model may call. Their names must differ.
	Tools []Tool `json:"tools,omitempty"`
	// OutputSchema is a JSON Schema for the text of the final answer. Servers
	// enforce only part of a schema, so validate the answer. Default: free text.
	OutputSchema eventhub.Value `json:"outputSchema,omitzero"`
	Options      Options        `json:"options,omitzero"`
}

// Tool describes a function that the model may call.
type Tool struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
	// Schema is the JSON Schema of the input, an object. Default: no input.
	Schema eventhub.Value `json:"schema,omitzero"`
}

// Options tune a call. What is not set is not sent, so the server's default holds.
type Options struct {
	// MaxTokens limits the output, thinking included. Anthropic requires a limit;
	// the default there is 8,192 more than ThinkingBudget.
	MaxTokens   int      `json:"maxTokens,omitempty"`
	Temperature *float64 `json:"temperature,omitempty"`
	TopP        *float64 `json:"topP,omitempty"`
	// StopSequences end the answer when the model writes one of them.
	StopSequences []string `json:"stopSequences,omitempty"`
	// ThinkingBudget turns thinking on, with at most that many tokens. Only
	// Anthropic's format has it, and newer models there take Effort instead.
	ThinkingBudget int `json:"thinkingBudget,omitempty"`
	// Effort turns thinking on, and says how much in the server's words, such as
	// "low", "medium" or "high".
	Effort string `json:"effort,omitempty"`
	// Extra is a JSON object whose members replace those of the body that is sent.
	// A null member removes one. It is recorded, so it must hold no secret.
	Extra eventhub.Value `json:"extra,omitzero"`
}
