package main

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestStateIsRebuiltAtAnyPosition(t *testing.T) {
	s := newShell(t)
	publish(t.Context(), t, s.hub(), "run-1",
		eventhub.WorkflowStarted{Workflow: "count"},
		eventhub.StateUpdated{State: sample.JSON(`{"n":9007199254740993}`)},
		eventhub.StateUpdated{Patches: eventhub.ValueOf([]map[string]string{{"op": "add", "path": "/note", "value": hostile}})})
	assert.Equal(t, "null\n", s.ok("state", "run-1", "--at", "1"))
	assert.Equal(t, "{\n  \"n\": 9007199254740993\n}\n", s.ok("state", "run-1", "--at", "2"))
	assertHarmless(t, s.ok("state", "run-1"))
	last := decode[struct {
		Position int
		State    struct{ Note string }
	}](t, s.ok("state", "run-1", "--json"))[0]
	assert.Equal(t, 3, last.Position)
	assert.Equal(t, hostile, last.State.Note)

	assert.Contains(t, s.fails(exitNotFound, "state", "run-1", "--at", "4"), "its last is 3")
	s.fails(exitNotFound, "state", "run-2")
	s.fails(exitUsage, "state", "run-1", "--at", "0")
	s.ok("prune", "--keep", "1")
	assert.Contains(t, s.fails(exitFailure, "state", "run-1"), "retention has removed")
}

func TestServeOperatesTheRunsOfAnApplication(t *testing.T) {
	s := newShell(t)
	hub := s.hub()
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	require.NoError(t, err)
	defer runtime.Close(context.Background())
	review, err := workflow.New(runtime, workflow.Definition[string, string]{Name: "review", Phases: []workflow.Phase[string]{{
		Name: "ask", Terminal: true, Do: workflow.Approval[string]{
			Prompt: func(string) string { return "Ship it?" },
			Update: func(_ string, _ bool, comment string) string { return comment },
		},
	}}})
	require.NoError(t, err)
	_, err = review.Start(t.Context(), "draft", workflow.WithSession("run-1"))
	require.NoError(t, err)

	url, _ := s.serve()
	call := func(method, path, body string, want int) string {
		t.Helper()
		status, answer := request(t, method, url+"/api/v1"+path, body, "Content-Type", "application/json")
		require.Equal(t, want, status, answer)
		return answer
	}
	assert.Contains(t, call("GET", "/sessions/run-1/run", "", http.StatusOK), "Ship it?")
	assert.Contains(t, call("POST", "/sessions/run-1/fork", `{"sessionId":"run-2"}`, http.StatusCreated), `"paused"`)
	assert.Contains(t, call("POST", "/sessions/run-2/resume", "", http.StatusNotImplemented), "no workflow's code")
	call("POST", "/sessions", `{"workflow":"review"}`, http.StatusNotImplemented)
	call("GET", "/recordings", "", http.StatusOK)
	_, offered := request(t, "GET", url+"/page/features", "")
	assert.Contains(t, offered, `"pause":true,"resume":false`)

	assert.Contains(t, call("POST", "/sessions/run-1/pause", "", http.StatusOK), `"paused"`)
	call("POST", "/sessions/run-1/input", `{"approved":true,"value":"shipped"}`, http.StatusNoContent)
	_, err = review.Resume(t.Context(), "run-1")
	require.NoError(t, err)
	assert.Contains(t, call("GET", "/sessions/run-1/state", "", http.StatusOK), `"state":"shipped"`)
	assert.Equal(t, "\"shipped\"\n", s.ok("state", "run-1"))
}
