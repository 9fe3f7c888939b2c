package inspector_test

import (
	"fmt"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/e2e/internal/browser"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestWalkTheRecordedTape(t *testing.T) {
	t.Parallel()
	file, err := os.Open(testenv.Shared(t, "tapes/agent-runs.jsonl"))
	require.NoError(t, err)
	defer file.Close()
	type said struct {
		events         int
		text, thinking string
		tools          []string
	}
	var tape []eventhub.Envelope
	sessions := map[string]said{}
	for env, err := range eventhub.NewReader(file).All() {
		require.NoError(t, err)
		want := sessions[env.Session]
		switch want.events++; e := env.Event.(type) {
		case eventhub.TextDelta:
			want.text += e.Delta
		case eventhub.ThinkingDelta:
			want.thinking += e.Delta
		case eventhub.ToolCalled:
			want.tools = append(want.tools, e.ToolName)
		default:
		}
		tape, sessions[env.Session] = append(tape, env), want
	}
	s := newSite(t)
	_, err = s.hub.CommitAll(t.Context(), tape)
	require.NoError(t, err)

	p := s.open(s.everything())
	p.Await(fmt.Sprintf(`document.querySelectorAll("a.session").length === %d`, len(sessions)))
	for id, want := range sessions {
		p.Click(fmt.Sprintf("a.session[title=%q]", id))
		p.loaded(id)
		p.sees("#heading", "completed", fmt.Sprintf("%d events", want.events))
		assert.ElementsMatch(t, want.tools, p.texts(".row[data-kind=tool][data-status='no result'] b"), id)
		for kind, text := range map[string]string{"text": want.text, "thinking": want.thinking} {
			if assert.Len(t, p.texts(".row[data-kind="+kind+"]"), min(len(text), 1), "%s of %s", kind, id); text != "" {
				p.Click(".row[data-kind=" + kind + "]")
				p.Await(query("#details .prose") + "?.textContent === " + quote(text))
			}
		}
	}

	p.Press("sthinking-tool-turn1\r")
	p.loaded("anthropic-03-thinking-tool-turn1")
	assert.Len(t, p.texts("a.session"), 1)
	assert.Contains(t, browser.Eval[string](p.Page, query("canvas")+".ariaLabel"), "1 phase, 1 agent and 1 tool call")
	p.Press("/florence weather" + kb.Enter)
	p.sees(selectedRow + "[data-kind=thinking]")
	p.Press(kb.End)
	p.sees("#details", "weather", `location: "Florence, Italy"`, "names no cause")
	p.Press("]")
	p.sees("#state-body", "Final state", `stop: "tool_use"`)
}

func TestWalkALiveRunWithMarkupEverywhere(t *testing.T) {
	t.Parallel()
	s, sc := newSite(t), script{suffix: markup, writing: make(chan struct{})}
	id := "a/b?c#d&e=%41 " + markup
	p := s.open(s.everything())
	p.session(id)
	p.sees("#no-rows", "no such session yet")
	noMarkup := func() {
		t.Helper()
		assert.Empty(t, p.texts(".planted"))
	}

	s.start(t.Context(), s.releaseNotes(sc), id, "2.4"+markup)
	p.sees(".row[data-status=streaming]", "writer", "Version 2.4 writes", markup)
	p.sees(".row[data-kind=agent][data-status=failed]", "writer", "rate limited")
	p.sees(".row[data-kind=agent][data-status=running]", "writer", "attempt 2")
	p.sees("#heading", "running", "release-notes")
	noMarkup()

	p.Click("#pause")
	p.sees("#heading .pill", "paused")
	p.lacks(".row[data-status=streaming]")
	close(sc.writing)
	p.Click("#resume")
	p.sees(".question", "Publish the release notes", markup)
	p.sees("#waiting a.session", id)

	// A call is paired with its result, among those of parallel agents.
	p.Click("#kinds label:has([value=tools])")
	p.sees(".row", "reader[0]", `git_log{path: "storage"}`, "Batch commits")
	p.sees(".row", "reader[2]", `{path: "cmd"}`, "Add tail")
	p.lacks(".row:not([data-kind=tool])")
	p.Click(".row[data-status=failed]")
	p.sees("#details", `no such path: "cli"`+markup)
	p.Click("#causes li:last-child button")
	p.sees("#causes", "workflow:started")
	assert.Equal(t, strings.Fields("tool:called agent:started phase:entered phase:exited agent:completed agent:started phase:entered workflow:started"), p.texts("#causes .mono"))
	noMarkup()
	p.Click("#kinds label:has([value=all])")
	p.Press("c")
	p.sees(selectedRow+"[data-kind=agent]", "reader[2]")
	p.sees("#effects", "tool:called", "text:delta")

	// The spans that are still open reach the right edge, and fill the axis once that part is zoomed into.
	box := p.spans()
	p.Drag(box.Right, box.Bottom, box.Right, box.Bottom)
	p.sees(selectedRow+"[data-kind=question]", "waiting")
	p.sees("#details", "Prompt", markup)
	p.Drag(box.Right-30, box.Top, box.Right, box.Top)
	p.Drag(box.Left, box.Top, box.Left, box.Top)
	p.sees(selectedRow+"[data-kind=phase]", "review")

	p.Press("a" + "ship it " + markup + "\t\t\r")
	p.sees(".question", "Where should they go?")
	p.Click(".question .option")
	p.sees("#heading .pill", "completed")
	p.lacks(".question")
	p.lacks("#waiting")
	state, err := workflow.StateAt(t.Context(), s.hub, id, 0)
	require.NoError(t, err)
	var final release
	require.NoError(t, state.Decode(&final))
	assert.Equal(t, []any{true, "ship it " + markup, "blog" + markup}, []any{final.Approved, final.Comment, final.Channel})

	p.Click("#tab-state")
	p.Type("#slider", kb.End)
	p.sees("#state-body", "Final state", "no change")
	p.Press(kb.ArrowLeft + kb.ArrowLeft)
	p.sees("#state-body ins", "approved: true")
	p.sees("#state-body .tally", "+2−1")
	assert.Equal(t, []string{"approved: false"}, p.texts("#state-body del"))
	assert.Equal(t, []string{"approved: true", `comment: "ship it \` + markup + `"`}, p.texts("#state-body ins"))
	p.sees(selectedRow, "/approved = true")
	noMarkup()

	// The address names the selection.
	p.Await(`new URLSearchParams(location.hash).get("at") == ` + query(selectedRow) + `.row.events[0].position`)
	p.Click("#state-body .fork")
	p.sees("#heading", "paused", "forked from "+id)
	p.Click("#heading li a")
	p.loaded(id)
	p.sees(selectedRow, "/approved = true")
	noMarkup()

	for _, address := range p.Requests() {
		parsed, err := url.Parse(address)
		require.NoError(t, err)
		assert.True(t, strings.HasPrefix(parsed.Path, prefix), address)
	}
}
