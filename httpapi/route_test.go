package httpapi_test

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/hubtest"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/internal/testkit/apitest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

type handle = func(http.ResponseWriter, *http.Request, httpapi.Grant) error

func route(pattern string, handle handle) httpapi.Route {
	method, path, _ := strings.Cut(pattern, " ")
	return httpapi.Route{Method: method, Path: path, Action: "test", Handle: handle}
}

func withRoutes(routes ...httpapi.Route) setup { return setup{Config: httpapi.Config{Routes: routes}} }

func echo(label string) handle {
	return func(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
		_, err := fmt.Fprint(w, label, r.PathValue("id"), r.PathValue("name"))
		return err
	}
}

func TestTheOpenAPIFileDescribesTheRoutesAndOnlyTheirParameters(t *testing.T) {
	apitest.Covers(t, "log", httpapi.BuiltinRoutes())

	a := start(t, setup{})
	for _, route := range httpapi.BuiltinRoutes() {
		for _, parameter := range apitest.Spec(t).Paths[route.Path][route.Method].Parameters {
			if name := parameter.Name; parameter.In == "query" {
				// Neither a single value nor a list can be empty twice, so a route that reads it refuses this.
				target := strings.ReplaceAll(route.Path, "{id}", "run") + "?" + name + "=&" + name + "="
				problem := requireProblem(t, a.do(route.Method, target, nil), http.StatusBadRequest, "invalid")
				assert.Contains(t, strings.ToLower(problem.Detail), strings.ToLower(name))
			}
		}
	}
}

func TestServingLinksNoDriverOrWorkflowRuntime(t *testing.T) {
	for dir, allowed := range map[string]string{
		".":        "/httpapi",
		"./client": "/httpapi(/client)?|/provider(/internal/(jsontext|jsondiff))?", // for the type of a recording
	} {
		out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", dir).Output()
		require.NoError(t, err)
		require.Contains(t, string(out), "eventhub/httpapi")
		for _, path := range strings.Fields(string(out)) {
			assert.Regexp(t, `^github.com/(google/uuid|eventhub-go/eventhub(/internal/.*|/store|`+allowed+`)?)$`, path)
		}
	}
}

func TestNewRefusesAConfigThatCannotBeMeant(t *testing.T) {
	hub := hubtest.New(t).Hub
	_, err := httpapi.New(hub, httpapi.Config{})
	require.ErrorContains(t, err, "httpapi.AllowAll")
	_, err = httpapi.New(nil, httpapi.Config{Authorize: httpapi.AllowAll})
	require.ErrorIs(t, err, eventhub.ErrInvalid)
	require.EqualError(t, err, "httpapi: the hub is nil")

	var configs []httpapi.Config
	for _, origin := range []string{"*", "https://*.example.com", "example.com", "https://example.com/", "null", ""} {
		configs = append(configs, httpapi.Config{Origins: []string{origin}})
	}
	for _, pattern := range []string{"GET /log", "GET /sessions/{other}", "get /a", "OPTIONS /a", "GET a", "GET /a//b", "GET /{a...}/b", "GET /a{b}", "GET /{id...}"} {
		configs = append(configs, withRoutes(route(pattern, echo(""))).Config)
	}
	configs = append(configs, withRoutes(route("GET /a", nil)).Config)
	for _, config := range configs {
		config.Authorize = httpapi.AllowAll
		_, err := httpapi.New(hub, config)
		assert.ErrorIs(t, err, eventhub.ErrInvalid, "%+v", config)
	}
}

