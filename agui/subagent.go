package agui

import (
	"cmp"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// This file is the part of a translator that deals with agents: their attempts, their
// text and reasoning, and their tool calls.

// agent is one activation of a workflow's agent, through all its attempts. The client
// sees each attempt as a subagent of its own.
type agent struct {
	name string
	// subagentID is the ID of the latest attempt. It is empty if the client is older than
	// 1.0, and so knows no subagents.
	subagentID string
	// textID and reasoningID are the IDs of the open messages. At most one is set.
	textID      string
	reasoningID string
}

// agentHeader returns the header of an event that belongs to an agent.
func (t *translator) agentHeader(kind string, a *agent) header {
	h := t.header(kind)
	h.Subagent = a.subagentID
	return h
}

// translateAgentEvent translates an event of an agent that has an attempt under way.
func (t *translator) translateAgentEvent(a *agent, env eventhub.Envelope) {
	switch e := env.Event.(type) {
	case eventhub.TextDelta:
		t.sendText(a, env.ID, e.Delta)
	case eventhub.ThinkingDelta:
		t.sendReasoning(a, env.ID, e.Delta)
	case eventhub.ToolCalled:
		t.sendCall(a, env.ID, e)
	case eventhub.ToolResult:
		t.sendResult(a, env.ID.String(), env.CausedBy, e)
	case eventhub.AgentCompleted:
		t.completeAgent(a, e)
	case eventhub.AgentFailed:
		t.failAgent(a, e)
	default:
	}
}

// startAgent opens a subagent for an attempt. A retry goes on with the agent of the
// attempt that caused it, so that it can give the result of a call which that one made.
func (t *translator) startAgent(env eventhub.Envelope, e eventhub.AgentStarted) {
	a := t.agentByCause[env.CausedBy]
	retriesEndedAttempt := e.Attempt > 1 && a != nil && !t.isActive(a)
	if !retriesEndedAttempt {
		a = &agent{name: e.Agent}
	}
	t.agents = append(t.agents, a)
	t.agentByCause[env.ID] = a
	if t.request.ProtocolVersion != "" {
		a.subagentID = env.ID.String()
		t.send(subagentEvent{header: t.agentHeader("SUBAGENT_STARTED", a), Name: a.name})
	}
}

func (t *translator) completeAgent(a *agent, e eventhub.AgentCompleted) {
	t.usage.Input += e.Usage.InputTokens
	t.usage.Output += e.Usage.OutputTokens
	t.closeMessages(a)
	t.endAttempt(a, subagentEvent{header: t.agentHeader("SUBAGENT_FINISHED", a), Result: e.Output})
}

func (t *translator) failAgent(a *agent, e eventhub.AgentFailed) {
	t.closeReasoning(a)
	// The client keeps the text, so it is marked for Input.History to leave out.
	t.closeText(a, metadata{Failed: true})
	h := t.agentHeader("SUBAGENT_ERROR", a)
	h.Metadata.WillRetry = e.WillRetry
	t.endAttempt(a, errorEvent{header: h, Message: e.Error})
}

// endAttempt makes an agent inactive, and closes its subagent, if it has one, with last.
func (t *translator) endAttempt(a *agent, last event) {
	t.agents = slices.DeleteFunc(t.agents, func(other *agent) bool { return other == a })
	if a.subagentID != "" {
		t.send(last)
	}
}

// sendText adds a delta to the agent's text message. If none is open, it opens one with
// the ID of the delta's event.
func (t *translator) sendText(a *agent, id eventhub.ID, delta string) {
	t.closeReasoning(a)
	if a.textID == "" {
		a.textID = id.String()
		h := t.agentHeader("TEXT_MESSAGE_START", a)
		t.send(messageEvent{header: h, MessageID: a.textID, Role: roleAssistant, Name: a.name})
	}
	delta = t.received.trim(a.textID, delta)
	if delta != "" {
		t.send(messageEvent{header: t.agentHeader("TEXT_MESSAGE_CONTENT", a), MessageID: a.textID, Delta: delta})
	}
}

// sendReasoning is sendText for the agent's reasoning.
func (t *translator) sendReasoning(a *agent, id eventhub.ID, delta string) {
	t.closeText(a, metadata{})
	if a.reasoningID == "" {
		a.reasoningID = id.String()
		t.send(messageEvent{header: t.agentHeader("REASONING_START", a), MessageID: a.reasoningID})
		h := t.agentHeader("REASONING_MESSAGE_START", a)
		t.send(messageEvent{header: h, MessageID: a.reasoningID, Role: roleReasoning})
	}
	delta = t.received.trim(a.reasoningID, delta)
	if delta != "" {
		h := t.agentHeader("REASONING_MESSAGE_CONTENT", a)
		t.send(messageEvent{header: h, MessageID: a.reasoningID, Delta: delta})
	}
}

// closeMessages closes whichever message of the agent is open.
func (t *translator) closeMessages(a *agent) {
	t.closeReasoning(a)
	t.closeText(a, metadata{})
}

// closeText closes the agent's text message, if one is open, and gives it meta.
func (t *translator) closeText(a *agent, meta metadata) {
	if a.textID == "" {
		return
	}
	h := t.agentHeader("TEXT_MESSAGE_END", a)
	h.Metadata = meta
	t.send(messageEvent{header: h, MessageID: a.textID})
	a.textID = ""
}

// closeReasoning closes the agent's reasoning message, if one is open.
func (t *translator) closeReasoning(a *agent) {
	if a.reasoningID == "" {
		return
	}
	t.send(messageEvent{header: t.agentHeader("REASONING_MESSAGE_END", a), MessageID: a.reasoningID})
	t.send(messageEvent{header: t.agentHeader("REASONING_END", a), MessageID: a.reasoningID})
	a.reasoningID = ""
}

// sendCall sends a tool call under the ID of its event. The model's own ID for the call
// will not do, since it may repeat between agents.
func (t *translator) sendCall(a *agent, id eventhub.ID, e eventhub.ToolCalled) {
	callID := id.String()
	// A call belongs to a message: the text that led up to it, or else one of its own.
	parent := cmp.Or(a.textID, callID+"-message")
	t.closeMessages(a)
	t.calls = append(t.calls, id)
	t.agentByCause[id] = a

	arguments := t.received.trim(callID, e.Input.String())
	if arguments == "" {
		return // the client has the call, and on seeing it again would wait for another result
	}
	t.send(callEvent{header: t.agentHeader("TOOL_CALL_START", a), CallID: callID, Name: e.ToolName, Parent: parent})
	t.send(callEvent{header: t.agentHeader("TOOL_CALL_ARGS", a), CallID: callID, Delta: arguments})
	t.send(callEvent{header: t.agentHeader("TOOL_CALL_END", a), CallID: callID})
}

// sendResult sends the result of a call as a message, and takes the call out of t.calls.
// It ignores the result of a call that is not there.
func (t *translator) sendResult(a *agent, messageID string, call eventhub.ID, e eventhub.ToolResult) {
	i := slices.Index(t.calls, call)
	if i < 0 {
		return
	}
	t.calls = slices.Delete(t.calls, i, i+1)
	delete(t.agentByCause, call)
	t.closeMessages(a) // the tool may have published deltas of its own
	if t.received.has(messageID) {
		return
	}

	content, isText := stringOf(e.Output)
	if !isText {
		content = e.Output.String()
	}
	h := t.agentHeader("TOOL_CALL_RESULT", a)
	h.Metadata.Failed = e.IsError
	t.send(resultEvent{header: h, MessageID: messageID, CallID: call.String(), Role: roleTool, Content: content})
}

// failOpenCalls sends an error as the result of each call that has none.
func (t *translator) failOpenCalls() {
	for len(t.calls) > 0 {
		call := t.calls[0]
		result := eventhub.ToolResult{Output: eventhub.ValueOf("interrupted: the run has completed"), IsError: true}
		t.sendResult(t.agentByCause[call], call.String()+"-result", call, result)
	}
}
