package agui_test

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/agui"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestMain(m *testing.M) { leaks.Main(withDriver{m}) }

const cancelled = "cancelled"

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		require.NoError(t, err)
		return value
	}
}

// doc is the state of the tests' workflows.
type doc struct {
	Prompt string         `json:"prompt"`
	Notes  []string       `json:"notes,omitempty"`
	Counts map[string]int `json:"counts,omitempty"`
}

func (d doc) note(text string) doc {
	d.Notes = append(d.Notes, text)
	return d
}

type (
	definition = workflow.Definition[string, doc]
	config     = agui.Config[string]
)

func writer(model provider.Provider, tools ...workflow.Tool) workflow.Agent[doc, string] {
	return workflow.Agent[doc, string]{
		Name: "writer", Provider: model, Tools: tools, RetryDelay: 1,
		Prompt: func(d doc) string { return d.Prompt }, Update: doc.note,
	}
}

func saying(reply provider.Reply) *provider.Scripted {
	return provider.ScriptFunc(func(provider.Request) provider.Reply { return reply })
}

var approval = workflow.Approval[doc]{
	Prompt: func(d doc) string { return "Publish " + d.Prompt + "?" },
	Update: func(d doc, approved bool, comment string) doc {
		return d.note(map[bool]string{true: "yes", false: "no"}[approved] + comment)
	},
}

// phases runs steps one after another, in phases named a, b, c and so on.
func phases(steps ...workflow.Step[doc]) (d definition) {
	for i, step := range steps {
		phase := workflow.Phase[doc]{Name: string(rune('a' + i)), Do: step, Terminal: i == len(steps)-1}
		if !phase.Terminal {
			phase.Next = string(rune('b' + i))
		}
		d.Phases = append(d.Phases, phase)
	}
	return d
}

// node is one process's hub, runtime and server.
type node struct {
	t       *testing.T
	hub     *eventhub.Hub
	rt      *workflow.Runtime
	handler *agui.Handler
	server  *httptest.Server
	// served gets a value as each request's handler returns.
	served chan struct{}
}

func byHeader(r *http.Request, _ httpapi.Action) (httpapi.Grant, error) {
	return httpapi.Grant{Tenant: r.Header.Get("Tenant"), Unconfined: true}, nil
}

func newRuntime(t *testing.T, store eventhub.Store, config workflow.Config) *workflow.Runtime {
	t.Helper()
	hub := eventhub.New(eventhub.Config{Store: store, Logger: slog.New(slog.DiscardHandler)})
	config.Mode = provider.Live
	rt := must(workflow.NewRuntime(hub, config))(t)
	t.Cleanup(func() {
		assert.NoError(t, rt.Close(context.Background()))
		assert.NoError(t, hub.Close(context.Background()))
	})
	return rt
}

func serve[I, S any](t *testing.T, rt *workflow.Runtime, d workflow.Definition[I, S], config agui.Config[I]) *node {
	t.Helper()
	if d.Name = cmp.Or(d.Name, "test"); config.Authorize == nil {
		config.Authorize = byHeader
	}
	n := &node{t: t, hub: rt.Hub(), rt: rt, served: make(chan struct{}, 1000)}
	n.handler = must(agui.New(must(workflow.New(rt, d))(t), config))(t)
	n.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n.handler.ServeHTTP(w, r)
		n.served <- struct{}{}
	}))
	t.Cleanup(func() {
		n.handler.Close()
		n.server.Close()
	})
	return n
}

func nodeOn(t *testing.T, store eventhub.Store, d definition, config config) *node {
	t.Helper()
	d.Init = func(prompt string) doc { return doc{Prompt: prompt} }
	return serve(t, newRuntime(t, store, workflow.Config{}), d, config)
}

func newNode(t *testing.T, d definition) *node {
	t.Helper()
	return nodeOn(t, eventhub.NewMemoryStore(), d, config{})
}

func (n *node) serveRuns() {
	done := make(chan error)
	go func() { done <- n.rt.Serve(n.t.Context()) }()
	n.t.Cleanup(func() { assert.NoError(n.t, <-done) })
}

func (n *node) info(session string) workflow.Info {
	n.t.Helper()
	return must(n.rt.Info(n.t.Context(), session))(n.t)
}

// await waits until a session has a stored event of that name.
func (n *node) await(session, name string) {
	n.t.Helper()
	for _, err := range n.hub.Follow(n.t.Context(), eventhub.Filter{Session: session, Names: []string{name}}, eventhub.Cursor{}) {
		require.NoError(n.t, err)
		return
	}
}

func (n *node) sessions() (count int) {
	n.t.Helper()
	for _, err := range n.hub.Sessions(n.t.Context(), eventhub.SessionQuery{}) {
		require.NoError(n.t, err)
		count++
	}
	return count
}

// request is a RunAgentInput.
type request struct {
	agui.Input
	Version string  `json:"protocolVersion,omitempty"`
	Resume  []entry `json:"resume,omitempty"`
	tenant  string
}

type entry struct {
	ID      string          `json:"interruptId"`
	Status  string          `json:"status"`
	Payload json.RawMessage `json:"payload,omitempty"`
}

func resolve(i interrupt, payload string) entry {
	return entry{i.ID, "resolved", json.RawMessage(payload)}
}