func TestTheHandlerWorksUnderAnyPrefix(t *testing.T) {
	a := start(t, setup{})
	a.commitNamed("a/b", "a")
	mux := http.NewServeMux()
	mux.Handle("/", a.handler)
	mux.Handle("/stripped/log/", http.StripPrefix("/stripped/log", a.handler))
	mux.Handle("/slash/", http.StripPrefix("/slash/", a.handler))
	mux.Handle("/unstripped/{version}/", a.handler)
	status := func(target string) int {
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, target, nil))
		return w.Code
	}
	for _, prefix := range []string{"", "/stripped/log", "/slash", "/unstripped/v2"} {
		assert.Equal(t, http.StatusOK, status(prefix+"/sessions/a%2Fb?token=ignored"), prefix)
		assert.Equal(t, http.StatusNotFound, status(prefix+"/x/sessions/a%2Fb"), prefix)
	}
}

func TestUnknownPathsAndMethodsAreProblemsToo(t *testing.T) {
	a := start(t, setup{})
	for _, target := range []string{"/", "/nothing", "/sessions/", "/sessions/a/b", "/log/"} {
		requireProblem(t, a.get(target), http.StatusNotFound, "no-route")
	}
	got := a.do(http.MethodPut, "/sessions/run", nil)
	requireProblem(t, got, http.StatusMethodNotAllowed, "method-not-allowed")
	assert.Equal(t, "DELETE, GET, HEAD", got.header.Get("Allow"))
}

func TestTheMoreSpecificRouteWins(t *testing.T) {
	a := start(t, withRoutes(
		route("GET /page/{name...}", echo("rest ")), route("GET /page/{name}", echo("one ")),
		route("GET /page/stats", echo("stats")), route("GET /page/", echo("index")), route("PUT /sessions", echo("put")),
	))
	for target, want := range map[string]string{"/page/stats": "stats", "/page/a%20b": "one a b", "/page/a/b.js": "rest a/b.js", "/page/": "index"} {
		assert.Equal(t, want, a.get(target).body)
	}
	assert.Equal(t, "put", a.do(http.MethodPut, "/sessions", nil).body)
}

func TestAnAddedRouteIsConfinedBeforeItRuns(t *testing.T) {
	admin := route("GET /admin", echo("ran"))
	admin.Unconfined = true
	a := start(t, withRoutes(admin, route("POST /notes/{id}", echo("ran "))))
	a.writeTenants()
	post := func(id string, headers ...string) answer { return a.do(http.MethodPost, "/notes/"+id, nil, headers...) }

	assert.Equal(t, "ran absent", post("absent").body)
	assert.Equal(t, "ran own", post("own", "Tenant", "acme").body)
	for _, id := range []string{"theirs", "shared", "joined", "nobodys", "absent"} {
		requireProblem(t, post(id, "Tenant", "acme"), http.StatusNotFound, "not-found")
		requireProblem(t, post(id, "Tenant", "acme", "Session", id), http.StatusNotFound, "not-found")
		requireProblem(t, post(id, "Session", "own"), http.StatusForbidden, "forbidden")
	}
	assert.Equal(t, "ran", a.get("/admin").body)
	requireProblem(t, a.get("/admin", "Tenant", "acme"), http.StatusForbidden, "forbidden")
	requireProblem(t, a.get("/admin", "Session", "own"), http.StatusForbidden, "forbidden")
}

func TestEventsOfAnAddedRouteCarryTheGrantsTenantAndActor(t *testing.T) {
	actor := eventhub.Actor{Type: eventhub.ActorAPIKey, ID: "k1"}
	var a *api
	s := withRoutes(route("POST /notes", func(_ http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
		_, err := a.hub.Commit(r.Context(), "", sample.Named("note.added"))
		return err
	}))
	s.Authorize = func(*http.Request, httpapi.Action) (httpapi.Grant, error) {
		return httpapi.Grant{Tenant: "acme", Actor: actor}, nil
	}
	a = start(t, s)
	a.do(http.MethodPost, "/notes", nil)
	events := a.page("/log").Events
	require.Len(t, events, 1)
	assert.Equal(t, "acme", events[0].Tenant)
	assert.Equal(t, actor, events[0].Actor)
}

