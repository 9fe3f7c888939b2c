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

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/apicall"
	"github.com/eventhub-go/eventhub/internal/testkit/signature"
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

func TestEachChangeEmitsOneEventAndARefusedOneNone(t *testing.T) {
	url, _ := start(t, anyPort, newDB(t))
	apicall.Expect(t, http.StatusOK, url, "POST /tasks", `{"title":"Tea"}`)
	apicall.Expect(t, http.StatusOK, url, "PATCH /tasks/1", `{"done":true}`)
	apicall.Expect(t, http.StatusOK, url, "POST /tasks/1/attachments?name=a.txt", "leaves")
	apicall.Expect(t, http.StatusOK, url, "POST /tasks/1/attachments?name=empty", "")
	apicall.Expect(t, http.StatusOK, url, "PATCH /attachments/1", `{"name":"b.txt"}`)
	assert.Equal(t, "leaves", apicall.Expect(t, http.StatusOK, url, "GET /attachments/1", ""))

	apicall.Expect(t, http.StatusBadRequest, url, "POST /tasks", `{"title":" "}`)
	apicall.Expect(t, http.StatusBadRequest, url, "PATCH /tasks/1", `{"done":"yes"}`)
	apicall.Expect(t, http.StatusNotFound, url, "PATCH /tasks/x", `{}`)
	apicall.Expect(t, http.StatusNotFound, url, "POST /tasks/2/attachments?name=a.txt", "")
	apicall.Expect(t, http.StatusForbidden, url, "DELETE /sessions/task:1", "")

	apicall.Expect(t, http.StatusOK, url, "DELETE /attachments/1", "")
	apicall.Expect(t, http.StatusOK, url, "DELETE /tasks/1", "")
	assert.JSONEq(t, "[]", apicall.Expect(t, http.StatusOK, url, "GET /attachments", ""))

	var got []string
	for _, env := range apicall.History(t, url) {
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

	apicall.Expect(t, http.StatusInternalServerError, url, "POST /tasks", `{"title":"Tea"}`)
	assert.JSONEq(t, "[]", apicall.Expect(t, http.StatusOK, url, "GET /tasks", ""))
}

func TestARefusedSignInOrOutEmitsNothing(t *testing.T) {
	url, _ := start(t, anyPort, newDB(t))
	for _, name := range []string{" ", `a\nb`, strings.Repeat("é", 61)} {
		assert.Contains(t, apicall.Expect(t, http.StatusBadRequest, url, "POST /login", `{"name":"`+name+`"}`), "1 to 60 characters")
	}
	apicall.Expect(t, http.StatusOK, url, "DELETE /login", "")
	assert.Empty(t, apicall.History(t, url))
}

func TestTheWebhookGetsWhatChangedWhileItWasOff(t *testing.T) {
	secret, bodies := webhook.NewSecret(), make(chan string, 10)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			assert.NoError(t, signature.Verify(secret, r.Header, body))
			bodies <- string(body)
		}
	}))
	t.Cleanup(receiver.Close)
	given := settings{addr: anyPort, db: newDB(t), webhookURL: receiver.URL}
	require.ErrorContains(t, run(t.Context(), given, nil), secretVariable)

	given.webhookSecret = secret
	url, stop := startWith(t, given)
	apicall.Expect(t, http.StatusOK, url, "POST /login", `{"name":"user-1"}`)
	apicall.Expect(t, http.StatusOK, url, "POST /tasks", `{"title":"Tea"}`)
	assert.Contains(t, <-bodies, "task.created")
	stop()

	url, _ = start(t, anyPort, given.db)
	apicall.Expect(t, http.StatusOK, url, "DELETE /tasks/1", "")
	startWith(t, given)
	body := <-bodies
	if strings.Contains(body, "task.created") { // stop came before its answer
		body = <-bodies
	}
	assert.Contains(t, body, "task.deleted")
}
