package agui

import "github.com/eventhub-go/eventhub"

// This file has the events of the protocol that the handler sends. The JSON tags matter:
// clients refuse an event in which an optional field is null or a required one is missing.

const protocolVersion = "1.0"

// event is one of the structs that embed a header.
type event interface{ isEvent() }

// header has the fields that all events share. Timestamp is in Unix milliseconds.
type header struct {
	Type      string   `json:"type"`
	Timestamp int64    `json:"timestamp,omitempty"`
	Subagent  string   `json:"subagentRunId,omitempty"`
	Metadata  metadata `json:"metadata,omitzero"`
}

func (header) isEvent() {}

// metadata carries what the protocol has no field for. Clients keep the metadata of a
// message, and send it back in their later requests.
type metadata struct {
	Session  string   `json:"sessionId,omitempty"`
	Question string   `json:"questionId,omitempty"`
	Options  []string `json:"options,omitempty"`
	// Failed marks the text of an attempt that failed, and a tool's error.
	Failed    bool `json:"failed,omitempty"`
	WillRetry bool `json:"willRetry,omitempty"`
}

// runEvent is RUN_STARTED or RUN_FINISHED.
type runEvent struct {
	header
	ThreadID string         `json:"threadId"`
	RunID    string         `json:"runId"`
	Version  string         `json:"protocolVersion,omitempty"`
	Result   eventhub.Value `json:"result,omitzero"`
	Outcome  outcome        `json:"outcome,omitzero"`
	Usage    []tokenUsage   `json:"usage,omitempty"`
}

// These are the types of outcome.
const (
	outcomeSuccess   = "success"
	outcomeCancelled = "cancelled"
	outcomeInterrupt = "interrupt"
)

// outcome says in RUN_FINISHED why the response ends.
type outcome struct {
	Type       string      `json:"type"`
	Interrupts []interrupt `json:"interrupts,omitempty"`
}

// interrupt is an open question, which the client answers in its next request.
type interrupt struct {
	ID       string   `json:"id"`
	Reason   string   `json:"reason"`
	Message  string   `json:"message"`
	Schema   schema   `json:"responseSchema"`
	Metadata metadata `json:"metadata"`
}

// schema is as much of JSON Schema as is needed to describe an answer.
type schema struct {
	Type       string            `json:"type"`
	Enum       []string          `json:"enum,omitempty"`
	Properties map[string]schema `json:"properties,omitempty"`
	Required   []string          `json:"required,omitempty"`
}

// tokenUsage counts the tokens of models.
type tokenUsage struct {
	Input  int64 `json:"inputTokens"`
	Output int64 `json:"outputTokens"`
	Total  int64 `json:"totalTokens"`
}

// errorEvent is RUN_ERROR or SUBAGENT_ERROR.
type errorEvent struct {
	header
	Message string       `json:"message"`
	Code    string       `json:"code,omitempty"`
	Usage   []tokenUsage `json:"usage,omitempty"`
}

// stepEvent is STEP_STARTED or STEP_FINISHED.
type stepEvent struct {
	header
	Name string `json:"stepName"`
}

// subagentEvent is SUBAGENT_STARTED or SUBAGENT_FINISHED.
type subagentEvent struct {
	header
	Name   string         `json:"name,omitempty"`
	Result eventhub.Value `json:"result,omitzero"`
}

// messageEvent is one of the events that begin with TEXT_MESSAGE_ or REASONING_.
type messageEvent struct {
	header
	MessageID string `json:"messageId"`
	Role      string `json:"role,omitempty"`
	Name      string `json:"name,omitempty"`
	Delta     string `json:"delta,omitempty"`
}

// callEvent is TOOL_CALL_START, TOOL_CALL_ARGS or TOOL_CALL_END.
type callEvent struct {
	header
	CallID string `json:"toolCallId"`
	Name   string `json:"toolCallName,omitempty"`
	Parent string `json:"parentMessageId,omitempty"`
	Delta  string `json:"delta,omitempty"`
}

// resultEvent is TOOL_CALL_RESULT.
type resultEvent struct {
	header
	MessageID string `json:"messageId"`
	CallID    string `json:"toolCallId"`
	Role      string `json:"role"`
	Content   string `json:"content"`
}

// snapshotEvent is STATE_SNAPSHOT.
type snapshotEvent struct {
	header
	Snapshot eventhub.Value `json:"snapshot"`
}

// patchEvent is STATE_DELTA, whose Delta is a JSON Patch.
type patchEvent struct {
	header
	Delta eventhub.Value `json:"delta"`
}

// customEvent is CUSTOM, which carries one of the application's events.
type customEvent struct {
	header
	Name  string         `json:"name"`
	Value eventhub.Value `json:"value"`
}
