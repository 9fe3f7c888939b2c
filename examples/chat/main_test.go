package main

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/browser"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

// network is a listener that can drop its connections, and turn new ones away.
type network struct {
	net.Listener
	mu    sync.Mutex
	down  bool
	conns []net.Conn
}

func listen(t *testing.T, addr string) *network {
	listener, err := net.Listen("tcp", addr)
	require.NoError(t, err)
	return &network{Listener: listener}
}

func (n *network) Accept() (net.Conn, error) {
	conn, err := n.Listener.Accept()
	n.mu.Lock()
	defer n.mu.Unlock()
	if err == nil {
		if n.conns = append(n.conns, conn); n.down {
			_ = conn.Close()
		}
	}
	return conn, err
}

func (n *network) setDown(down bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.down = down; down {
		for _, conn := range n.conns {
			_ = conn.Close()
		}
	}
}

// serve runs a bot that stops before its tenth word until it gets a value from gate.
func serve(t *testing.T, n *network, db string, gate <-chan time.Time) {
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		err := run(ctx, n, db, bot(func(word int) <-chan time.Time {
			if word == 9 {
				return gate
			}
			return time.After(0)
		}))
		if !t.Skipped() { // which stops the server while it starts
			assert.NoError(t, err)
		}
	})
	t.Cleanup(running.Wait)
	t.Cleanup(stop)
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
	n, gate := listen(t, "127.0.0.1:0"), make(chan time.Time)
	serve(t, n, filepath.Join(t.TempDir(), "chat.db"), gate)
	url := "http://" + n.Addr().String()
	page := browser.Open(t, url)

	askHalf(page, "Hello")
	n.setDown(true)
	awaitStatus(page, "reconnecting")
	gate <- time.Time{}
	page.Type("input", "Offline\r")
	n.setDown(false)
	gate <- time.Time{}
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
	gate <- time.Time{}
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
	if args := testenv.ChildArgs(); args != nil {
		n := listen(t, "127.0.0.1:0")
		serve(t, n, args[0], nil)
		fmt.Println(n.Addr())
		select {}
	}
	db := filepath.Join(t.TempDir(), "chat.db")
	child := testenv.StartChild(t, db)
	require.True(t, child.Out.Scan())
	addr := child.Out.Text()
	page := browser.Open(t, "http://"+addr)
	askHalf(page, "Hello")
	child.Kill()
	_, _ = child.Rest()
	awaitStatus(page, "reconnecting")

	open := make(chan time.Time)
	close(open)
	serve(t, listen(t, addr), db, open)
	first := fmt.Sprintf(answer, "Hello", 1)
	expectReplies(t, page, first)
	page.Type("input", "Again\r")
	expectReplies(t, page, first, fmt.Sprintf(answer, "Again", 2))
}
