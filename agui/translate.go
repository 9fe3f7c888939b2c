package agui

import (
	"cmp"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
)

// translator turns a stretch of a tape into one run of the protocol, in which all
// that is opened is closed. The IDs that it gives are those of the tape's events,
// so they are unique in a thread, and the same when a request is repeated.
type translator struct {
	request *request
	send    func(event)
	had     had
	now     int64 // the time of the event at hand

	step   string
	agents []*agent               // at work, oldest first
	owner  map[eventhub.ID]*agent // by the event of each attempt and of each open call
	calls  []eventhub.ID          // without a result, oldest first
	usage  tokens
}

// agent is one activation, through all its attempts. Each attempt is a subagent.
type agent struct {
	name     string
	subagent string // empty for clients older than 1.0
	// The messages that are open, if any.
	text, reasoning string
}

func newTranslator(r *request, send func(event)) *translator {
	return &translator{request: r, send: send, had: newHad(r.Messages), owner: map[eventhub.ID]*agent{}}
}

func (t *translator) header(kind string, of *agent) header {
	h := header{Type: kind, Timestamp: t.now}
	if of != nil {
		h.Subagent = of.subagent
	}
	return h
}

func (t *translator) add(env eventhub.Envelope) {
	t.now = env.Time.UnixMilli()
	of := t.owner[env.CausedBy]
	switch e := env.Event.(type) {
	case eventhub.PhaseEntered:
		t.setStep(e.Phase)
	case eventhub.PhaseExited:
		t.setStep("")
	case eventhub.StateUpdated:
		if !e.State.IsZero() || e.Patches.IsZero() {
			t.snapshot(e.State)
		} else {
			t.send(patchEvent{t.header("STATE_DELTA", nil), e.Patches})
		}
	case eventhub.AgentStarted:
		t.startAgent(env, e)
	case eventhub.Custom:
		if !isRuntimes(e.Name) {
			t.send(customEvent{t.header("CUSTOM", nil), e.Name, e.Data})
		}
	default:
		if slices.Contains(t.agents, of) {
			t.addOfAgent(of, env)
		}
	}
}

// isRuntimes reports whether a Custom event is the runtime's bookkeeping.
func isRuntimes(name string) bool {
	return strings.HasPrefix(name, "agent:") || strings.HasPrefix(name, "input:") || strings.HasPrefix(name, "workflow:")
}

func (t *translator) addOfAgent(a *agent, env eventhub.Envelope) {
	switch e := env.Event.(type) {
	case eventhub.TextDelta:
		t.text(a, env.ID, e.Delta)
	case eventhub.ThinkingDelta:
		t.reason(a, env.ID, e.Delta)
	case eventhub.ToolCalled:
		t.call(a, env.ID, e)
	case eventhub.ToolResult:
		t.result(a, env.ID.String(), env.CausedBy, e)
	case eventhub.AgentCompleted:
		t.usage.Input += e.Usage.InputTokens
		t.usage.Output += e.Usage.OutputTokens
		t.endAgent(a, false, subagentEvent{header: t.header("SUBAGENT_FINISHED", a), Result: e.Output})
	case eventhub.AgentFailed:
		t.failAgent(a, e)
	default:
	}
}

func (t *translator) snapshot(state eventhub.Value) {
	t.send(snapshotEvent{t.header("STATE_SNAPSHOT", nil), state})
}

func (t *translator) setStep(name string) {
	if t.step != "" {
		t.send(stepEvent{t.header("STEP_FINISHED", nil), t.step})
	}
	if t.step = name; name != "" {
		t.send(stepEvent{t.header("STEP_STARTED", nil), name})
	}
}

func (t *translator) startAgent(env eventhub.Envelope, e eventhub.AgentStarted) {
	a := t.owner[env.CausedBy]
	if e.Attempt <= 1 || a == nil || slices.Contains(t.agents, a) {
		a = &agent{name: e.Agent}
	}
	t.agents, t.owner[env.ID] = append(t.agents, a), a
	if t.request.ProtocolVersion != "" {
		a.subagent = env.ID.String()
		t.send(subagentEvent{header: t.header("SUBAGENT_STARTED", a), Name: a.name})
	}
}

func (t *translator) failAgent(a *agent, e eventhub.AgentFailed) {
	h := t.header("SUBAGENT_ERROR", a)
	h.Metadata.WillRetry = e.WillRetry
	t.endAgent(a, true, errorEvent{header: h, Message: e.Error})
}

func (t *translator) endAgent(a *agent, failed bool, last event) {
	t.endReasoning(a)
	t.endText(a, failed)
	t.agents = slices.DeleteFunc(t.agents, func(other *agent) bool { return other == a })
	if a.subagent != "" {
		t.send(last)
	}
}

