package agui

import "github.com/eventhub-go/eventhub"

// This file has the events of the protocol that the handler sends. Clients refuse a
// null for an optional field, and the lack of a required one.

const protocolVersion = "1.0"

// event is one of the structs that embed a header.
type event interface{ isEvent() }

// header is also the whole of an event without fields of its own.
type header struct {
	Type      string   `json:"type"`
	Timestamp int64    `json:"timestamp,omitempty"`
	Subagent  string   `json:"subagentRunId,omitempty"`
	Metadata  metadata `json:"metadata,omitzero"`
}

func (header) isEvent() {}

// metadata is what the protocol has no field for. Clients keep that of a message.
type metadata struct {
	Session  string   `json:"sessionId,omitempty"`
	Question string   `json:"questionId,omitempty"`
	Options  []string `json:"options,omitempty"`
	// Failed marks the text of an attempt that failed, and a tool's error.
	Failed    bool `json:"failed,omitempty"`
	WillRetry bool `json:"willRetry,omitempty"`
}

type runEvent struct {
	header
	ThreadID string         `json:"threadId"`
	RunID    string         `json:"runId"`
	Version  string         `json:"protocolVersion,omitempty"`
	Result   eventhub.Value `json:"result,omitzero"`
	Outcome  outcome        `json:"outcome,omitzero"`
	Usage    []tokens       `json:"usage,omitempty"`
}

type outcome struct {
	Type       string      `json:"type"`
	Interrupts []interrupt `json:"interrupts,omitempty"`
}

type interrupt struct {
	ID       string   `json:"id"`
	Reason   string   `json:"reason"`
	Message  string   `json:"message"`
	Schema   schema   `json:"responseSchema"`
	Metadata metadata `json:"metadata"`
}

type schema struct {
	Type       string            `json:"type"`
	Enum       []string          `json:"enum,omitempty"`
	Properties map[string]schema `json:"properties,omitempty"`
	Required   []string          `json:"required,omitempty"`
}

type tokens struct {
	Input  int64 `json:"inputTokens"`
	Output int64 `json:"outputTokens"`
	Total  int64 `json:"totalTokens"`
}

type errorEvent struct {
	header
	Message string   `json:"message"`
	Code    string   `json:"code,omitempty"`
	Usage   []tokens `json:"usage,omitempty"`
}

type stepEvent struct {
	header
	Name string `json:"stepName"`
}

type subagentEvent struct {
	header
	Name   string         `json:"name,omitempty"`
	Result eventhub.Value `json:"result,omitzero"`
}

type messageEvent struct {
	header
	MessageID string `json:"messageId"`
	Role      string `json:"role,omitempty"`
	Name      string `json:"name,omitempty"`
	Delta     string `json:"delta,omitempty"`
}

type callEvent struct {
	header
	CallID string `json:"toolCallId"`
	Name   string `json:"toolCallName,omitempty"`
	Parent string `json:"parentMessageId,omitempty"`
	Delta  string `json:"delta,omitempty"`
}

type resultEvent struct {
	header
	MessageID string `json:"messageId"`
	CallID    string `json:"toolCallId"`
	Role      string `json:"role"`
	Content   string `json:"content"`
}

type snapshotEvent struct {
	header
	Snapshot eventhub.Value `json:"snapshot"`
}

type patchEvent struct {
	header
	Delta eventhub.Value `json:"delta"`
}

type customEvent struct {
	header
	Name  string         `json:"name"`
	Value eventhub.Value `json:"value"`
}