func cancel(i interrupt) entry { return entry{ID: i.ID, Status: cancelled} }

func message(id, role, text string) agui.Message {
	return agui.Message{ID: id, Role: role, Content: eventhub.ValueOf(text)}
}

func ask(prompt string) request {
	return request{Input: agui.Input{ThreadID: "thread", RunID: "run", Messages: []agui.Message{message("m1", "user", prompt)}}, Version: "1.0"}
}

// resuming returns the thread's next request.
func (r request) resuming(entries ...entry) request {
	r.RunID, r.Resume = r.RunID+"+", entries
	return r
}

type event struct {
	Type, StepName, Name, Message, Code      string
	ThreadID, RunID, SubagentRunID           string
	MessageID, ToolCallID, Content           string
	Delta, Snapshot, Result, Value, Metadata eventhub.Value
	Usage                                    eventhub.Value
	Outcome                                  struct {
		Type       string
		Interrupts []interrupt
	}
}

type interrupt struct {
	ID, Reason, Message      string
	ResponseSchema, Metadata eventhub.Value
}

type events []event

func (list events) last() event { return list[len(list)-1] }

func (list events) of(kind string) events {
	return slices.DeleteFunc(slices.Clone(list), func(e event) bool { return e.Type != kind })
}

func (list events) session() string {
	var metadata struct{ SessionID string }
	_ = list[0].Metadata.Decode(&metadata)
	return metadata.SessionID
}

// interrupt returns the only one that the run has ended with.
func (list events) interrupt(t *testing.T) interrupt {
	t.Helper()
	require.Len(t, list.last().Outcome.Interrupts, 1, list.outline())
	return list.last().Outcome.Interrupts[0]
}

// outline has a line for each event: its type, and what sets it apart.
func (list events) outline() (lines []string) {
	for _, e := range list {
		var delta string
		_ = e.Delta.Decode(&delta)
		lines = append(lines, strings.TrimSpace(e.Type+" "+cmp.Or(e.StepName, e.Name, delta, e.Content, e.Code, e.Outcome.Type)))
	}
	return lines
}

func (list events) result(t *testing.T) (d doc) {
	t.Helper()
	require.Equal(t, "success", list.last().Outcome.Type, "%+v", list.last())
	require.NoError(t, list.last().Result.Decode(&d))
	return d
}

func (n *node) send(method, path, body string, header http.Header) *http.Response {
	n.t.Helper()
	r := must(http.NewRequestWithContext(n.t.Context(), method, n.server.URL+path, strings.NewReader(body)))(n.t)
	r.Header.Set("Content-Type", "application/json")
	for name := range header {
		r.Header.Set(name, header.Get(name))
	}
	return must(n.server.Client().Do(r))(n.t)
}

// stream is a response that is being read.
type stream struct {
	t *testing.T
	io.Closer
	lines *bufio.Reader
	text  strings.Builder
	seen  events
}

func (n *node) open(r request) *stream {
	n.t.Helper()
	response := n.send(http.MethodPost, "/agent", eventhub.ValueOf(r).String(), http.Header{"Tenant": {r.tenant}})
	n.t.Cleanup(func() { _ = response.Body.Close() })
	if response.StatusCode != http.StatusOK {
		n.t.Fatalf("%s: %s", response.Status, must(io.ReadAll(response.Body))(n.t))
	}
	require.Equal(n.t, "text/event-stream", response.Header.Get("Content-Type"))
	return &stream{t: n.t, Closer: response.Body, lines: bufio.NewReader(response.Body)}
}

// until reads up to a line that has text, or to the end if that is "".
func (s *stream) until(text string) events {
	s.t.Helper()
	for {
		line, err := s.lines.ReadString('\n')
		if err == io.EOF && text == "" {
			return s.seen
		}
		require.NoError(s.t, err, "before %q, after %q", text, s.seen.outline())
		s.text.WriteString(line)
		if data, ok := strings.CutPrefix(line, "data: "); ok {
			var e event
			require.NoError(s.t, json.Unmarshal([]byte(data), &e))
			s.seen = append(s.seen, e)
		}
		if text != "" && strings.Contains(line, text) {
			return s.seen
		}
	}
}

// all reads to the end. Where the real client is installed, it must accept the whole.
func (s *stream) all() events {
	s.t.Helper()
	require.Contains(s.t, []string{"RUN_FINISHED", "RUN_ERROR"}, s.until("").last().Type)
	if driverLacks() == "" {
		report := drive(s.t, order{Recorded: s.text.String()})
		require.Len(s.t, report.Events, len(s.seen))
	}
	return s.seen
}

func (n *node) run(r request) events {
	n.t.Helper()
	return n.open(r).all()
}

func (n *node) refuses(r request, status int, detail string) {
	n.t.Helper()
	n.refusesBody(eventhub.ValueOf(r).String(), http.Header{"Tenant": {r.tenant}}, status, detail)
}

func (n *node) refusesBody(body string, header http.Header, status int, detail string) {
	n.t.Helper()
	response := n.send(http.MethodPost, "/agent", body, header)
	defer response.Body.Close()
	require.Equal(n.t, status, response.StatusCode, "%.200s", body)
	var problem httpapi.Problem
	require.NoError(n.t, json.NewDecoder(response.Body).Decode(&problem))
	require.Contains(n.t, problem.Detail, detail)
}
