// Package sample has events for tests.
package sample

import (
	"encoding/json"

	"github.com/eventhub-go/eventhub"
)

// JSON returns text, which is JSON, as a Value.
func JSON(text string) eventhub.Value { return eventhub.ValueOf(json.RawMessage(text)) }

// Delta returns a text delta.
func Delta(text string) eventhub.TextDelta { return eventhub.TextDelta{Agent: "bot", Delta: text} }

// Named returns an application event with no payload.
func Named(name string) eventhub.Custom { return eventhub.Custom{Name: name} }

// EachType returns one event of each type, with every field set.
func EachType() []eventhub.Event {
	return []eventhub.Event{
		eventhub.WorkflowStarted{SessionID: "run", Workflow: "plan", Input: JSON(`{"goal":"go"}`)},
		eventhub.PhaseEntered{Phase: "draft", FromPhase: "start"},
		eventhub.AgentStarted{Agent: "bot", Phase: "draft", Context: JSON(`[1]`), Attempt: 2},
		eventhub.ThinkingDelta{Agent: "bot", Delta: "hm"},
		eventhub.TextDelta{Agent: "bot", Delta: "Hi"},
		eventhub.ToolCalled{Agent: "bot", ToolID: "t1", ToolName: "search", Input: JSON(`{"q":"x"}`)},
		eventhub.ToolResult{Agent: "bot", ToolID: "t1", Output: JSON(`"none"`), IsError: true},
		eventhub.AgentFailed{Agent: "bot", Error: "busy", WillRetry: true},
		eventhub.AgentCompleted{
			Agent:      "bot",
			Output:     JSON(`"Hi"`),
			DurationMs: 12,
			Usage:      eventhub.Usage{InputTokens: 3, OutputTokens: 4},
		},
		eventhub.StateUpdated{
			State:          JSON(`{"n":1}`),
			Patches:        JSON(`[{"op":"add","path":"/n","value":1}]`),
			InversePatches: JSON(`[{"op":"remove","path":"/n"}]`),
		},
		eventhub.InputRequested{ID: "q1", Prompt: "Which?", Type: eventhub.InputChoice, Options: []string{"a", "b"}},
		eventhub.WorkflowPaused{SessionID: "run"},
		eventhub.InputReceived{ID: "q1", Value: "a", Approved: new(false)},
		eventhub.WorkflowResumed{SessionID: "run"},
		eventhub.PhaseExited{Phase: "draft", Reason: eventhub.ExitTerminal},
		eventhub.WorkflowFailed{SessionID: "run", Error: "stopped", Canceled: true},
		eventhub.WorkflowCompleted{SessionID: "run", FinalState: JSON(`{"n":1}`), ExitPhase: "draft"},
		eventhub.Custom{Name: "task.created", Data: JSON(`{"title":"Tea"}`)},
	}
}

// Awkward returns events that a careless encoder or database would change.
func Awkward() []eventhub.Event {
	return []eventhub.Event{
		// This JSON changes if it is decoded and encoded again, or kept as Postgres's jsonb.
		eventhub.Custom{
			Name: "odd.json",
			Data: JSON(`{"z":9007199254740993,"nul":"\u0000","half":"\ud83d","a":1.50,"a":1e400,"<":"\u00e9"}`),
		},
		// This name and this text need escaping in SQL, in an event stream or in HTML.
		eventhub.Custom{Name: "ödd näme '; --"},
		Delta("nul \x00, line\r\n\nid: 1, \u2028 <b>'\"\\"),
		// Neither of these is valid UTF-8 without the other.
		Delta("half a character: \xf0\x9f"),
		Delta("\x98\x80 the other half"),
		// These leave their optional fields unset.
		eventhub.WorkflowStarted{},
		eventhub.InputReceived{ID: "q2"},
		eventhub.StateUpdated{},
	}
}
