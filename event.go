package eventhub

import (
	"reflect"
	"slices"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// Event is one of the 18 types in this file; no other type can be published.
// Handle them all with a [Visitor], which the compiler checks, or with a type
// switch, which the gochecksumtype linter checks.
//
//sumtype:decl
type Event interface {
	kind() kind
	accept(Visitor) error
}

// WorkflowStarted opens a run.
type WorkflowStarted struct {
	SessionID string `json:"sessionId"`
	Workflow  string `json:"workflow"`
	Input     Value  `json:"input"`
}

// WorkflowCompleted ends a run that succeeded.
type WorkflowCompleted struct {
	SessionID  string `json:"sessionId"`
	FinalState Value  `json:"finalState"`
	ExitPhase  string `json:"exitPhase,omitempty"`
}

// WorkflowFailed ends a run that failed or was canceled.
type WorkflowFailed struct {
	SessionID string `json:"sessionId"`
	Error     string `json:"error"`
	Canceled  bool   `json:"canceled,omitempty"`
}

// WorkflowPaused says that a run has stopped and can be resumed.
type WorkflowPaused struct {
	SessionID string `json:"sessionId"`
}

// WorkflowResumed says that a stopped run goes on.
type WorkflowResumed struct {
	SessionID string `json:"sessionId"`
}

// PhaseEntered says that a run has moved to a phase.
type PhaseEntered struct {
	Phase     string `json:"phase"`
	FromPhase string `json:"fromPhase,omitempty"`
}

// PhaseExited says that a run has left a phase, and why.
type PhaseExited struct {
	Phase  string     `json:"phase"`
	Reason ExitReason `json:"reason"`
}

// ExitReason is why a phase ended.
type ExitReason string

// The reasons for which a phase ends.
const (
	ExitNext     ExitReason = "next"
	ExitTerminal ExitReason = "terminal"
	ExitError    ExitReason = "error"
)

// AgentStarted says that an agent has begun an attempt.
type AgentStarted struct {
	Agent   string `json:"agent"`
	Phase   string `json:"phase,omitempty"`
	Context Value  `json:"context,omitzero"`
	Attempt int    `json:"attempt,omitempty"`
}

// AgentCompleted carries an agent's output.
type AgentCompleted struct {
	Agent      string `json:"agent"`
	Output     Value  `json:"output"`
	DurationMs int64  `json:"durationMs"`
	Usage      Usage  `json:"usage,omitzero"`
}

// Usage counts a model's tokens.
type Usage struct {
	InputTokens  int64 `json:"inputTokens"`
	OutputTokens int64 `json:"outputTokens"`
}

// AgentFailed says that an agent's attempt has failed.
type AgentFailed struct {
	Agent     string `json:"agent"`
	Error     string `json:"error"`
	WillRetry bool   `json:"willRetry,omitempty"`
}

// StateUpdated carries a run's new state, the RFC 6902 patches that lead to it
// and back, or both.
type StateUpdated struct {
	State          Value `json:"state,omitzero"`
	Patches        Value `json:"patches,omitzero"`
	InversePatches Value `json:"inversePatches,omitzero"`
}

// TextDelta is the next piece of an agent's answer.
type TextDelta struct {
	Agent string `json:"agent"`
	Delta string `json:"delta"`
}

// ThinkingDelta is the next piece of an agent's reasoning.
type ThinkingDelta struct {
	Agent string `json:"agent"`
	Delta string `json:"delta"`
}

// ToolCalled says that an agent has asked for a tool.
type ToolCalled struct {
	Agent    string `json:"agent"`
	ToolID   string `json:"toolId"`
	ToolName string `json:"toolName"`
	Input    Value  `json:"input"`
}

// ToolResult answers the [ToolCalled] with the same ToolID.
type ToolResult struct {
	Agent   string `json:"agent"`
	ToolID  string `json:"toolId"`
	Output  Value  `json:"output"`
	IsError bool   `json:"isError"`
}

// InputRequested asks a person for an approval or a choice.
type InputRequested struct {
	ID      string    `json:"id"`
	Prompt  string    `json:"prompt"`
	Type    InputType `json:"type"`
	Options []string  `json:"options,omitempty"`
}

// InputType is the kind of answer that an [InputRequested] asks for.
type InputType string

// The kinds of answer.
const (
	InputApproval InputType = "approval"
	InputChoice   InputType = "choice"
)

// InputReceived answers the [InputRequested] with the same ID.
type InputReceived struct {
	ID    string `json:"id"`
	Value string `json:"value"`
	// Approved is nil where the question was not an approval.
	Approved *bool `json:"approved,omitempty"`
}

// Custom is an application's event, or one whose name this version does not
// know. Name must not be that of a built-in event. [Define] gives it a type.
type Custom struct {
	Name string
	Data Value
}

// NameOf returns the wire name of e, such as "text:delta", or "" for nil.
func NameOf(e Event) string {
	e, err := plainEvent(e)
	if err != nil {
		return ""
	}
	if custom, ok := e.(Custom); ok {
		return custom.Name
	}
	return kinds[e.kind()].name
}

// plainEvent returns e as one of the 18 types. Pointers to them, and structs
// that embed them, satisfy Event too: the first are followed, the second
// refused, since their other fields would be lost.
func plainEvent(e Event) (Event, error) {
	switch e.(type) {
	case TextDelta, ThinkingDelta, Custom, ToolCalled, ToolResult, StateUpdated,
		AgentStarted, AgentCompleted, AgentFailed, PhaseEntered, PhaseExited, InputRequested, InputReceived,
		WorkflowStarted, WorkflowCompleted, WorkflowFailed, WorkflowPaused, WorkflowResumed:
		return e, nil
	}
	v := reflect.Indirect(reflect.ValueOf(e))
	if !v.IsValid() {
		return nil, invalid.Briefly("the event is nil")
	}
	for _, k := range kinds {
		if reflect.TypeOf(k.zero) == v.Type() {
			e, _ = reflect.TypeAssert[Event](v)
			return e, nil
		}
	}
	return nil, invalid.Briefly("%T only embeds an event; publish the event itself, or use Custom for your own data", e)
}

// unshared returns e with its own copy of everything that can be changed in place.
func unshared(e Event) Event {
	if requested, ok := e.(InputRequested); ok && requested.Options != nil {
		requested.Options = slices.Clone(requested.Options)
		if len(requested.Options) == 0 {
			requested.Options = nil // as it is on replay
		}
		return requested
	}
	if received, ok := e.(InputReceived); ok && received.Approved != nil {
		received.Approved = new(*received.Approved)
		return received
	}
	return e
}
