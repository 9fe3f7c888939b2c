package eventhub

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// Event is one of the 18 types in this file; no other type can be published.
// Handle them all with a [Visitor], which the compiler checks, or with a type
// switch, which the gochecksumtype linter checks.
//
//sumtype:decl
type Event interface {
	// kind says which of the types the event is.
	kind() kind
	// accept calls the visitor's method for that type.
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

// check refuses a Custom whose name is empty, reserved or malformed, or whose data
// could not be encoded.
func (e Custom) check() error {
	if e.Name == "" {
		return invalid.Briefly("a Custom event needs a name")
	}
	if k := kindNamed(e.Name); k != kindCustom {
		return invalid.Briefly("the name %q is reserved for %T", e.Name, kinds[k].zero)
	}
	if e.Data.err != nil {
		return invalid.Briefly("event %q: %w", e.Name, e.Data.err)
	}
	return checkLabel("event name", e.Name, maxLabel)
}

// ID identifies an event. The hub makes UUIDv7s, which sort by time.
type ID = uuid.UUID

// Envelope is an event with its ID, its time and where it came from. Its JSON form
// is the wire format.
type Envelope struct {
	ID ID
	// Session is empty for an application event that belongs to none.
	Session string
	// Time is when the event was published: UTC, in whole milliseconds.
	Time  time.Time
	Event Event

	// CausedBy is the ID of the event that this one reacts to, or zero.
	CausedBy ID
	// Tenant, Actor and Trace come from the context that the event was published
	// with: see [WithTenant], [WithActor] and [WithTrace].
	Tenant string
	Actor  Actor
	Trace  Trace
	// Priority comes from [WithPriority], or else from [Config.Priorities].
	Priority Priority

	// Position counts from 1 within the session. It is zero on the live side,
	// and for an event without a session.
	Position int64
	// Cursor is the event's place in the log. It is zero on the live side.
	Cursor Cursor
}

// Name returns the wire name of the event, such as "text:delta".
func (e Envelope) Name() string { return NameOf(e.Event) }

// check refuses an envelope that the wire format cannot carry. It leaves the
// event itself to the codec.
func (e *Envelope) check() error {
	if e.ID == uuid.Nil {
		return invalid.Briefly("the envelope has no ID")
	}
	if err := jsonwire.CheckTime(e.Time); err != nil {
		return invalid.Briefly("the time %s %v", e.Time, err)
	}
	if e.Position < 0 {
		return invalid.Briefly("position %d is negative", e.Position)
	}
	if err := checkLabel("session", e.Session, maxLabel); err != nil {
		return err
	}
	from := e.origin()
	if err := from.check(); err != nil {
		return err
	}
	return e.Priority.check()
}

// Limits on the texts of an envelope, in bytes.
const (
	maxLabel      = label.Max
	maxTraceState = 512
)

// checkLabel refuses text that is over the limit, is not UTF-8 or has a control
// character. The error calls the text what.
func checkLabel(what, text string, limit int) error {
	if err := label.Check(what, text, limit); err != nil {
		return invalid.Briefly("%w", err)
	}
	return nil
}

// Actor is who caused an event.
type Actor struct {
	Type ActorType `json:"type"`
	ID   string    `json:"id,omitempty"`
}

// ActorType is a kind of actor. Applications may use kinds of their own.
type ActorType string

// The common kinds of actor.
const (
	ActorStaff      ActorType = "staff"
	ActorAPIKey     ActorType = "api_key"
	ActorAutomation ActorType = "automation"
	ActorSystem     ActorType = "system"
)

// Trace is a W3C trace context: the values of the traceparent and tracestate headers.
type Trace struct {
	Parent, State string
}

// Priority is how much an event matters. It serves filters and [Hub.Important],
// and never changes the order of delivery. The zero Priority is PriorityInfo.
type Priority int8

// The priorities, from least to most important.
const (
	PriorityInfo Priority = iota
	PriorityLow
	PriorityMedium
	PriorityHigh
	PriorityCritical
)

// priorityNames holds the wire names, in the order of the constants.
var priorityNames = []string{"info", "low", "medium", "high", "critical"}

// String returns the wire name, such as "high".
func (p Priority) String() string {
	if p.check() != nil {
		return fmt.Sprintf("Priority(%d)", p)
	}
	return priorityNames[p]
}

// MarshalText implements [encoding.TextMarshaler].
func (p Priority) MarshalText() ([]byte, error) { return []byte(p.String()), p.check() }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Priority) UnmarshalText(text []byte) error {
	parsed, err := parsePriority(string(text))
	if err != nil {
		return invalid.Briefly("%w", err)
	}
	*p = parsed
	return nil
}