func (t *translator) text(a *agent, id eventhub.ID, delta string) {
	if t.endReasoning(a); a.text == "" {
		a.text = id.String()
		t.send(messageEvent{header: t.header("TEXT_MESSAGE_START", a), MessageID: a.text, Role: roleAssistant, Name: a.name})
	}
	if delta = t.had.rest(a.text, delta); delta != "" {
		t.send(messageEvent{header: t.header("TEXT_MESSAGE_CONTENT", a), MessageID: a.text, Delta: delta})
	}
}

func (t *translator) endText(a *agent, failed bool) {
	if a.text != "" {
		h := t.header("TEXT_MESSAGE_END", a)
		h.Metadata.Failed = failed
		t.send(messageEvent{header: h, MessageID: a.text})
		a.text = ""
	}
}

func (t *translator) reason(a *agent, id eventhub.ID, delta string) {
	if t.endText(a, false); a.reasoning == "" {
		a.reasoning = id.String()
		t.send(messageEvent{header: t.header("REASONING_START", a), MessageID: a.reasoning})
		t.send(messageEvent{header: t.header("REASONING_MESSAGE_START", a), MessageID: a.reasoning, Role: roleReasoning})
	}
	if delta = t.had.rest(a.reasoning, delta); delta != "" {
		t.send(messageEvent{header: t.header("REASONING_MESSAGE_CONTENT", a), MessageID: a.reasoning, Delta: delta})
	}
}

func (t *translator) endReasoning(a *agent) {
	if a.reasoning != "" {
		t.send(messageEvent{header: t.header("REASONING_MESSAGE_END", a), MessageID: a.reasoning})
		t.send(messageEvent{header: t.header("REASONING_END", a), MessageID: a.reasoning})
		a.reasoning = ""
	}
}

// call does not use the model's ID for the call, which may repeat between agents.
func (t *translator) call(a *agent, id eventhub.ID, e eventhub.ToolCalled) {
	callID := id.String()
	parent := cmp.Or(a.text, callID+"-message")
	t.endReasoning(a)
	t.endText(a, false)
	t.calls, t.owner[id] = append(t.calls, id), a
	arguments := t.had.rest(callID, e.Input.String())
	if arguments == "" {
		return // a client that saw it again would wait for its result again
	}
	t.send(callEvent{header: t.header("TOOL_CALL_START", a), CallID: callID, Name: e.ToolName, Parent: parent})
	t.send(callEvent{header: t.header("TOOL_CALL_ARGS", a), CallID: callID, Delta: arguments})
	t.send(callEvent{header: t.header("TOOL_CALL_END", a), CallID: callID})
}

func (t *translator) result(a *agent, messageID string, call eventhub.ID, e eventhub.ToolResult) {
	i := slices.Index(t.calls, call)
	if i < 0 {
		return
	}
	t.calls = slices.Delete(t.calls, i, i+1)
	delete(t.owner, call)
	t.endReasoning(a) // a tool may publish deltas of its own
	t.endText(a, false)
	if t.had.has(messageID) {
		return
	}
	content, isText := stringOf(e.Output)
	if !isText {
		content = e.Output.String()
	}
	h := t.header("TOOL_CALL_RESULT", a)
	h.Metadata.Failed = e.IsError
	t.send(resultEvent{h, messageID, call.String(), roleTool, content})
}

func (t *translator) run(kind string) runEvent {
	return runEvent{header: t.header(kind, nil), ThreadID: t.request.ThreadID, RunID: t.request.RunID}
}

func (t *translator) begin(session string) {
	started := t.run("RUN_STARTED")
	started.Version, started.Metadata.Session = protocolVersion, session
	t.send(started)
}

func (t *translator) finish(how outcome, result eventhub.Value) {
	for len(t.agents) > 0 {
		t.failAgent(t.agents[0], eventhub.AgentFailed{Error: "interrupted: the run has stopped"})
	}
	// After a success, clients take a call without a result for one that they are to run.
	for how.Type == "success" && len(t.calls) > 0 {
		call, cut := t.calls[0], eventhub.ToolResult{Output: eventhub.ValueOf("interrupted: the run has completed"), IsError: true}
		t.result(t.owner[call], call.String()+"-result", call, cut)
	}
	t.setStep("")
	finished := t.run("RUN_FINISHED")
	finished.Outcome, finished.Result, finished.Usage = how, result, t.tokens()
	t.send(finished)
}

// fail closes nothing, since an error ends all that is open.
func (t *translator) fail(code, message string) {
	t.send(errorEvent{t.header("RUN_ERROR", nil), message, code, t.tokens()})
}

func (t *translator) tokens() []tokens {
	if t.usage.Total = t.usage.Input + t.usage.Output; t.usage.Total == 0 {
		return nil
	}
	return []tokens{t.usage}
}
