package agui

import (
	"context"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/provider"
)

// Input is what a client sends to start a run, in the protocol's JSON. None of it is
// checked against earlier runs, not even the assistant's messages and the state.
type Input struct {
	ThreadID string `json:"threadId"`
	RunID    string `json:"runId"`
	// Messages is the conversation so far, oldest first.
	Messages []Message `json:"messages"`
	// State is the state of the thread's last run, with any edits that the client has made.
	State eventhub.Value `json:"state,omitzero"`
	// Context is a list of objects with a description and a value.
	Context eventhub.Value `json:"context,omitzero"`
	// Tools lists the front end's own tools. Agents are not offered them.
	Tools eventhub.Value `json:"tools,omitzero"`
	// ForwardedProps is whatever else the application passes along.
	ForwardedProps eventhub.Value `json:"forwardedProps,omitzero"`
}

// Message is one message of a conversation.
type Message struct {
	ID string `json:"id"`
	// Role is "user", "assistant", "tool", "reasoning", "system", "developer" or "activity".
	Role string `json:"role"`
	// Name is the author's name. In the messages of a run it is the agent's name.
	Name string `json:"name,omitempty"`
	// Content is a string, or a list of parts such as text and images.
	Content eventhub.Value `json:"content,omitzero"`
	// ToolCalls lists an assistant's calls, and ToolCallID is the call that a tool answers.
	ToolCalls  eventhub.Value `json:"toolCalls,omitzero"`
	ToolCallID string         `json:"toolCallId,omitempty"`
	Metadata   eventhub.Value `json:"metadata,omitzero"`
}

// These are the roles of messages that the handler reads or writes.
const (
	roleUser      = "user"
	roleAssistant = "assistant"
	roleTool      = "tool"
	roleReasoning = "reasoning"
)

// part is one element of a message's content. Only a part of type "text" has Text.
type part struct {
	Type string `json:"type"`
	Text string `json:"text"`
}

func (p part) isMedia() bool { return p.Type != "text" }

// parts returns the message's content as a list. A string becomes one text part.
func (m Message) parts() ([]part, error) {
	if text, ok := stringOf(m.Content); ok {
		return []part{{Type: "text", Text: text}}, nil
	}
	var parts []part
	err := m.Content.Decode(&parts)
	return parts, err
}

// stringOf returns the text of a value, and reports whether it is a JSON string.
func stringOf(value eventhub.Value) (string, bool) {
	// Decoding alone would take null for an empty string.
	if !strings.HasPrefix(value.String(), `"`) {
		return "", false
	}
	var text string
	err := value.Decode(&text)
	return text, err == nil
}

// Text returns the content if it is a string, or else its text parts, a line each.
func (m Message) Text() string {
	parts, _ := m.parts() // content of another shape has no text
	var texts []string
	for _, p := range parts {
		if !p.isMedia() {
			texts = append(texts, p.Text)
		}
	}
	return strings.Join(texts, "\n")
}

// failed reports whether the message has the mark that a response gave it as failed.
func (m Message) failed() bool {
	var meta metadata
	err := m.Metadata.Decode(&meta)
	return err == nil && meta.Failed
}

// Prompt returns the text of the user's last message, or "".
func (in Input) Prompt() string { return in.lastUserMessage().Text() }

// lastUserMessage returns the zero Message if the user has written none.
func (in Input) lastUserMessage() Message {
	for _, m := range slices.Backward(in.Messages) {
		if m.Role == roleUser {
			return m
		}
	}
	return Message{}
}

// History returns the text of the user and the assistant, up to and including the
// prompt, for [workflow.Agent.History]. It leaves out the text of failed attempts,
// and all other roles, so a client cannot set a system prompt.
func (in Input) History() []provider.Message {
	var history []provider.Message
	end := 0 // the length of history up to the user's last text
	for _, m := range in.Messages {
		text := m.Text()
		if text == "" || m.failed() {
			continue
		}
		switch m.Role {
		case roleUser:
			history = append(history, provider.UserMessage(text))
			end = len(history)
		case roleAssistant:
			history = append(history, provider.AssistantMessage(text))
		}
	}
	return history[:end]
}

// defaultInput returns the default [Config.Input] for a workflow whose input is an
// [Input] or a string, and nil for any other.
func defaultInput[I any]() func(context.Context, Input) (I, error) {
	// Go compares a type parameter with a type only through an assertion.
	for _, candidate := range []any{wholeInput, promptInput} {
		if convert, ok := candidate.(func(context.Context, Input) (I, error)); ok {
			return convert
		}
	}
	return nil
}

func wholeInput(_ context.Context, in Input) (Input, error) { return in, nil }

// promptInput returns the text of the user's last message. It refuses a message with
// an image or another file, rather than drop that in silence.
func promptInput(_ context.Context, in Input) (string, error) {
	parts, _ := in.lastUserMessage().parts() // readRequest has checked the content
	if i := slices.IndexFunc(parts, part.isMedia); i >= 0 {
		return "", invalid.Plain("this agent takes only text, and the user's message has a part of type %.40q",
			parts[i].Type)
	}
	prompt := in.Prompt()
	if prompt == "" {
		return "", invalid.Plain("this agent needs a message from the user, with some text")
	}
	return prompt, nil
}
