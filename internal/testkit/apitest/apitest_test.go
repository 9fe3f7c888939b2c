package apitest_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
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
