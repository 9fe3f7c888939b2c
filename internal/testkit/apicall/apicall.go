// Package apicall makes the requests of tests to a server whose API is at /api/v1.
package apicall

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi/client"
)

// Send makes a request, such as "GET /tasks", to the API under url. It keeps no connection open.
func Send(url, request, body string) (status int, answer string, err error) {
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequest(method, url+"/api/v1"+path, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	r.Close = true
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

// Expect is [Send] for an answer that must have the status want. It returns the body.
func Expect(t *testing.T, want int, url, request, body string) string {
	t.Helper()
	status, answer, err := Send(url, request, body)
	require.NoError(t, err)
	require.Equal(t, want, status, "%s: %s", request, answer)
	return answer
}

// History returns the whole log of the API under url.
func History(t *testing.T, url string) (events []eventhub.Envelope) {
	t.Helper()
	api, err := client.New(url+"/api/v1", client.Config{})
	require.NoError(t, err)
	for env, err := range api.History(t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(t, err)
		events = append(events, env)
	}
	return events
}
