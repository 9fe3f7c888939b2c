// Package browser drives headless Chromium, for tests of pages on loopback.
//
// Elements are named by CSS selectors. An uncaught exception, a breach of the
// page's Content-Security-Policy or a request to another host fails the test.
// If EVENTHUB_SCREENSHOTS names a directory, screenshots are kept there.
package browser

import (
	"cmp"
	"context"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

// stepTimeout limits each step, generously for a loaded machine.
const stepTimeout = time.Minute

// Page is a tab in a browser of its own. Its methods fail the test on any error.
type Page struct {
	t   testing.TB
	ctx context.Context
	*activity
}

// activity is what a tab has done.
type activity struct {
	mu       sync.Mutex
	requests []string
	faults   []string
}

// Open starts a browser, which ends with the test, and loads the page at address.
// Without Chromium on PATH it calls [testenv.Lacks].
func Open(t testing.TB, address string) *Page {
	t.Helper()
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(find(t)),
		chromedp.DisableGPU,
		chromedp.WindowSize(1200, 860),
		chromedp.WSURLReadTimeout(stepTimeout),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // it does not start as root otherwise
	})
	allocator, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)

	p := &Page{t, ctx, new(activity)}
	require.NoError(t, chromedp.Listen(ctx, p.record), "start Chromium")
	t.Cleanup(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		assert.Empty(t, p.faults, "the page misbehaved")
	})
	p.Go(address)
	return p
}

// For returns the same tab for a subtest, which its methods then fail.
func (p *Page) For(t testing.TB) *Page { return &Page{t, p.ctx, p.activity} }

func find(t testing.TB) string {
	t.Helper()
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	testenv.Lacks(t, "needs chromium on PATH")
	return ""
}

// record keeps the requests and the faults that an event of the browser tells of.
func (p *Page) record(event any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		thrown := cmp.Or(e.ExceptionDetails.Exception, new(runtime.RemoteObject))
		p.faults = append(p.faults, e.ExceptionDetails.Text+" "+thrown.Description)
	case *log.EventEntryAdded:
		if e.Entry.Source == "security" {
			p.faults = append(p.faults, e.Entry.Text)
		}
	case *network.EventRequestWillBeSent:
		p.requests = append(p.requests, e.Request.URL)
		target, err := url.Parse(e.Request.URL)
		isLocal := err == nil && slices.Contains([]string{"", "127.0.0.1", "localhost"}, target.Hostname())
		if !isLocal {
			p.faults = append(p.faults, "a request to another host: "+e.Request.URL)
		}
	}
}

func run[T any](p *Page, what string, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, stepTimeout)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	require.NoError(p.t, err, what)
	return result
}

func call[P, R any](p *Page, what string, command cdp.Command[P, R], params P) {
	p.t.Helper()
	run(p, what, func(ctx context.Context, target *chromedp.Target) (R, error) {
		return cdp.Call(ctx, target, command, params)
	})
}

// Go loads another page, or the same one again.
func (p *Page) Go(address string) {
	p.t.Helper()
	run(p, "load "+address, chromedp.Navigate(address))
	p.Await(`document.readyState === "complete"`) // Navigate can return before the page has a body
}

// Click waits for an element to be visible and clicks it.
func (p *Page) Click(selector string) {
	p.t.Helper()
	run(p, "click "+selector, chromedp.Click(chromedp.CSS(selector)))
}

// Type waits for an element to be visible and types text into it. "\r" is Enter.
func (p *Page) Type(selector, text string) {
	p.t.Helper()
	// chromedp.SendKeys reads the element's attributes without their lock: a data race if the page changes one.
	run(p, "focus "+selector, chromedp.Focus(chromedp.CSS(selector), chromedp.NodeVisible))
	run(p, "type into "+selector, chromedp.KeyEvent(text))
}

// Press sends keys to whatever has the focus. Package chromedp/kb names the special ones.
func (p *Page) Press(keys string) {
	p.t.Helper()
	for _, key := range keys {
		// As on a keyboard the text goes with the press, so that a page can prevent it.
		strokes := kb.Encode(key)
		down, up := strokes[0], strokes[len(strokes)-1]
		down.Text = strokes[1].Text
		call(p, "press "+keys, input.DispatchKeyEvent, *down)
		call(p, "press "+keys, input.DispatchKeyEvent, *up)
	}
}

// Drag presses the mouse at one point of the viewport and lets go at another, or at the same.
func (p *Page) Drag(fromX, fromY, toX, toY float64) {
	p.t.Helper()
	run(p, "drag", chromedp.DragAndDropXY(fromX, fromY, toX, toY, 2))
}

// Upload chooses the file at path in a file input.
func (p *Page) Upload(selector, path string) {
	p.t.Helper()
	run(p, "upload with "+selector, chromedp.SetUploadFiles(chromedp.CSS(selector), []string{path}))
}

// Await waits until a JavaScript expression is truthy. It must not throw meanwhile.
func (p *Page) Await(expression string) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, stepTimeout)
	defer cancel()
	// Polling from outside needs no eval, which a page's policy may forbid.
	for tick := time.Tick(20 * time.Millisecond); ; <-tick {
		done, err := chromedp.Run(ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		if err != nil {
			p.t.Fatalf("await %s: %v\nthe page shows:\n%.2000s", expression, err, Eval[string](p, "document.body.innerText"))
		}
		if done {
			return
		}
	}
}

// Eval returns the value of a JavaScript expression, or that of its promise.
func Eval[T any](p *Page, expression string) T {
	p.t.Helper()
	return run(p, "evaluate "+expression, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
}

// Requests returns the URLs that the page has asked for, in order.
func (p *Page) Requests() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.requests)
}

// Resize sets the size of the viewport.
func (p *Page) Resize(width, height int64) {
	p.t.Helper()
	run(p, "resize", chromedp.EmulateViewport(width, height))
}

// Prefer sets the user's colour scheme: "light" or "dark".
func (p *Page) Prefer(scheme string) {
	p.t.Helper()
	media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}
	call(p, "prefer "+scheme, emulation.SetEmulatedMedia, media)
}

// Screenshot saves the viewport as name.png and returns the file's path.
func (p *Page) Screenshot(name string) string {
	p.t.Helper()
	path := filepath.Join(cmp.Or(os.Getenv("EVENTHUB_SCREENSHOTS"), p.t.TempDir()), name+".png")
	image := run(p, "take a screenshot", chromedp.CaptureScreenshot())
	require.NoError(p.t, os.WriteFile(path, image, 0o600)) //nolint:gosec // whoever runs the test chose the directory
	return path
}
