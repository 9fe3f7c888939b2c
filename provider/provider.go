// Package provider streams the answers of language models, and records them for
// playback.
//
// A [Provider] turns a [Request] into a stream of [Event] values. Packages
// anthropic and openai talk to servers, and [Script] answers from a list. A
// [Recorder] stands in front of any of them: in [Live] mode it stores each answer,
// and in [Playback] mode it replays them without calling the model.
package provider

import (
	"context"
	"iter"

	"github.com/eventhub-go/eventhub"
)

// Provider is one model. Its methods are safe for concurrent use.
type Provider interface {
	// Info returns the same on every call, and does no I/O.
	Info() Info
	// Stream sends the request when the loop over it starts. A stream ends with
	// exactly one [Result] or one error: an [*Error], or that of ctx once it has
	// ended. Leaving the loop early abandons the call. Stream does not retry, and
	// does not change the request.
	Stream(ctx context.Context, request Request) iter.Seq2[Event, error]
}

// Info names a model. It is part of the [Hash] of every request.
type Info struct {
	Name  string `json:"name"`
	Model string `json:"model"`
}

// String returns "name/model".
func (i Info) String() string { return i.Name + "/" + i.Model }

// Event is a [TextDelta], [ThinkingDelta], [ToolCall], [Stop], [Usage] or [Result].
// Deltas come as the model writes them. The others follow in that order, and tool
// calls only once the whole answer has arrived.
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
	// Raw is the server's own word for it.
	Raw string `json:"raw,omitempty"`
}

// StopReason is the same for all providers.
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

// Result is the last event of a good stream. It survives encoding/json unchanged.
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

// Collect reads a stream to its end and returns the result.
func Collect(stream iter.Seq2[Event, error]) (Result, error) {
	for event, err := range stream {
		if result, ok := event.(Result); ok || err != nil {
			return result, err
		}
	}
	return Result{}, noResult("")
}

func noResult(provider string) error {
	return &Error{Kind: ErrBadResponse, Provider: provider, Message: "the stream ended without a result"}
}
