package agui

import (
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
)

// translator turns a stretch of a tape into one run of the protocol. This file has the
// run, its steps and its state, and subagent.go has what agents do.
//
// The protocol wants every step, subagent and message that was opened to be closed before
// RUN_FINISHED, so the translator keeps track of the open ones. The IDs that it gives out
// are those of the tape's events. They are therefore unique in a thread, and the same when
// a request is repeated.
type translator struct {
	request  *request
	send     func(event)
	received receivedText

	timestamp int64      // the time of the event that was translated last, in Unix milliseconds
	usage     tokenUsage // of the agents that have completed

	step   string        // the open step, or empty
	agents []*agent      // those with an attempt under way, oldest first
	calls  []eventhub.ID // the tool calls that have no result yet, oldest first
	// agentByCause finds the agent that an event belongs to, by the event's cause. Its
	// keys are the AgentStarted event of each attempt, and the members of calls.
	agentByCause map[eventhub.ID]*agent
}

func newTranslator(r *request, send func(event)) *translator {
	return &translator{
		request:      r,
		send:         send,
		received:     newReceivedText(r.Messages),
		agentByCause: map[eventhub.ID]*agent{},
	}
}

// header returns the header of an event that belongs to no agent.
func (t *translator) header(kind string) header {
	return header{Type: kind, Timestamp: t.timestamp}
}

// translate sends the protocol's events for the tape's next event. There may be none.
func (t *translator) translate(env eventhub.Envelope) {
	t.timestamp = env.Time.UnixMilli()
	switch e := env.Event.(type) {
	case eventhub.PhaseEntered:
		t.setStep(e.Phase)
	case eventhub.PhaseExited:
		t.setStep("")
	case eventhub.StateUpdated:
		onlyPatches := e.State.IsZero() && !e.Patches.IsZero()
		if onlyPatches {
			t.send(patchEvent{header: t.header("STATE_DELTA"), Delta: e.Patches})
		} else {
			t.sendSnapshot(e.State)
		}
	case eventhub.AgentStarted:
		t.startAgent(env, e)
	case eventhub.Custom:
		if !isRuntimeEvent(e.Name) {
			t.send(customEvent{header: t.header("CUSTOM"), Name: e.Name, Value: e.Data})
		}
	default:
		// The remaining events are shown only as part of an attempt that is under way.
		if a := t.agentByCause[env.CausedBy]; t.isActive(a) {
			t.translateAgentEvent(a, env)
		}
	}
}

// isRuntimeEvent reports whether a Custom event is the bookkeeping of the workflow
// runtime, as opposed to one of the application's events.
func isRuntimeEvent(name string) bool {
	return strings.HasPrefix(name, "agent:") ||
		strings.HasPrefix(name, "input:") ||
		strings.HasPrefix(name, "workflow:")
}

// isActive reports whether an agent has an attempt under way. It is false for nil.
func (t *translator) isActive(a *agent) bool { return slices.Contains(t.agents, a) }

func (t *translator) sendSnapshot(state eventhub.Value) {
	t.send(snapshotEvent{header: t.header("STATE_SNAPSHOT"), Snapshot: state})
}

// setStep closes the open step, if there is one, and opens another unless name is empty.
func (t *translator) setStep(name string) {
	if t.step != "" {
		t.send(stepEvent{header: t.header("STEP_FINISHED"), Name: t.step})
	}
	t.step = name
	if name != "" {
		t.send(stepEvent{header: t.header("STEP_STARTED"), Name: name})
	}
}

func (t *translator) newRunEvent(kind string) runEvent {
	return runEvent{header: t.header(kind), ThreadID: t.request.ThreadID, RunID: t.request.RunID}
}

// beginRun sends RUN_STARTED, which tells the client the run's session.
func (t *translator) beginRun(session string) {
	started := t.newRunEvent("RUN_STARTED")
	started.Version = protocolVersion
	started.Metadata.Session = session
	t.send(started)
}

// finishRun closes all that is open, and sends RUN_FINISHED.
func (t *translator) finishRun(how outcome, result eventhub.Value) {
	for len(t.agents) > 0 {
		t.failAgent(t.agents[0], eventhub.AgentFailed{Error: "interrupted: the run has stopped"})
	}
	// After a success, clients take a call without a result for one that they are to run.
	if how.Type == outcomeSuccess {
		t.failOpenCalls()
	}
	t.setStep("")

	finished := t.newRunEvent("RUN_FINISHED")
	finished.Outcome = how
	finished.Result = result
	finished.Usage = t.totalUsage()
	t.send(finished)
}

// failRun sends RUN_ERROR. It closes nothing, since that event ends all that is open.
func (t *translator) failRun(code, message string) {
	t.send(errorEvent{header: t.header("RUN_ERROR"), Message: message, Code: code, Usage: t.totalUsage()})
}

// totalUsage returns the usage as the list that the protocol wants, or nil if there is none.
func (t *translator) totalUsage() []tokenUsage {
	usage := t.usage
	usage.Total = usage.Input + usage.Output
	if usage.Total == 0 {
		return nil
	}
	return []tokenUsage{usage}
}
