package provider

import "github.com/eventhub-go/eventhub"

// Event is a [TextDelta], [ThinkingDelta], [ToolCall], [Stop], [Usage] or [Result].
// Deltas come as the model writes them. Tool calls come only once the whole answer
// has arrived. They are followed by Stop, Usage and Result, in that order.
//
//sumtype:decl
type Event interface{ isEvent() }

// TextDelta is the next piece of the answer.
type TextDelta struct{ Delta string }

// ThinkingDelta is the next piece of the model's reasoning.
type ThinkingDelta struct{ Delta string }

// Stop says why the model stopped writing.
type Stop struct {
	Reason StopReason `json:"reason"`
	// Raw is the server's own word for the reason.
	Raw string `json:"raw,omitempty"`
}

// StopReason is a reason to stop, in words that are the same for all providers.
type StopReason string

// The reasons to stop.
const (
	// StopEnd means that the answer is finished.
	StopEnd StopReason = "end"
	// StopToolCalls means that the model waits for the results of its tool calls.
	StopToolCalls StopReason = "toolCalls"
	// StopMaxTokens means that the answer ran into a token limit. A tool call that
	// the limit cut short is left out.
	StopMaxTokens StopReason = "maxTokens"
	// StopRefusal means that the model or a content filter declined.
	StopRefusal StopReason = "refusal"
	// StopOther is any other reason; see [Stop.Raw].
	StopOther StopReason = "other"
)

// Usage counts the tokens of one call. Input includes what was read from a cache,
// and output includes thinking. It converts to [eventhub.Usage].
type Usage eventhub.Usage

// Result is the last event of a stream that succeeds. It survives a round trip
// through encoding/json unchanged.
type Result struct {
	// Message is the whole answer, ready to be appended to the next request.
	Message Message `json:"message"`
	Stop    Stop    `json:"stop"`
	Usage   Usage   `json:"usage,omitzero"`
}

func (TextDelta) isEvent()     {}
func (ThinkingDelta) isEvent() {}
func (ToolCall) isEvent()      {}
func (Stop) isEvent()          {}
func (Usage) isEvent()         {}
func (Result) isEvent()        {}
