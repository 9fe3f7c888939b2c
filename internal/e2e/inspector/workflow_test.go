package inspector_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

type release struct {
	Version  string            `json:"version"`
	Areas    []string          `json:"areas"`
	Findings map[string]string `json:"findings"`
	Draft    string            `json:"draft"`
	Approved bool              `json:"approved"`
	Comment  string            `json:"comment,omitempty"`
	Channel  string            `json:"channel,omitempty"`
}

// script varies the workflow that writes release notes.
type script struct {
	// suffix ends what the models and tools say.
	suffix string
	// pace is the time that a word takes.
	pace time.Duration
	// writing holds the writer in the middle of its answer.
	writing chan struct{}
}

var findings = map[string]string{
	"storage": "Commits are batched, so writes are three times as fast.",
	"http":    "Streams now resume after a proxy drops them.",
	"cli":     "The new tail command follows a session.",
}

func (s *site) releaseNotes(sc script) *workflow.Workflow[string, release] {
	s.t.Helper()
	type plan struct {
		Areas []string `json:"areas"`
	}
	type search struct {
		Path string `json:"path"`
	}
	tags := workflow.NewTool("git_diff", "", func(context.Context, map[string]string) (map[string]int, error) {
		time.Sleep(12 * sc.pace)
		return map[string]int{"commits": 48, "files": 131}, nil
	})
	commits := workflow.NewTool("git_log", "", func(_ context.Context, in search) ([]string, error) {
		time.Sleep(time.Duration(4*len(in.Path)) * sc.pace)
		if in.Path == "cli" {
			return nil, errors.New(`no such path: "cli"` + sc.suffix)
		}
		return map[string][]string{"storage": {"Batch commits", "Index tenants" + sc.suffix}, "http": {"Resume streams"}, "cmd": {"Add tail"}}[in.Path], nil
	})
	planner := provider.ScriptFunc(func(r provider.Request) provider.Reply {
		if len(r.Messages) == 1 {
			return provider.Reply{Delay: sc.pace, Thinking: "I should see what changed since the last tag before I split up the work." + sc.suffix,
				Calls: []provider.ToolCall{provider.Call("git_diff", map[string]string{"from": "v2.3.0"})}}
		}
		return provider.Reply{Delay: sc.pace, Text: `{"areas": ["storage", "http", "cli"]}`, Usage: provider.Usage{InputTokens: 812, OutputTokens: 64}}
	})
	researcher := provider.ScriptFunc(func(r provider.Request) provider.Reply {
		area := r.Messages[0].Text()
		switch {
		case len(r.Messages) == 1:
			return provider.Reply{Calls: []provider.ToolCall{provider.Call("git_log", search{area})}}
		case len(r.Messages) == 3 && area == "cli":
			return provider.Reply{Calls: []provider.ToolCall{provider.Call("git_log", search{"cmd"})}}
		}
		return provider.Reply{Delay: 2 * sc.pace, Text: findings[area], Usage: provider.Usage{InputTokens: int64(900 + 71*len(area)), OutputTokens: 58}}
	})
	var drafts atomic.Int32
	writer := provider.ScriptFunc(func(provider.Request) provider.Reply {
		if drafts.Add(1) == 1 {
			return provider.Reply{Delay: 4 * sc.pace, Thinking: "Lead with the speed.", Err: provider.ErrRateLimited}
		}
		return provider.Reply{Delay: 2 * sc.pace, Wait: sc.writing, Usage: provider.Usage{InputTokens: 1490, OutputTokens: 212},
			Text: "Version 2.4 writes three times as fast, resumes streams that a proxy has dropped, and adds a tail command." + sc.suffix}
	})
	notes, err := workflow.New(s.rt, workflow.Definition[string, release]{
		Name: "release-notes",
		Init: func(version string) release {
			return release{Version: version, Areas: []string{}, Findings: map[string]string{}}
		},
		Phases: []workflow.Phase[release]{
			{Name: "plan", Next: "research", Do: workflow.Agent[release, plan]{
				Name: "planner", Provider: planner, Tools: []workflow.Tool{tags},
				Prompt: func(r release) string { return r.Version },
				Update: func(r release, p plan) release { r.Areas = p.Areas; return r },
			}},
			{Name: "research", Next: "write", Do: workflow.ForEach[release, string, string]{
				Agent:  workflow.Agent[release, string]{Name: "reader", Provider: researcher, Tools: []workflow.Tool{commits}},
				Items:  func(r release) []string { return r.Areas },
				Prompt: func(_ release, area string) string { return area },
				Update: func(r release, area, found string) release { r.Findings[area] = found; return r },
			}},
			{Name: "write", Next: "review", Do: workflow.Agent[release, string]{
				Name: "writer", Provider: writer, RetryDelay: max(6*sc.pace, time.Millisecond),
				Prompt: func(r release) string { return strings.Join(r.Areas, ", ") },
				Update: func(r release, draft string) release { r.Draft = draft; return r },
			}},
			{Name: "review", Next: "publish", Do: workflow.Approval[release]{
				Prompt: func(r release) string {
					return fmt.Sprintf("Publish the release notes for %s?%s", r.Version, sc.suffix)
				},
				Update: func(r release, approved bool, comment string) release {
					r.Approved, r.Comment = approved, comment
					return r
				},
			}},
			{Name: "publish", Terminal: true, Do: workflow.Choice[release]{
				Prompt:  func(release) string { return "Where should they go?" },
				Options: func(release) []string { return []string{"blog" + sc.suffix, "newsletter"} },
				Update:  func(r release, channel string) release { r.Channel = channel; return r },
			}},
		},
	})
	require.NoError(s.t, err)
	return notes
}

func (s *site) start(ctx context.Context, notes *workflow.Workflow[string, release], session, version string) {
	s.t.Helper()
	_, err := notes.Start(ctx, version, workflow.WithSession(session))
	require.NoError(s.t, err)
}
