package tasks_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/e2e/internal/browser"
	"github.com/eventhub-go/eventhub/internal/e2e/internal/program"
	"github.com/eventhub-go/eventhub/internal/testkit/apicall"
)

const anyPort = "127.0.0.1:0"

// service is the example's executable with a database of its own.
type service struct {
	t              *testing.T
	executable, db string
}

func newService(t *testing.T) service {
	t.Helper()
	return service{t, program.Build(t, "./examples/tasks"), filepath.Join(t.TempDir(), "tasks.db")}
}

func (s service) start(addr string) (url string, process *program.Process) {
	s.t.Helper()
	process = program.Start(s.t, s.executable, "-addr", addr, "-db", s.db)
	return process.ReadURL(), process
}

func awaitStatus(page *browser.Page, state string) {
	page.Await(fmt.Sprintf(`document.querySelector("#status").textContent === %q`, state))
}

func awaitEvents(page *browser.Page, n int) {
	page.Await(fmt.Sprintf(`document.querySelectorAll(".event").length >= %d`, n))
}

func values(page *browser.Page, selector string) []string {
	return browser.Eval[[]string](page, fmt.Sprintf(`[...document.querySelectorAll(%q)].map(e => e.value)`, selector))
}

// interrupt creates tasks, and calls stop while they are being streamed.
func interrupt(url string, stop func()) {
	underWay, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for i := range 150 {
			if i == 20 {
				close(underWay)
			}
			_, _, _ = apicall.Send(url, "POST /tasks", `{"title":"In mid-stream"}`) // fails once the server is gone
		}
	}()
	<-underWay
	stop()
	<-done
}

func TestThePageGetsEveryEventOnceAcrossACrashAndARestart(t *testing.T) {
	tasks := newService(t)
	url, process := tasks.start(anyPort)
	page := browser.Open(t, url)
	awaitStatus(page, "live")

	// A second server on the same file makes events that the page can get only by resuming.
	other, _ := tasks.start(anyPort)
	stop := process.Kill
	for range 2 {
		interrupt(url, stop)
		awaitStatus(page, "reconnecting")
		apicall.Expect(t, http.StatusOK, other, "POST /tasks", `{"title":"While away"}`)
		_, process = tasks.start(strings.TrimPrefix(url, "http://"))
		stop = process.Stop
		awaitStatus(page, "live")
	}
	page.Type("#add input", "Last\r")
	page.Await(`document.querySelector(".event span")?.textContent === "Last"`)

	var want []string
	for _, env := range slices.Backward(apicall.History(t, url)) {
		want = append(want, env.ID.String())
	}
	assert.Greater(t, len(want), 2*20)
	assert.Len(t, want, strings.Count(apicall.Expect(t, http.StatusOK, url, "GET /tasks", ""), `"id"`), "the crash parted a task from its event")
	assert.Equal(t, want, browser.Eval[[]string](page, `[...document.querySelectorAll(".event")].map(e => e.dataset.id)`))
	loads := slices.DeleteFunc(page.Requests(), func(url string) bool { return !strings.Contains(url, "/log?") })
	assert.Len(t, loads, 1, "the EventSource resumed; the page did not start over")
}

func TestThePageEditsTasksAndShowsOthersEditsAsText(t *testing.T) {
	const markup = `<img src=x onerror="throw 1">`
	url, _ := newService(t).start(anyPort)
	apicall.Expect(t, http.StatusOK, url, "POST /tasks", `{"title":"Draft the release notes"}`)
	page := browser.Open(t, url)
	awaitStatus(page, "live")
	file := filepath.Join(t.TempDir(), "notes.md")
	require.NoError(t, os.WriteFile(file, make([]byte, 4200), 0o600))

	events := 1
	step := func(do func()) {
		do()
		events++
		awaitEvents(page, events)
	}
	step(func() { page.Type("#add input", "Book the room\r") })
	step(func() { page.Click(`[data-path="/tasks/2"] .done`) })
	step(func() { page.Upload(`[data-path="/tasks/1"] [type=file]`, file) })
	step(func() { page.Type(".name", "old-\r") })
	step(func() { apicall.Expect(t, http.StatusOK, url, "POST /tasks", fmt.Sprintf(`{"title":%q}`, markup)) })
	assert.Equal(t, []string{"Draft the release notes", "Book the room", markup}, values(page, ".title"))
	assert.Equal(t, markup, browser.Eval[string](page, `document.querySelector(".event span").textContent`))
	assert.Contains(t, apicall.Expect(t, http.StatusOK, url, "GET /attachments", ""), "old-")
	assert.Contains(t, apicall.Expect(t, http.StatusOK, url, "GET /tasks", ""), `"Book the room","done":true`)

	step(func() { page.Click(`[data-path="/tasks/3"] .delete`) })
	page.Screenshot("tasks")
	page.Resize(380, 760)
	page.Screenshot("tasks-narrow")
	assert.True(t, browser.Eval[bool](page, `document.documentElement.scrollWidth <= innerWidth`))

	step(func() { page.Click(".remove") })
	assert.Len(t, values(page, ".title"), 2)
	assert.Empty(t, values(page, ".name"))

	page.Type("#add input", "  \r")
	page.Await(`document.querySelector("#problem").textContent.includes("1 to 200 characters")`)
}

func TestTheAuditViewTellsWhoDidWhat(t *testing.T) {
	url, _ := newService(t).start(anyPort)
	for i := range 25 {
		apicall.Expect(t, http.StatusOK, url, "POST /tasks", fmt.Sprintf(`{"title":"Chore %d"}`, i+1))
	}
	page := browser.Open(t, url)
	awaitStatus(page, "live")
	page.Type("#login input", "<i>user-1\r")
	page.Await(`document.querySelector("#logout b").textContent === "<i>user-1"`)
	page.Click(`[data-path="/tasks/1"] .delete`)
	awaitEvents(page, 27)
	page.Click(`[href="#audit"]`)

	const entries = `[...document.querySelectorAll(".entry")].map(e => [...e.children].slice(1).map(c => c.textContent).join(" "))`
	awaitEntries := func(count int, first ...string) {
		page.Await(fmt.Sprintf(`%[1]s.length === %d && %[1]s.join("|").startsWith(%[3]q)`, entries, count, strings.Join(first, "|")))
	}
	theirs := []string{"<i>user-1 auth.logout <i>user-1", "<i>user-1 task.deleted Chore 1", "<i>user-1 auth.login <i>user-1"}
	awaitEntries(20, theirs[1], theirs[2], "guest task.created Chore 25")
	page.Click("#logout button")
	awaitEntries(20, theirs...)
	page.Await(`!document.querySelector("#login").hidden`)
	page.Screenshot("audit")
	page.Click("#older")
	awaitEntries(28, theirs...)
	assert.True(t, browser.Eval[bool](page, `document.querySelector("#older").hidden`))

	choose := func(field, value string) {
		browser.Eval[bool](page, fmt.Sprintf(`query.elements.%s.value = %q, query.dispatchEvent(new Event("input"))`, field, value))
	}
	choose("actorId", "guest")
	awaitEntries(20, "guest task.created Chore 25")
	choose("actorId", "")
	page.Type("[name=actorId]", "<i>user-1")
	awaitEntries(3, theirs...)
	choose("types", "auth.*")
	awaitEntries(2, theirs[0], theirs[2])
	page.Resize(380, 760)
	page.Screenshot("audit-narrow")
	assert.True(t, browser.Eval[bool](page, `document.documentElement.scrollWidth <= innerWidth`))
	choose("until", "2001-01-01T00:00")
	awaitEntries(0)
}
