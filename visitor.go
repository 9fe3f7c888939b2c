package eventhub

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

// kind numbers the types of the union.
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

type kindInfo struct {
	name string
	zero Event
}

// kinds is in the order of the constants. Its declared length makes a kind
// without a row a compile error.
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