func TestErrorsOfAnAddedRouteBecomeProblems(t *testing.T) {
	failures := map[string]error{
		"own":     fmt.Errorf("wrapped: %w", &httpapi.Problem{Status: http.StatusConflict, Code: "running"}),
		"blank":   &httpapi.Problem{},
		"missing": eventhub.ErrNotFound,
		"other":   errors.New("password=hunter2"),
	}
	a := start(t, withRoutes(route("GET /fail/{name}", func(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
		if r.URL.RawQuery == "late" {
			fmt.Fprint(w, "begun")
		}
		return failures[r.PathValue("name")]
	})))
	assert.Equal(t, "Conflict", requireProblem(t, a.get("/fail/own"), http.StatusConflict, "running").Title)
	requireProblem(t, a.get("/fail/blank"), http.StatusInternalServerError, "")
	requireProblem(t, a.get("/fail/missing"), http.StatusNotFound, "not-found")
	assert.Empty(t, a.logged.String())
	assert.NotContains(t, requireProblem(t, a.get("/fail/other"), http.StatusInternalServerError, "internal").Detail, "hunter2")
	assert.Contains(t, a.logged.String(), "hunter2")
	assert.Equal(t, "begun", a.get("/fail/other?late").body)
}

func TestARequestThatOutlastsItsGrantIsUnauthenticated(t *testing.T) {
	s := withRoutes(route("GET /slow", func(_ http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
		<-r.Context().Done()
		return r.Context().Err()
	}))
	s.Authorize = func(*http.Request, httpapi.Action) (httpapi.Grant, error) {
		return httpapi.Grant{Unconfined: true, Expires: time.Now().Add(20 * time.Millisecond)}, nil
	}
	requireProblem(t, start(t, s).get("/slow"), http.StatusUnauthorized, "unauthenticated")
}

func TestBodiesAreLimitedAndMustBeTheRightJSON(t *testing.T) {
	type note struct {
		Text string `json:"text"`
	}
	s := withRoutes(route("POST /notes", func(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
		body, err := httpio.ReadJSON[note](r)
		if err != nil {
			return err
		}
		return httpio.WriteJSON(w, http.StatusCreated, body)
	}))
	s.MaxBodySize = 32
	a := start(t, s)
	post := func(body io.Reader) answer {
		return a.do(http.MethodPost, "/notes", body, "Content-Type", "application/json; charset=utf-8")
	}
	assert.JSONEq(t, `{"text":"<b>"}`, post(strings.NewReader(`{"text":"<b>"}`)).body)
	assert.Equal(t, http.StatusCreated, a.do(http.MethodPost, "/notes", nil).status)
	for body, cause := range map[string]string{
		`{"text":1}`: `"text"`, `{"txet":""}`: `"txet"`, `[]`: "array", `{} {}`: "more than one", `{} x`: "not valid", `{"text":`: "EOF",
	} {
		assert.Contains(t, requireProblem(t, post(strings.NewReader(body)), http.StatusBadRequest, "invalid").Detail, cause)
	}
	large := `{"text":"` + strings.Repeat("x", 32) + `"}`
	requireProblem(t, post(strings.NewReader(large)), http.StatusRequestEntityTooLarge, "too-large")
	requireProblem(t, post(io.MultiReader(strings.NewReader(large))), http.StatusRequestEntityTooLarge, "too-large") // of unknown length
	requireProblem(t, a.do(http.MethodPost, "/notes", strings.NewReader("{}"), "Content-Type", "text/plain"), http.StatusUnsupportedMediaType, "media-type")
}

func TestAnAddedStreamSharesTheLimitAndTheShutdown(t *testing.T) {
	s := withRoutes(route("POST /run", func(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
		stream, err := httpio.OpenStream(w, r)
		if err != nil {
			return err
		}
		defer stream.Close()
		stream.Frame("started", []byte("{}"))
		err = stream.Flush()
		<-stream.Context().Done()
		return err
	}))
	s.MaxStreams = 1
	a := start(t, s)
	response := a.send(http.MethodPost, "/run", nil)
	defer response.Body.Close()
	requireProblem(t, a.do(http.MethodPost, "/run", nil), http.StatusServiceUnavailable, "busy")
	a.handler.Close()
	text, _ := io.ReadAll(response.Body)
	assert.Equal(t, "event: started\ndata: {}\n\n", string(text))
}

