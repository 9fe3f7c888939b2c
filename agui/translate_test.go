package agui_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/agui"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

var noted = eventhub.Define[*int]("note.taken")

func TestATapeBecomesOneRun(t *testing.T) {
	d := phases(writer(provider.Script(
		provider.Reply{Thinking: "Hm.", Text: "Wait.", Calls: []provider.ToolCall{provider.Call("search", query{"a"}), provider.Call("nothing", nil)}},
		provider.Reply{Deltas: []string{"x\n\ndata: y\r", "\u2028"}, Usage: provider.Usage{InputTokens: 10, OutputTokens: 20}},
	), search))
	d.Handlers = []workflow.Handler[doc]{workflow.On(func(_ eventhub.AgentCompleted, d doc) (doc, []eventhub.Event) {
		return d, []eventhub.Event{noted.New(nil)}
	})}
	n := newNode(t, d)
	got := n.run(ask("bees"))
	assert.Equal(t, []string{
		"RUN_STARTED", "STATE_SNAPSHOT", "STEP_STARTED a", "SUBAGENT_STARTED writer",
		"REASONING_START", "REASONING_MESSAGE_START", "REASONING_MESSAGE_CONTENT Hm.", "REASONING_MESSAGE_END", "REASONING_END",
		"TEXT_MESSAGE_START writer", "TEXT_MESSAGE_CONTENT Wait.", "TEXT_MESSAGE_END",
		"TOOL_CALL_START", `TOOL_CALL_ARGS {"topic":"a"}`, "TOOL_CALL_END", "TOOL_CALL_RESULT <a>",
		"TOOL_CALL_START", "TOOL_CALL_ARGS {}", "TOOL_CALL_END", `TOOL_CALL_RESULT there is no tool "nothing"; the tools are ["search"]`,
		"TEXT_MESSAGE_START writer", "TEXT_MESSAGE_CONTENT x\n\ndata: y", "TEXT_MESSAGE_CONTENT", "TEXT_MESSAGE_END",
		"SUBAGENT_FINISHED", "STATE_DELTA", "CUSTOM note.taken", "STEP_FINISHED a", "RUN_FINISHED success",
	}, got.outline())
	assert.Equal(t, []string{"x\n\ndata: y\r\u2028"}, got.result(t).Notes)
	assert.JSONEq(t, `{"failed":true}`, got.of("TOOL_CALL_RESULT")[1].Metadata.String())
	assert.JSONEq(t, `[{"inputTokens":11,"outputTokens":22,"totalTokens":33}]`, got.last().Usage.String())
	assert.Equal(t, []string{"thread", "run"}, []string{got.last().ThreadID, got.last().RunID})
	assert.Equal(t, workflow.Completed, n.info(got.session()).Status)
}

func TestEachAttemptIsASubagentAndAFailureEndsTheRun(t *testing.T) {
	got := newNode(t, phases(writer(provider.Script(
		provider.Reply{Text: "Half", Err: provider.ErrRateLimited}, provider.Reply{Thinking: "Hm", Err: errors.New("broken")},
	)))).run(ask("bees"))
	assert.Equal(t, []string{
		"SUBAGENT_STARTED writer", "TEXT_MESSAGE_START writer", "TEXT_MESSAGE_CONTENT Half", "TEXT_MESSAGE_END", "SUBAGENT_ERROR",
		"SUBAGENT_STARTED writer", "REASONING_START", "REASONING_MESSAGE_START", "REASONING_MESSAGE_CONTENT Hm",
		"REASONING_MESSAGE_END", "REASONING_END", "SUBAGENT_ERROR", "STEP_FINISHED a", "RUN_ERROR failed",
	}, got.outline()[3:])
	assert.JSONEq(t, `{"failed":true}`, got.of("TEXT_MESSAGE_END")[0].Metadata.String())
	assert.JSONEq(t, `{"willRetry":true}`, got.of("SUBAGENT_ERROR")[0].Metadata.String())
	assert.Contains(t, got.last().Message, "broken")
}

func TestACallThatTheRunsEndCutsShortGetsAResult(t *testing.T) {
	called := make(chan struct{})
	hang := workflow.NewTool("hang", "", func(ctx context.Context, _ struct{}) (string, error) {
		close(called)
		<-ctx.Done()
		return "", ctx.Err()
	})
	slow := writer(saying(provider.Reply{Calls: []provider.ToolCall{provider.Call("hang", nil)}}), hang)
	quick := writer(saying(provider.Reply{Text: "Done", Wait: called}))
	slow.Name, slow.ActivatesOn, quick.ActivatesOn = "slow", []string{"workflow:started"}, []string{"workflow:started"}
	got := newNode(t, definition{Agents: []workflow.AnyAgent[doc]{slow, quick}, Until: func(d doc) bool { return len(d.Notes) > 0 }}).run(ask("bees"))
	assert.Equal(t, []string{"Done"}, got.result(t).Notes)
	assert.Equal(t, []string{"TOOL_CALL_RESULT interrupted: the run has completed"}, got.of("TOOL_CALL_RESULT").outline())
}

func TestClientsOlderThanSubagentsAreSentNone(t *testing.T) {
	old := ask("bees")
	old.Version = ""
	got := newNode(t, phases(writer(saying(provider.Reply{Text: "Hi"})))).run(old)
	assert.Equal(t, []string{
		"RUN_STARTED", "STATE_SNAPSHOT", "STEP_STARTED a", "TEXT_MESSAGE_START writer", "TEXT_MESSAGE_CONTENT Hi", "TEXT_MESSAGE_END",
		"STATE_DELTA", "STEP_FINISHED a", "RUN_FINISHED success",
	}, got.outline())
	assert.Empty(t, got[3].SubagentRunID)
}

func TestANullStateIsASnapshotAndNoResult(t *testing.T) {
	d := workflow.Definition[string, *doc]{Phases: []workflow.Phase[*doc]{{Name: "a", Terminal: true}}}
	n := serve(t, newRuntime(t, eventhub.NewMemoryStore(), workflow.Config{}), d, agui.Config[string]{})
	s := n.open(ask("bees"))
	require.Equal(t, "success", s.all().last().Outcome.Type)
	assert.Contains(t, s.text.String(), `"snapshot":null`)
	assert.NotContains(t, s.text.String(), `"result"`)
}
