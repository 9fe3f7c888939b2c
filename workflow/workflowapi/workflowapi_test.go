package workflowapi_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/httpapi/client"
	"github.com/eventhub-go/eventhub/internal/testkit/apitest"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/workflow"
	"github.com/eventhub-go/eventhub/workflow/workflowapi"
)

type post struct{ Topic, Text, Colour string }

var posting = workflow.Definition[post, post]{Name: "post", Phases: []workflow.Phase[post]{
	{Name: "write", Next: "pick", Do: workflow.Agent[post, string]{
		Name: "writer", Provider: provider.ScriptFunc(func(provider.Request) provider.Reply { return provider.Reply{Text: "Buzz."} }),
		Prompt: func(p post) string { return p.Topic },
		Update: func(p post, text string) post { p.Text = text; return p },
	}},
	{Name: "pick", Terminal: true, Do: workflow.Choice[post]{
		Prompt:  func(post) string { return "Which colour?" },
		Options: func(post) []string { return []string{"red", "green"} },
		Update:  func(p post, colour string) post { p.Colour = colour; return p },
	}},
}}

var bees = eventhub.ValueOf(post{Topic: "bees"})

type service struct {
	t    *testing.T
	url  string
	rt   *workflow.Runtime
	stop func()
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		require.NoError(t, err)
		return value
	}
}

func serve(t *testing.T, path string) *service {
	store := must(sqlite.Open(t.Context(), path))(t)
	hub := eventhub.New(eventhub.Config{Store: store})
	rt := must(workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live}))(t)
	must(workflow.New(rt, posting))(t)
	served := make(chan error)
	go func() { served <- rt.Serve(context.Background()) }()
	server := httptest.NewServer(apitest.Checked(t, must(httpapi.New(hub, httpapi.Config{
		Routes: workflowapi.Routes(rt),
		Authorize: func(r *http.Request, _ httpapi.Action) (httpapi.Grant, error) {
			return httpapi.Grant{Unconfined: true, Tenant: r.Header.Get("Tenant"), Session: r.Header.Get("Session")}, nil
		},
	}))(t)))
	stop := sync.OnceFunc(func() {
		server.Close()
		assert.NoError(t, errors.Join(rt.Close(context.Background()), <-served, hub.Close(context.Background()), store.Close()))
	})
	t.Cleanup(stop)
	return &service{t, server.URL, rt, stop}
}

func (s *service) client(header http.Header) *client.Client {
	return must(client.New(s.url, client.Config{Header: header}))(s.t)
}

func (s *service) await(session, name string) eventhub.Envelope {
	for env, err := range s.rt.Hub().Follow(s.t.Context(), eventhub.Filter{Session: session, Names: []string{name}}, eventhub.Cursor{}) {
		return must(env, err)(s.t)
	}
	return eventhub.Envelope{}
}

func requireCode(t *testing.T, want string, err error) {
	t.Helper()
	problem, ok := errors.AsType[*httpapi.Problem](err)
	require.True(t, ok, "%v", err)
	require.Equal(t, want, problem.Code, problem.Detail)
}

func second[T any](_ T, err error) error { return err }

func TestTheRoutesAreThoseOfTheOpenAPIFile(t *testing.T) {
	apitest.Covers(t, "workflow", workflowapi.Routes(nil))
}

func TestARunIsDrivenOverHTTPAcrossARestart(t *testing.T) {
	ctx, path := t.Context(), filepath.Join(t.TempDir(), "events.db")
	s := serve(t, path)
	c := s.client(nil)
	requireCode(t, "not-found", second(c.Start(ctx, "other", bees, "")))
	requireCode(t, "invalid", second(c.Start(ctx, "", bees, "")))
	requireCode(t, "invalid", second(c.Start(ctx, "post", bees, "a\nb")))
	require.ErrorContains(t, second(c.Start(ctx, "post", eventhub.ValueOf(map[string]int{"Topik": 1}), "")), `unknown field "Topik"`)
	session := must(c.Start(ctx, "post", bees, "a/b"))(t).Session
	requireCode(t, "run-exists", second(c.Start(ctx, "post", bees, session)))
	asked := s.await(session, "input:requested")

	s.stop()
	s = serve(t, path)
	c = s.client(nil)
	question := must(c.Run(ctx, session))(t).Questions[0]
	require.Equal(t, asked.Event, question)
	requireCode(t, "invalid", c.Answer(ctx, session, eventhub.InputReceived{ID: question.ID, Value: "blue"}))
	require.NoError(t, c.Answer(ctx, session, eventhub.InputReceived{ID: question.ID, Value: "red"}))
	requireCode(t, "answered", c.Answer(ctx, session, eventhub.InputReceived{ID: question.ID, Value: "green"}))
	s.await(session, "workflow:completed")
	require.JSONEq(t, `{"Topic":"bees","Text":"Buzz.","Colour":"red"}`, must(c.StateAt(ctx, session, 0))(t).String())
	require.Equal(t, bees, must(c.StateAt(ctx, session, 2))(t))
	requireCode(t, "invalid", second(c.StateAt(ctx, session, 999)))
	requireCode(t, "run-ended", second(c.Pause(ctx, session)))
	requireCode(t, "run-ended", second(c.Resume(ctx, session)))

	from := client.Origin{Session: session, Position: asked.Position}
	fork := must(c.Fork(ctx, from, ""))(t)
	require.Equal(t, client.Run{Session: fork.Session, Workflow: "post", Status: "paused", Phase: "pick", Questions: []eventhub.InputRequested{question}, ForkedFrom: from}, fork)
	require.Equal(t, "running", must(c.Resume(ctx, fork.Session))(t).Status)
	require.Equal(t, "paused", must(c.Pause(ctx, fork.Session))(t).Status)
	require.NoError(t, c.Answer(ctx, fork.Session, eventhub.InputReceived{Value: "green"}))
	must(c.Resume(ctx, fork.Session))(t)
	s.await(fork.Session, "workflow:completed")
	require.Contains(t, must(c.StateAt(ctx, fork.Session, 0))(t).String(), "green")
}