func parsePriority(text string) (Priority, error) {
	i := slices.Index(priorityNames, text)
	if i < 0 {
		return 0, fmt.Errorf("%.60q is not a priority; use %s", text, strings.Join(priorityNames, ", "))
	}
	return Priority(i), nil
}

func (p Priority) check() error {
	if p < PriorityInfo || p > PriorityCritical {
		return invalid.Briefly("%d is not a priority", int8(p))
	}
	return nil
}

// Definition ties the name of an application event to the Go type of its payload,
// so that the compiler checks both ends. The events are of type [Custom].
type Definition[T any] struct{ name string }

// definedName matches two or more words joined by dots.
var definedName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]*(\.[A-Za-z0-9][A-Za-z0-9_-]*)+$`)

// Define returns the definition of an event, for a package-level variable:
//
//	var TaskCreated = eventhub.Define[Task]("task.created")
//
// The name has the form resource.verb, in letters, digits, _ and -, which no
// built-in name has. Like regexp.MustCompile, Define panics on any other.
func Define[T any](name string) Definition[T] {
	if err := (Custom{Name: name}).check(); err != nil {
		panic(err)
	}
	if !definedName.MatchString(name) {
		panic(invalid.Briefly(`the event name %q is not of the form resource.verb, such as "task.created"`, name))
	}
	return Definition[T]{name: name}
}

// Name returns the event's name.
func (d Definition[T]) Name() string { return d.name }

// New returns the event with that payload, which it encodes now.
func (d Definition[T]) New(payload T) Custom { return Custom{Name: d.name, Data: ValueOf(payload)} }

// Publish is [Hub.Publish] for this event.
func (d Definition[T]) Publish(
	ctx context.Context, hub *Hub, session string, payload T, options ...PublishOption,
) (ID, error) {
	return hub.Publish(ctx, session, d.New(payload), options...)
}

// Commit is [Hub.Commit] for this event.
func (d Definition[T]) Commit(
	ctx context.Context, hub *Hub, session string, payload T, options ...PublishOption,
) (Envelope, error) {
	return hub.Commit(ctx, session, d.New(payload), options...)
}

// PublishTx is [Hub.PublishTx] for this event.
func (d Definition[T]) PublishTx(
	ctx context.Context, hub *Hub, tx Tx, session string, payload T, options ...PublishOption,
) (ID, error) {
	return hub.PublishTx(ctx, tx, session, d.New(payload), options...)
}

// Decode returns the payload of env. It is an error if env holds another event,
// or JSON that does not fit T.
func (d Definition[T]) Decode(env Envelope) (payload T, err error) {
	custom, ok := env.Event.(Custom)
	if !ok || custom.Name != d.name {
		return payload, invalid.Briefly("the event is %q, not %q", env.Name(), d.name)
	}
	err = custom.Data.Decode(&payload)
	if err != nil {
		return payload, invalid.Briefly("the payload of %q is no %T: %w", d.name, payload, err)
	}
	return payload, nil
}

// Subscribe is [Hub.Subscribe] for this event. A payload that does not fit T is
// reported as the subscriber's failure.
func (d Definition[T]) Subscribe(
	hub *Hub, name string, filter Filter,
	handler func(context.Context, Envelope, T) error, options ...SubscribeOption,
) (*Subscription, error) {
	return subscribeTyped(hub, name, filter, d.name, d.Decode, handler, options)
}
