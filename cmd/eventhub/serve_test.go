package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

const token = "correct-horse-battery"

func (s *shell) serve(args ...string) (url string, stop func()) {
	s.t.Helper()
	out, stop := s.start(append([]string{"serve", "--addr", "127.0.0.1:0", "--json"}, args...)...)
	require.True(s.t, out.Scan())
	return decode[struct{ URL string }](s.t, out.Text())[0].URL, stop
}

// request takes headers as names and values in turn.
func request(t *testing.T, method, url, body string, headers ...string) (status int, answer string) {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	require.NoError(t, err)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	r.Host, r.Close = r.Header.Get("Host"), true
	response, err := http.DefaultClient.Do(r)
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(text)
}

func statusOf(t *testing.T, method, url string, headers ...string) int {
	t.Helper()
	status, _ := request(t, method, url, "", headers...)
	return status
}

func TestServeAnswersOnlyItsOwnNamesAndPages(t *testing.T) {
	s := newShell(t)
	publish(t.Context(), t, s.hub(), "run-1", sample.Named("a"))
	url, stop := s.serve()
	session := url + "/api/v1/sessions/run-1"
	for host, want := range map[string]int{
		"": 200, "LOCALHOST:9000": 200, "[::1]:80": 200, "127.0.0.1": 200,
		"rebound.example": 403, "localhost.example:7676": 403, "127.0.0.1.example": 403, "0.0.0.0": 403,
	} {
		assert.Equal(t, want, statusOf(t, "GET", session, "Host", host), host)
	}
	assert.Equal(t, 403, statusOf(t, "DELETE", session, "Sec-Fetch-Site", "cross-site"))
	assert.Equal(t, 403, statusOf(t, "DELETE", session, "Origin", "http://other.example"))
	assert.Equal(t, 204, statusOf(t, "DELETE", session))
	assert.Contains(t, s.fails(exitFailure, "serve", "--addr", strings.TrimPrefix(url, "http://")), "choose another with --addr")

	stream, err := http.Get(url + "/api/v1/events")
	require.NoError(t, err)
	defer stream.Body.Close()
	stop()
	_, err = io.ReadAll(stream.Body)
	assert.NoError(t, err, "the stream ends in good order")
}

func TestServeRefusesToBeOpenToOthers(t *testing.T) {
	s := newShell(t) // with no database, so none of these can get as far as listening
	assert.Contains(t, s.ok("serve", "--help"), `(default "127.0.0.1:`)
	for args, cause := range map[string]string{
		"--addr :0": "needs a token", "--addr 0.0.0.0:0": "needs a token", "--addr [::]:0": "needs a token", "--addr=": "needs a token",
		"--allow-host events.example": "needs a token", "--token short": "16 to 256", "--addr 7676": "HOST:PORT",
	} {
		assert.Contains(t, s.fails(exitUsage, strings.Fields("serve "+args)...), cause)
	}
}

func TestATokenGuardsEverything(t *testing.T) {
	s := newShell(t)
	publish(t.Context(), t, s.hub(), "run-1", sample.Named("a"))
	s.env[tokenVariable] = token
	url, _ := s.serve("--read-only", "--allow-host", "events.example")
	for _, path := range []string{"/", "/api/v1/log", "/api/v1/events", "/sign-in", "/sign-in/../api/v1/log"} {
		assert.Equal(t, 401, statusOf(t, "GET", url+path), path)
		assert.Equal(t, 401, statusOf(t, "POST", url+path), path)
		assert.Equal(t, 401, statusOf(t, "GET", url+path, "Authorization", "Bearer "+token[1:]), path)
	}
	session, bearer := url+"/api/v1/sessions/run-1", "Bearer "+token
	assert.Equal(t, 401, statusOf(t, "GET", session, "Host", "localhost", "Cookie", "eventhub="+token))
	assert.Equal(t, 403, statusOf(t, "DELETE", session, "Authorization", bearer))
	assert.Equal(t, 403, statusOf(t, "GET", session, "Authorization", bearer, "Host", "other.example"))
	assert.Equal(t, 200, statusOf(t, "GET", session, "Authorization", bearer, "Host", "events.example:8443"))
}

func TestOffLoopbackTheTokenAloneDecides(t *testing.T) {
	guarded := access{token: token}.guard(http.NotFoundHandler())
	for authorization, want := range map[string]int{"": 401, "Bearer": 401, "bearer " + token: 404} {
		r, w := httptest.NewRequest(http.MethodGet, "http://events.example/api/v1/log", nil), httptest.NewRecorder()
		r.Header.Set("Authorization", authorization)
		guarded.ServeHTTP(w, r)
		assert.Equal(t, want, w.Code, authorization)
	}
}
