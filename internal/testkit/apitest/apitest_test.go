package apitest_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/testkit/apitest"
)

type spy struct {
	testing.TB
	failures string
}

func (s *spy) Errorf(format string, args ...any) { s.failures += fmt.Sprintf(format, args...) }

func TestDeparturesFromTheFileAreNoticed(t *testing.T) {
	const page = `{"sessions":[],"more":false}`
	for _, c := range []struct {
		target      string
		status      int
		media, body string
		want        string
	}{
		{"/sessions", 418, "application/json", page, "status 418"},
		{"/sessions", 200, "text/plain", page, "text/plain"},
		{"/sessions", 200, "application/json", `{"sessions":[]}`, `"more"`},
		{"/sessions", 200, "application/json", `{"sessions":[],"more":false,"total":0}`, `"total"`},
		{"/sessions?page=2", 200, "application/json", page, `"page"`},
	} {
		s := &spy{TB: t}
		apitest.Checked(s, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", c.media)
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		})).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, c.target, nil))
		assert.Contains(t, s.failures, c.want)
	}

	s := &spy{TB: t}
	apitest.Covers(s, "log", []httpapi.Route{{Method: http.MethodGet, Path: "/other"}})
	assert.Contains(t, s.failures, "GET /other")
	assert.Contains(t, s.failures, "GET /log log:read")
}

func TestJSONIsHeldToItsSchema(t *testing.T) {
	envelope := func(timestamp, more string) string {
		return `{"id":"x","sessionId":"","name":"a","payload":null,"timestamp":"` + timestamp + `"` + more + `}`
	}
	run := func(more string) string {
		return `{"sessionId":"s","workflow":"w","status":"paused"` + more + `}`
	}
	const noon = "2026-01-29T12:00:00Z"
	for _, c := range []struct {
		name, schema, text string
		want               string // in the failure, or empty if the text fits
	}{
		{"null where it is allowed", "Envelope", envelope(noon, ""), ""},
		{"the largest int64", "State", `{"position":9223372036854775807,"state":{}}`, ""},
		{"any number in any JSON", "State", `{"position":1,"state":[1e999,99999999999999999999,null]}`, ""},
		{"a leap day with a zone", "Envelope", envelope("2000-02-29T23:59:59.5+01:00", ""), ""},

		{"a string for a number", "State", `{"position":"1","state":1}`, `want "integer"`},
		{"a number for a string", "Answer", `{"id":1}`, `want "string"`},
		{"a fraction", "State", `{"position":1.5,"state":1}`, `want "integer"`},
		{"beyond int64", "State", `{"position":9223372036854775808,"state":1}`, "exclusiveMaximum"},
		{"below the minimum", "Envelope", envelope(noon, `,"position":0`), "minimum"},
		{"a wrong item", "Run", run(`,"questions":[1]`), `want "object"`},
		{"no time", "Envelope", envelope("noon", ""), "pattern"},
		{"no such day", "Envelope", envelope("2100-02-29T12:00:00Z", ""), "pattern"},
		{"not in the enum", "Providers", `{"mode":"fast","providers":[]}`, "enum"},
		{"not in the enum behind a reference", "Envelope", envelope(noon, `,"priority":"urgent"`), "enum"},
		{"null for a list", "SessionPage", `{"sessions":null,"more":false}`, `"null"`},
		{"null behind a reference", "Envelope", envelope(noon, `,"cursor":null`), `"null"`},
		{"an unknown field in an object", "Envelope", envelope(noon, `,"actor":{"type":"a","age":1}`), `"age"`},
		{"an unknown field in an item", "Run", run(`,"questions":[{"id":"q","prompt":"?","type":"choice","age":1}]`), `"age"`},
		{"an unknown field behind a reference", "LogPage", `{"next":"","head":"","more":false,"events":[` + envelope(noon, `,"age":1`) + `]}`, `"age"`},
		{"no such schema", "Other", `{}`, "not described"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := &spy{TB: t}
			apitest.Fits(s, c.schema, []byte(c.text))
			if c.want == "" {
				assert.Empty(t, s.failures)
			} else {
				assert.Contains(t, s.failures, c.want)
			}
		})
	}
}

func TestRequestsAndSharedResponsesAreChecked(t *testing.T) {
	const run = `{"sessionId":"s","workflow":"w","status":"running"}`
	for _, c := range []struct {
		sent        string
		status      int
		media, body string
		want        string
	}{
		{`{"workflow":1}`, 201, "application/json", run, `want "string"`},
		{`{"workflow":"w","age":1}`, 201, "application/json", run, `"age"`},
		{`{}`, 503, "application/problem+json", `{"type":"about:blank","status":503}`, `"title"`},
	} {
		s := &spy{TB: t}
		request := httptest.NewRequest(http.MethodPost, "/sessions", strings.NewReader(c.sent))
		request.Header.Set("Content-Type", "application/json")
		apitest.Checked(s, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			w.Header().Set("Content-Type", c.media)
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		})).ServeHTTP(httptest.NewRecorder(), request)
		assert.Contains(t, s.failures, c.want)
	}
}
