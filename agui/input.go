package agui

import (
	"context"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/provider"
)

// Input is what a client sends to start a run, in the protocol's JSON. All of it is
// the client's word, the assistant's messages and the state included.
type Input struct {
	ThreadID string `json:"threadId"`
	RunID    string `json:"runId"`
	// Messages is the conversation so far, oldest first.
	Messages []Message `json:"messages"`
	// State is the client's: that of the thread's last run, with any edits.
	State eventhub.Value `json:"state,omitzero"`
	// Context is a list of objects with a description and a value.
	Context eventhub.Value `json:"context,omitzero"`
	// Tools lists the front end's own tools. Agents are not offered them.
	Tools eventhub.Value `json:"tools,omitzero"`
	// ForwardedProps is whatever else the application passes along.
	ForwardedProps eventhub.Value `json:"forwardedProps,omitzero"`
}

// Message is one of a conversation.
type Message struct {
	ID string `json:"id"`
	// Role is "user", "assistant", "tool", "reasoning", "system", "developer" or "activity".
	Role string `json:"role"`
	// Name is the author's. On the messages of a run it is the agent's.
	Name string `json:"name,omitempty"`
	// Content is a string, or a list of parts such as text and images.
	Content eventhub.Value `json:"content,omitzero"`
	// ToolCalls lists an assistant's calls, and ToolCallID is the one that a tool answers.
	ToolCalls  eventhub.Value `json:"toolCalls,omitzero"`
	ToolCallID string         `json:"toolCallId,omitempty"`
	Metadata   eventhub.Value `json:"metadata,omitzero"`
}

const (
	roleUser      = "user"
	roleAssistant = "assistant"
	roleTool      = "tool"
	roleReasoning = "reasoning"
)

type part struct {
	Type string `json:"type"`
	Text string `json:"text"`
}

func (p part) isMedia() bool { return p.Type != "text" }

func (m Message) parts() (parts []part, _ error) {
	if text, ok := stringOf(m.Content); ok {
		return []part{{"text", text}}, nil
	}
	err := m.Content.Decode(&parts)
	return parts, err
}

func stringOf(value eventhub.Value) (text string, ok bool) {
	ok = strings.HasPrefix(value.String(), `"`) && value.Decode(&text) == nil
	return text, ok
}

// Text returns the content if it is a string, or else its text parts, a line each.
func (m Message) Text() string {
	parts, _ := m.parts() // content of another shape has no text
	var texts []string
	for _, p := range slices.DeleteFunc(parts, part.isMedia) {
		texts = append(texts, p.Text)
	}
	return strings.Join(texts, "\n")
}

func (m Message) failed() bool {
	var meta metadata
	return m.Metadata.Decode(&meta) == nil && meta.Failed
}

// Prompt returns the text of the user's last message, or "".
func (in Input) Prompt() string { return in.lastOfUser().Text() }

func (in Input) lastOfUser() Message {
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
	end := 0
	for _, m := range in.Messages {
		switch text := m.Text(); {
		case text == "" || m.failed():
		case m.Role == roleUser:
			history = append(history, provider.UserMessage(text))
			end = len(history)
		case m.Role == roleAssistant:
			history = append(history, provider.AssistantMessage(text))
		}
	}
	return history[:end]
}

// defaultInput returns nil if I has none.
func defaultInput[I any]() func(context.Context, Input) (I, error) {
	for _, candidate := range []any{wholeInput, promptInput} {
		if convert, ok := candidate.(func(context.Context, Input) (I, error)); ok {
			return convert
		}
	}
	return nil
}

func wholeInput(_ context.Context, in Input) (Input, error) { return in, nil }

func promptInput(_ context.Context, in Input) (string, error) {
	parts, _ := in.lastOfUser().parts() // checked with the request
	if i := slices.IndexFunc(parts, part.isMedia); i >= 0 {
		return "", invalid.Briefly("this agent takes only text, and the user's message has a part of type %.40q", parts[i].Type)
	}
	if prompt := in.Prompt(); prompt != "" {
		return prompt, nil
	}
	return "", invalid.Briefly("this agent needs a message from the user, with some text")
}
