package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi/client"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/webhook"
)

const anyPort = "127.0.0.1:0"

func newDB(t *testing.T) string { return filepath.Join(t.TempDir(), "tasks.db") }

// start runs the service until stop, which expects a clean shutdown.
func start(t *testing.T, addr, db string) (url string, stop func()) {
	t.Helper()
	return startWith(t, settings{addr: addr, db: db})
}

func startWith(t *testing.T, given settings) (url string, stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	ready, ended := make(chan string), make(chan error, 1)
	go func() { ended <- run(ctx, given, func(url string) { ready <- url }) }()
	select {
	case url = <-ready:
	case err := <-ended:
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		cancel()
		assert.NoError(t, <-ended)
	})
	t.Cleanup(stop)
	return url, stop
}

func send(url, request, body string) (status int, answer string, err error) {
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

func expect(t *testing.T, want int, url, request, body string) string {
	t.Helper()
	status, answer, err := send(url, request, body)
	require.NoError(t, err)
	require.Equal(t, want, status, "%s: %s", request, answer)
	return answer
}

func history(t *testing.T, url string) (events []eventhub.Envelope) {
	t.Helper()
	api, err := client.New(url+"/api/v1", client.Config{})
	require.NoError(t, err)
	for env, err := range api.History(t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(t, err)
		events = append(events, env)
	}
	return events
}

func TestEachChangeEmitsOneEventAndARefusedOneNone(t *testing.T) {
	url, _ := start(t, anyPort, newDB(t))
	expect(t, http.StatusOK, url, "POST /tasks", `{"title":"Tea"}`)
	expect(t, http.StatusOK, url, "PATCH /tasks/1", `{"done":true}`)
	expect(t, http.StatusOK, url, "POST /tasks/1/attachments?name=a.txt", "leaves")
	expect(t, http.StatusOK, url, "POST /tasks/1/attachments?name=empty", "")
	expect(t, http.StatusOK, url, "PATCH /attachments/1", `{"name":"b.txt"}`)
	assert.Equal(t, "leaves", expect(t, http.StatusOK, url, "GET /attachments/1", ""))

	expect(t, http.StatusBadRequest, url, "POST /tasks", `{"title":" "}`)
	expect(t, http.StatusBadRequest, url, "PATCH /tasks/1", `{"done":"yes"}`)
	expect(t, http.StatusNotFound, url, "PATCH /tasks/x", `{}`)
	expect(t, http.StatusNotFound, url, "POST /tasks/2/attachments?name=a.txt", "")
	expect(t, http.StatusForbidden, url, "DELETE /sessions/task:1", "")

	expect(t, http.StatusOK, url, "DELETE /attachments/1", "")
	expect(t, http.StatusOK, url, "DELETE /tasks/1", "")
	assert.JSONEq(t, "[]", expect(t, http.StatusOK, url, "GET /attachments", ""))

	var got []string
	for _, env := range history(t, url) {
		payload, err := eventhub.AppendPayload(nil, env.Event)
		require.NoError(t, err)
		got = append(got, fmt.Sprintf("%s %s", env.Name(), payload))
		assert.Equal(t, "task:1", env.Session)
		assert.Equal(t, guest, env.Actor)
	}
	assert.Equal(t, []string{
		`task.created {"id":1,"title":"Tea","done":false}`,
		`task.updated {"id":1,"title":"Tea","done":true}`,
		`attachment.created {"id":1,"taskId":1,"name":"a.txt","size":6}`,
		`attachment.created {"id":2,"taskId":1,"name":"empty","size":0}`,
		`attachment.updated {"id":1,"taskId":1,"name":"b.txt","size":6}`,
		`attachment.deleted {"id":1,"taskId":1,"name":"b.txt","size":6}`,
		`task.deleted {"id":1,"title":"Tea","done":true}`,
	}, got)
}

func TestAChangeWhoseEventCannotBeStoredIsUndone(t *testing.T) {
	db := newDB(t)
	url, _ := start(t, anyPort, db)
	store, err := sqlite.Open(t.Context(), db)
	require.NoError(t, err)
	defer store.Close()
	_, err = store.DB().ExecContext(t.Context(), `CREATE TRIGGER refuse BEFORE INSERT ON eventhub_events BEGIN SELECT RAISE(ABORT, 'no'); END`)
	require.NoError(t, err)

	expect(t, http.StatusInternalServerError, url, "POST /tasks", `{"title":"Tea"}`)
	assert.JSONEq(t, "[]", expect(t, http.StatusOK, url, "GET /tasks", ""))
}

func TestARefusedSignInOrOutEmitsNothing(t *testing.T) {
	url, _ := start(t, anyPort, newDB(t))
	for _, name := range []string{" ", `a\nb`, strings.Repeat("é", 61)} {
		assert.Contains(t, expect(t, http.StatusBadRequest, url, "POST /login", `{"name":"`+name+`"}`), "1 to 60 characters")
	}
	expect(t, http.StatusOK, url, "DELETE /login", "")
	assert.Empty(t, history(t, url))
}

func TestTheWebhookGetsWhatChangedWhileItWasOff(t *testing.T) {
	secret, bodies := webhook.NewSecret(), make(chan string, 10)
	verifier, err := standard.NewWebhook(secret)
	require.NoError(t, err)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			assert.NoError(t, verifier.Verify(body, r.Header))
			bodies <- string(body)
		}
	}))
	t.Cleanup(receiver.Close)
	given := settings{addr: anyPort, db: newDB(t), webhookURL: receiver.URL}
	require.ErrorContains(t, run(t.Context(), given, nil), secretVariable)

	given.webhookSecret = secret
	url, stop := startWith(t, given)
	expect(t, http.StatusOK, url, "POST /login", `{"name":"user-1"}`)
	expect(t, http.StatusOK, url, "POST /tasks", `{"title":"Tea"}`)
	assert.Contains(t, <-bodies, "task.created")
	stop()

	url, _ = start(t, anyPort, given.db)
	expect(t, http.StatusOK, url, "DELETE /tasks/1", "")
	startWith(t, given)
	body := <-bodies
	if strings.Contains(body, "task.created") { // stop came before its answer
		body = <-bodies
	}
	assert.Contains(t, body, "task.deleted")
}
