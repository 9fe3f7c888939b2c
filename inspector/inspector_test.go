package inspector_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/inspector"
)

func (s *site) handler(authorize httpapi.Authorizer) http.Handler {
	s.t.Helper()
	handler, err := inspector.New(s.hub, httpapi.Config{Authorize: authorize, Logger: quiet})
	require.NoError(s.t, err)
	return handler
}

// ask sends a request such as "GET /", with pairs of header names and values.
func ask(handler http.Handler, request, body string, header ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(request, " ")
	r, w := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	r.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	handler.ServeHTTP(w, r)
	return w
}

func pageRequests(t *testing.T) []string {
	t.Helper()
	entries, err := os.ReadDir("assets")
	require.NoError(t, err)
	var requests []string
	for _, entry := range entries {
		requests = append(requests, strings.Replace("GET /page/"+entry.Name(), "page/index.html", "", 1))
	}
	return requests
}

func TestNewRefusesMistakes(t *testing.T) {
	logless := eventhub.New(eventhub.Config{})
	defer logless.Close(context.Background())
	for cause, hub := range map[string]*eventhub.Hub{"hub is nil": nil, "no log": logless, "Authorize is required": newSiteOn(t, eventhub.NewMemoryStore()).hub} {
		_, err := inspector.New(hub, httpapi.Config{})
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		assert.ErrorContains(t, err, cause)
	}
}

func TestEveryRouteIsAuthorizedAndDeliveryIsNotForTheConfined(t *testing.T) {
	s := newSiteOn(t, eventhub.NewMemoryStore())
	actions := map[string]httpapi.Action{
		"GET /page/features":        inspector.ActionView,
		"GET /delivery/subscribers": inspector.ActionReadDelivery, "GET /delivery/consumers": inspector.ActionReadDelivery, "GET /delivery/dead-letters": inspector.ActionReadDelivery,
		"POST /delivery/retry": inspector.ActionManageDelivery, "POST /delivery/discard": inspector.ActionManageDelivery, "POST /delivery/resume": inspector.ActionManageDelivery,
	}
	for _, request := range pageRequests(t) {
		actions[request] = inspector.ActionView
	}
	for request, want := range actions {
		for grant, status := range map[httpapi.Grant]int{{}: http.StatusUnauthorized, {Tenant: "a"}: http.StatusForbidden, {Session: "s"}: http.StatusForbidden} {
			answer := ask(s.handler(func(_ *http.Request, action httpapi.Action) (httpapi.Grant, error) {
				if assert.Equal(t, want, action, request); grant == (httpapi.Grant{}) {
					return grant, httpapi.ErrUnauthenticated
				}
				return grant, nil
			}), request, "")
			if want == inspector.ActionView && status == http.StatusForbidden {
				status = http.StatusOK
			}
			assert.Equal(t, status, answer.Code, "%s with %+v", request, grant)
		}
	}
	assert.Equal(t, http.StatusForbidden, ask(s.handler(httpapi.AllowAll), "POST /delivery/resume", `{"consumer":"c"}`, "Sec-Fetch-Site", "cross-site").Code)
}

func TestFilesHaveAStrictPolicyAndAreRevalidated(t *testing.T) {
	handler := newSiteOn(t, eventhub.NewMemoryStore()).handler(httpapi.AllowAll)
	for _, request := range pageRequests(t) {
		header := ask(handler, request, "").Header()
		policy := header.Get("Content-Security-Policy")
		assert.Subset(t, strings.Split(policy, "; "), []string{"default-src 'none'", "frame-ancestors 'none'", "require-trusted-types-for 'script'"})
		assert.NotContains(t, policy, "unsafe")
		assert.NotEmpty(t, header.Get("Content-Type"), request)
		assert.Equal(t, http.StatusNotModified, ask(handler, request, "", "If-None-Match", header.Get("ETag")).Code)
	}
}

