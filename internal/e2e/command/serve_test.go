package command_test

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/e2e/internal/browser"
	"github.com/eventhub-go/eventhub/internal/e2e/internal/program"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

const token = "correct-horse-battery"

func serve(t *testing.T, args ...string) (url string) {
	t.Helper()
	args = append([]string{"serve", "--addr", "127.0.0.1:0", "--json"}, args...)
	process := program.Start(t, program.Build(t, "./cmd/eventhub"), args...)
	var listening struct{ URL string }
	require.NoError(t, json.Unmarshal([]byte(process.ReadLine()), &listening))
	return listening.URL
}

func TestABrowserSignsInOnceForItsPagesAndStreams(t *testing.T) {
	db := filepath.Join(t.TempDir(), "events.db")
	store, err := sqlite.Open(t.Context(), db)
	require.NoError(t, err)
	defer store.Close()
	hub := eventhub.New(eventhub.Config{Store: store})
	defer hub.Close(t.Context())
	_, err = hub.Commit(t.Context(), "run-1", sample.Named("task.created"))
	require.NoError(t, err)

	url := serve(t, "--db", db, "--token", token)
	page := browser.Open(t, url)
	page.Type("#token", "wrong\r")
	page.Click("[role=alert]")
	page.Screenshot("sign-in")
	page.Type("#token", token+"\r")
	page.Await(`location.pathname == "/" && document.body?.innerText.includes("run-1")`)
	page.Screenshot("serve")

	assert.Empty(t, browser.Eval[string](page, `document.cookie`))
	assert.Contains(t, browser.Eval[string](page, `new Promise((resolve, reject) => {
		const source = new EventSource("/api/v1/sessions/run-1/events")
		source.addEventListener("task.created", e => { source.close(); resolve(e.data) })
		source.onerror = () => reject(new Error("refused"))
	})`), `"sessionId":"run-1"`)
	assert.Equal(t, 204, browser.Eval[int](page, `fetch("/api/v1/sessions/run-1", {method: "DELETE"}).then(r => r.status)`))
	assert.NotContains(t, strings.Join(page.Requests(), " "), token)
}
