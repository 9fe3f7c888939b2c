package chat_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/e2e/internal/browser"
	"github.com/eventhub-go/eventhub/internal/e2e/internal/program"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

const answer = "You said “%s”, which is message %d of this thread. I am a script, and I type slowly so that you can " +
	"interrupt me. Reload the page, or kill the server and start it again: this reply still arrives whole, and only once."

// build compiles the example together with testdata/controlled.go.
func build(t *testing.T) string {
	t.Helper()
	controlled, err := filepath.Abs("testdata/controlled.go")
	require.NoError(t, err)
	added := filepath.Join(testenv.Root(), "examples", "chat", "controlled.go")
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {added: controlled}})
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "overlay.json")
	require.NoError(t, os.WriteFile(path, overlay, 0o600))
	return program.Build(t, "./examples/chat", "-overlay", path)
}

type server struct {
	*program.Process
	addr string
}

func serve(t *testing.T, executable, addr, db string) server {
	t.Helper()
	process := program.Start(t, executable, addr, db)
	return server{process, process.ReadLine()}
}

// command returns once one of the commands of controlled.go has taken effect.
func (s server) command(name string) {
	s.WriteLine(name)
	s.ReadLine()
}

func awaitStatus(page *browser.Page, status string) {
	page.Await(fmt.Sprintf(`document.querySelector("#status").textContent === %q`, status))
}

// askHalf returns in the middle of the reply.
func askHalf(page *browser.Page, question string) {
	page.Type("input", question+"\r")
	page.Await(`document.querySelector("[data-state=waiting] .reply")?.textContent.endsWith("this ")`)
}

func expectReplies(t *testing.T, page *browser.Page, want ...string) {
	t.Helper()
	page.Await(fmt.Sprintf(`document.querySelectorAll("li[data-state=done]").length >= %d`, len(want)))
	require.Equal(t, want, browser.Eval[[]string](page, `[...document.querySelectorAll(".reply")].map(e => e.textContent)`))
}

func TestTheReplyIsShownWholeAndOnceAfterADroppedConnection(t *testing.T) {
	chat := serve(t, build(t), "127.0.0.1:0", filepath.Join(t.TempDir(), "chat.db"))
	url := "http://" + chat.addr
	page := browser.Open(t, url)

	askHalf(page, "Hello")
	chat.command("down")
	awaitStatus(page, "reconnecting")
	chat.command("continue")
	page.Type("input", "Offline\r")
	chat.command("up")
	chat.command("continue")
	want := []string{fmt.Sprintf(answer, "Hello", 1), fmt.Sprintf(answer, "Offline", 2)}
	expectReplies(t, page, want...)

	askHalf(page, "Stop")
	page.Click("[data-state=waiting] .stop")
	want = append(want, "")
	expectReplies(t, page, want...)

	const markup = `<img/src=x/onerror=alert(1)>`
	askHalf(page, markup)
	page.Go(url)
	page.Await(`document.querySelector("[data-state=waiting] .reply").textContent.endsWith("message 3 of this ")`)
	page.Screenshot("chat")
	chat.command("continue")
	want = append(want, fmt.Sprintf(answer, markup, 3))
	expectReplies(t, page, want...)
	page.Resize(380, 760)
	assert.True(t, browser.Eval[bool](page, `document.documentElement.scrollWidth <= innerWidth`))

	for _, size := range []int{70_000, 500_000} {
		browser.Eval[bool](page, fmt.Sprintf(`(f => (f.text.value = "x".repeat(%d), f.requestSubmit(), true))(document.forms[0])`, size))
		want = append(want, "")
		expectReplies(t, page, want...)
	}
	awaitStatus(page, "online")
}

func TestTheReplyIsShownWholeAndOnceAfterTheServerIsKilled(t *testing.T) {
	db := filepath.Join(t.TempDir(), "chat.db")
	executable := build(t)
	chat := serve(t, executable, "127.0.0.1:0", db)
	page := browser.Open(t, "http://"+chat.addr)
	askHalf(page, "Hello")
	chat.Kill()
	awaitStatus(page, "reconnecting")

	serve(t, executable, chat.addr, db).command("free")
	first := fmt.Sprintf(answer, "Hello", 1)
	expectReplies(t, page, first)
	page.Type("input", "Again\r")
	expectReplies(t, page, first, fmt.Sprintf(answer, "Again", 2))
}