func TestItWorksUnderAnyPrefix(t *testing.T) {
	handler := newSiteOn(t, eventhub.NewMemoryStore()).handler(httpapi.AllowAll)
	mounted := func(pattern string) http.Handler {
		mux := http.NewServeMux()
		mux.Handle(pattern, handler)
		return mux
	}
	for path, site := range map[string]http.Handler{
		"": handler, "/a/b": mounted("/a/b/"), "/page": mounted("/page/"), "/acme/x": mounted("/{org}/x/"), "/c:d": http.StripPrefix("/c:d", handler),
	} {
		server := httptest.NewServer(site)
		for below, want := range map[string]string{"?q=1": "<title>", "/page/main.js": "import", "/sessions": `"sessions":[]`} {
			response, err := server.Client().Get(server.URL + path + below)
			require.NoError(t, err)
			body, err := io.ReadAll(response.Body)
			require.NoError(t, errors.Join(err, response.Body.Close()))
			assert.Contains(t, string(body), want, path+below)
			if want == "<title>" && path != "" {
				assert.Equal(t, path+"/?q=1", response.Request.URL.RequestURI())
			}
		}
		server.Close()
	}
}

func TestDeliveryRefusesBadRequestsWithTheCause(t *testing.T) {
	handler := newSiteOn(t, eventhub.NewMemoryStore()).handler(httpapi.AllowAll)
	for _, c := range []struct {
		request, body, cause string
		status               int
	}{
		{"GET /delivery/dead-letters", "", "name is empty", 400},
		{"GET /delivery/dead-letters?consumer=c&skip=-1", "", "skip", 400},
		{"GET /delivery/dead-letters?consumer=nobody", "", "nobody", 404},
		{"POST /delivery/retry", `{"consumer":"c","id":"7"}`, "UUID", 400},
		{"POST /delivery/resume", `{"consumer":"\u0000"}`, "control character", 400},
	} {
		answer := ask(handler, c.request, c.body)
		assert.Equal(t, c.status, answer.Code, c.request)
		assert.Contains(t, answer.Body.String(), c.cause)
	}

	logOnly := eventhub.New(eventhub.Config{Store: struct{ eventhub.Store }{eventhub.NewMemoryStore()}})
	defer logOnly.Close(context.Background())
	answer := ask((&site{t: t, hub: logOnly}).handler(httpapi.AllowAll), "GET /delivery/consumers", "")
	assert.Contains(t, answer.Body.String(), "keeps no consumers")
}

func TestDeliveryAnswersStaySmall(t *testing.T) {
	s := newSiteOn(t, eventhub.NewMemoryStore())
	for range 300 {
		_, err := s.hub.Subscribe("idle", eventhub.Filter{Session: "other"}, func(context.Context, eventhub.Envelope) error { return nil })
		require.NoError(t, err)
	}
	_, err := s.hub.Subscribe("behind", eventhub.Filter{}, func(context.Context, eventhub.Envelope) error {
		<-t.Context().Done()
		return nil
	})
	require.NoError(t, err)
	s.addDeadLetter("c", eventhub.TextDelta{Agent: "a", Delta: strings.Repeat("é", 1<<20)})
	handler := s.handler(httpapi.AllowAll)

	var list struct {
		Total       int
		Subscribers []struct{ Name string }
	}
	require.NoError(t, json.Unmarshal(ask(handler, "GET /delivery/subscribers", "").Body.Bytes(), &list))
	assert.Greater(t, list.Total, 300)
	require.Len(t, list.Subscribers, 200)
	assert.Equal(t, "behind", list.Subscribers[0].Name)

	letters := ask(handler, "GET /delivery/dead-letters?consumer=c", "").Body.String()
	assert.Contains(t, letters, `"cut":true`)
	assert.Less(t, len(letters), 20<<10)
}

func TestItLinksNoDriverAndNoWorkflowRuntime(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", ".").Output()
	require.NoError(t, err)
	for path := range strings.FieldsSeq(string(out)) {
		assert.Regexp(t, `^github.com/(google/uuid$|eventhub-go/eventhub($|/(internal/|store$|consumer$|httpapi$|inspector$)))`, path)
	}
}