func TestAConfinedCallerReachesNoOtherRun(t *testing.T) {
	ctx, s := t.Context(), serve(t, filepath.Join(t.TempDir(), "events.db"))
	must(s.client(http.Header{"Tenant": {"acme"}}).Start(ctx, "post", bees, "theirs"))(t)
	must(s.rt.Hub().Commit(eventhub.WithTenant(ctx, "acme"), "notes", eventhub.Custom{Name: "note.added"}))(t)
	require.Equal(t, "acme", s.await("theirs", "input:requested").Tenant)
	for code, header := range map[string]http.Header{"not-found": {"Tenant": {"rival"}}, "forbidden": {"Session": {"mine"}}} {
		c := s.client(header)
		requireCode(t, code, second(c.Run(ctx, "theirs")))
		requireCode(t, code, second(c.StateAt(ctx, "theirs", 0)))
		requireCode(t, code, c.Answer(ctx, "theirs", eventhub.InputReceived{Value: "red"}))
		requireCode(t, code, second(c.Pause(ctx, "theirs")))
		requireCode(t, code, second(c.Resume(ctx, "theirs")))
		requireCode(t, code, second(c.Fork(ctx, client.Origin{Session: "theirs"}, "")))
		requireCode(t, "forbidden", second(c.Providers(ctx)))
		requireCode(t, "forbidden", second(c.Recording(ctx, "abc")))
		requireCode(t, "forbidden", c.DeleteRecording(ctx, "abc"))
		for _, err := range c.Recordings(ctx) {
			requireCode(t, "forbidden", err)
		}
		own := must(c.Start(ctx, "post", bees, ""))(t).Session
		require.Equal(t, code == "forbidden", own == "mine")
		refusal := map[string]string{"not-found": "run-exists", "forbidden": "forbidden"}[code]
		requireCode(t, refusal, second(c.Start(ctx, "post", bees, "notes")))
		requireCode(t, refusal, second(c.Fork(ctx, client.Origin{Session: own}, "notes")))
	}
}

func TestRecordingsAndProviders(t *testing.T) {
	ctx, s := t.Context(), serve(t, filepath.Join(t.TempDir(), "events.db"))
	c := s.client(nil)
	for i := range 3 {
		s.await(must(c.Start(ctx, "post", eventhub.ValueOf(post{Topic: strconv.Itoa(i)}), ""))(t).Session, "input:requested")
	}
	require.Equal(t, client.Providers{Mode: provider.Live, Providers: []client.ProviderStatus{{Info: provider.Script().Info(), Calls: 3}}}, must(c.Providers(ctx))(t))

	// A proxy makes the pages small.
	api := must(httpapi.New(s.rt.Hub(), httpapi.Config{Authorize: httpapi.AllowAll, Routes: workflowapi.Routes(s.rt)}))(t)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.URL.RawQuery = strings.Replace(r.URL.RawQuery, "limit=1000", "limit=2", 1)
		apitest.Checked(t, api).ServeHTTP(w, r)
	}))
	defer proxy.Close()
	var hashes []string
	for recording, err := range must(client.New(proxy.URL, client.Config{}))(t).Recordings(ctx) {
		hashes = append(hashes, must(recording, err)(t).Hash)
	}
	require.Len(t, hashes, 3)
	require.Contains(t, must(c.Recording(ctx, hashes[2]))(t)[0].Response.String(), "Buzz.")
	require.NoError(t, c.DeleteRecording(ctx, hashes[2]))
	requireCode(t, "not-found", second(c.Recording(ctx, hashes[2])))

	answer := httptest.NewRecorder()
	api.ServeHTTP(answer, httptest.NewRequestWithContext(ctx, http.MethodGet, "/recordings?after=junk", nil))
	require.Equal(t, http.StatusBadRequest, answer.Code)
}