func corsHeaders(got answer) http.Header {
	maps.DeleteFunc(got.header, func(name string, _ []string) bool { return !strings.HasPrefix(name, "Access-Control-") })
	return got.header
}

func TestOnlyListedOriginsMayReadOrWrite(t *testing.T) {
	const listed, other = "https://app.example", "https://other.example"
	closed, a := start(t, setup{}), start(t, setup{Config: httpapi.Config{Origins: []string{"https://App.example"}}})
	assert.Empty(t, corsHeaders(closed.get("/log", "Origin", listed)))
	assert.Empty(t, corsHeaders(a.get("/log", "Origin", other)))
	assert.Equal(t, "Origin", a.get("/log").header.Get("Vary"))
	assert.Equal(t, listed, a.get("/nothing", "Origin", listed).header.Get("Access-Control-Allow-Origin"))
	assert.Equal(t, "true", a.open("/events", "Origin", listed).header.Get("Access-Control-Allow-Credentials"))

	preflight := func(origin string) answer {
		return a.do(http.MethodOptions, "/sessions/run", nil, "Origin", origin, "Access-Control-Request-Headers", "authorization")
	}
	requireProblem(t, preflight(other), http.StatusForbidden, "cross-site")
	got := preflight(listed)
	assert.Equal(t, http.StatusNoContent, got.status)
	assert.Equal(t, "DELETE, GET, HEAD", got.header.Get("Access-Control-Allow-Methods"))
	assert.Equal(t, "authorization", got.header.Get("Access-Control-Allow-Headers"))

	remove := func(a *api, headers ...string) answer {
		a.commitNamed("run", "a")
		return a.do(http.MethodDelete, "/sessions/run", nil, headers...)
	}
	requireProblem(t, remove(closed, "Origin", listed, "Sec-Fetch-Site", "cross-site"), http.StatusForbidden, "cross-site")
	requireProblem(t, remove(a, "Origin", other, "Sec-Fetch-Site", "same-site"), http.StatusForbidden, "cross-site")
	requireProblem(t, remove(a, "Origin", other), http.StatusForbidden, "cross-site")
	assert.Len(t, a.page("/log").Events, 2)
	assert.Equal(t, http.StatusNoContent, remove(a, "Origin", listed, "Sec-Fetch-Site", "cross-site").status)
	assert.Equal(t, http.StatusNoContent, remove(closed, "Origin", closed.server.URL, "Sec-Fetch-Site", "same-origin").status)
}

// No path or query makes the server fail, or shows a tenant what is another's.
func FuzzRequest(f *testing.F) {
	for _, seed := range []string{"/log?tenant=globex", "/log?session=theirs&fromPosition=2&order=desc", "/sessions/theirs", "/sessions?limit=1", "/sessions/%2F/events", `/log?types=\,*`} {
		f.Add(seed)
	}
	hub := hubtest.New(f)
	_, err := hub.Commit(eventhub.WithTenant(f.Context(), "globex"), "theirs", sample.Delta("classified"))
	require.NoError(f, err)
	handler, err := httpapi.New(hub.Hub, httpapi.Config{Authorize: byHeaders})
	require.NoError(f, err)
	handler.Close() // so that streams return
	f.Fuzz(func(t *testing.T, target string) {
		parsed, err := url.ParseRequestURI(target)
		if err != nil {
			return
		}
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		r.URL, r.Header = parsed, http.Header{"Tenant": {"acme"}}
		handler.ServeHTTP(w, r)
		require.Less(t, w.Code, http.StatusInternalServerError)
		if w.Code == http.StatusOK {
			require.NotContains(t, w.Body.String(), "globex")
		}
	})
}
