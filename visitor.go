package eventhub

import (
	"reflect"
	"slices"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// This file holds all that tells the types of event apart: the Visitor, the table
// of kinds and wire names, and the type switches.

// Visitor has a method for each type of [Event], so the compiler refuses one
// that leaves a type out. The union is complete: no method will be added.
type Visitor interface {
	VisitWorkflowStarted(WorkflowStarted) error
	VisitWorkflowCompleted(WorkflowCompleted) error
	VisitWorkflowFailed(WorkflowFailed) error
	VisitWorkflowPaused(WorkflowPaused) error
	VisitWorkflowResumed(WorkflowResumed) error
	VisitPhaseEntered(PhaseEntered) error
	VisitPhaseExited(PhaseExited) error
	VisitAgentStarted(AgentStarted) error
	VisitAgentCompleted(AgentCompleted) error
	VisitAgentFailed(AgentFailed) error
	VisitStateUpdated(StateUpdated) error
	VisitTextDelta(TextDelta) error
	VisitThinkingDelta(ThinkingDelta) error
	VisitToolCalled(ToolCalled) error
	VisitToolResult(ToolResult) error
	VisitInputRequested(InputRequested) error
	VisitInputReceived(InputReceived) error
	VisitCustom(Custom) error
}

// Visit calls the method of v for the type of e and returns its error.
func Visit(e Event, v Visitor) error {
	e, err := plainEvent(e)
	if err != nil {
		return err
	}
	return e.accept(v)
}

func (e WorkflowStarted) accept(v Visitor) error   { return v.VisitWorkflowStarted(e) }
func (e WorkflowCompleted) accept(v Visitor) error { return v.VisitWorkflowCompleted(e) }
func (e WorkflowFailed) accept(v Visitor) error    { return v.VisitWorkflowFailed(e) }
func (e WorkflowPaused) accept(v Visitor) error    { return v.VisitWorkflowPaused(e) }
func (e WorkflowResumed) accept(v Visitor) error   { return v.VisitWorkflowResumed(e) }
func (e PhaseEntered) accept(v Visitor) error      { return v.VisitPhaseEntered(e) }
func (e PhaseExited) accept(v Visitor) error       { return v.VisitPhaseExited(e) }
func (e AgentStarted) accept(v Visitor) error      { return v.VisitAgentStarted(e) }
func (e AgentCompleted) accept(v Visitor) error    { return v.VisitAgentCompleted(e) }
func (e AgentFailed) accept(v Visitor) error       { return v.VisitAgentFailed(e) }
func (e StateUpdated) accept(v Visitor) error      { return v.VisitStateUpdated(e) }
func (e TextDelta) accept(v Visitor) error         { return v.VisitTextDelta(e) }
func (e ThinkingDelta) accept(v Visitor) error     { return v.VisitThinkingDelta(e) }
func (e ToolCalled) accept(v Visitor) error        { return v.VisitToolCalled(e) }
func (e ToolResult) accept(v Visitor) error        { return v.VisitToolResult(e) }
func (e InputRequested) accept(v Visitor) error    { return v.VisitInputRequested(e) }
func (e InputReceived) accept(v Visitor) error     { return v.VisitInputReceived(e) }
func (e Custom) accept(v Visitor) error            { return v.VisitCustom(e) }

// kind numbers the types of the union. The built-in kinds come first, so a loop
// over "range kindCustom" visits exactly those.
type kind uint8

const (
	kindWorkflowStarted kind = iota
	kindWorkflowCompleted
	kindWorkflowFailed
	kindWorkflowPaused
	kindWorkflowResumed
	kindPhaseEntered
	kindPhaseExited
	kindAgentStarted
	kindAgentCompleted
	kindAgentFailed
	kindStateUpdated
	kindTextDelta
	kindThinkingDelta
	kindToolCalled
	kindToolResult
	kindInputRequested
	kindInputReceived
	kindCustom
	kindCount
)

func (WorkflowStarted) kind() kind   { return kindWorkflowStarted }
func (WorkflowCompleted) kind() kind { return kindWorkflowCompleted }
func (WorkflowFailed) kind() kind    { return kindWorkflowFailed }
func (WorkflowPaused) kind() kind    { return kindWorkflowPaused }
func (WorkflowResumed) kind() kind   { return kindWorkflowResumed }
func (PhaseEntered) kind() kind      { return kindPhaseEntered }
func (PhaseExited) kind() kind       { return kindPhaseExited }
func (AgentStarted) kind() kind      { return kindAgentStarted }
func (AgentCompleted) kind() kind    { return kindAgentCompleted }
func (AgentFailed) kind() kind       { return kindAgentFailed }
func (StateUpdated) kind() kind      { return kindStateUpdated }
func (TextDelta) kind() kind         { return kindTextDelta }
func (ThinkingDelta) kind() kind     { return kindThinkingDelta }
func (ToolCalled) kind() kind        { return kindToolCalled }
func (ToolResult) kind() kind        { return kindToolResult }
func (InputRequested) kind() kind    { return kindInputRequested }
func (InputReceived) kind() kind     { return kindInputReceived }
func (Custom) kind() kind            { return kindCustom }

// kindInfo describes one type of the union.
type kindInfo struct {
	name string // the wire name; empty for Custom, whose events each have their own
	zero Event  // the type's zero value
}

// kinds has a row for each kind, in the order of the constants. Its declared length
// makes a kind without a row a compile error.
var kinds [kindCount]kindInfo = [...]kindInfo{ //nolint:revive // the type is the check
	{"workflow:started", WorkflowStarted{}},
	{"workflow:completed", WorkflowCompleted{}},
	{"workflow:failed", WorkflowFailed{}},
	{"workflow:paused", WorkflowPaused{}},
	{"workflow:resumed", WorkflowResumed{}},
	{"phase:entered", PhaseEntered{}},
	{"phase:exited", PhaseExited{}},
	{"agent:started", AgentStarted{}},
	{"agent:completed", AgentCompleted{}},
	{"agent:failed", AgentFailed{}},
	{"state:updated", StateUpdated{}},
	{"text:delta", TextDelta{}},
	{"thinking:delta", ThinkingDelta{}},
	{"tool:called", ToolCalled{}},
	{"tool:result", ToolResult{}},
	{"input:requested", InputRequested{}},
	{"input:received", InputReceived{}},
	{"", Custom{}},
}

// kindNamed returns the built-in kind with that wire name, or kindCustom.
func kindNamed(name string) kind {
	for k := range kindCustom {
		if kinds[k].name == name {
			return k
		}
	}
	return kindCustom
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

// plainEvent returns e as one of the 18 types. Two other things satisfy Event too.
// A pointer to one of the types is followed. A struct that embeds one is refused,
// since its other fields would be lost.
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
// Only two types hold such a thing, and any other event is returned as it is.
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
