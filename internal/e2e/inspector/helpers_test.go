package inspector_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/inspector"
	"github.com/eventhub-go/eventhub/internal/e2e/internal/browser"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/workflow"
	"github.com/eventhub-go/eventhub/workflow/workflowapi"
)

// markup would leave elements of the class "planted" in a page that took it for HTML.
const markup = `"><img class=planted src=x onerror=alert(1)><script class=planted>alert(2)</script>`

var quiet = slog.New(slog.DiscardHandler)

// site is a hub with a runtime.
type site struct {
	t   testing.TB
	hub *eventhub.Hub
	rt  *workflow.Runtime
}

func newSite(t testing.TB) *site {
	t.Helper()
	store, err := sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "events.db"))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, store.Close()) })
	return newSiteOn(t, store)
}

func newSiteOn(t testing.TB, store eventhub.Store) *site {
	t.Helper()
	hub := eventhub.New(eventhub.Config{Store: store, Logger: quiet})
	rt, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, rt.Close(context.Background()))
		assert.NoError(t, hub.Close(context.Background()))
	})
	return &site{t, hub, rt}
}

const prefix = "/tools/look inside/"

// serve mounts the inspector under prefix.
func (s *site) serve(config httpapi.Config) *httptest.Server {
	s.t.Helper()
	config.Logger = quiet
	handler, err := inspector.New(s.hub, config)
	require.NoError(s.t, err)
	mux := http.NewServeMux()
	mux.Handle((&url.URL{Path: prefix}).EscapedPath(), handler)
	server := httptest.NewServer(mux)
	s.t.Cleanup(server.Close)
	s.t.Cleanup(handler.Close)
	return server
}

// everything is the Config with the workflow routes and no restriction.
func (s *site) everything() httpapi.Config {
	return httpapi.Config{Authorize: httpapi.AllowAll, Routes: workflowapi.Routes(s.rt)}
}

func (s *site) commit(ctx context.Context, session string, event eventhub.Event, options ...eventhub.PublishOption) eventhub.Envelope {
	s.t.Helper()
	env, err := s.hub.Commit(ctx, session, event, options...)
	require.NoError(s.t, err)
	return env
}

// await returns the session's first stored event of that name.
func (s *site) await(session, name string) eventhub.Envelope {
	s.t.Helper()
	for env, err := range s.hub.Follow(s.t.Context(), eventhub.Filter{Session: session, Names: []string{name}}, eventhub.Cursor{}) {
		require.NoError(s.t, err)
		return env
	}
	return eventhub.Envelope{}
}

// consume runs a consumer until the test ends, and returns once its status is as wanted.
func (s *site) consume(config consumer.Config, until func(consumer.Status) bool) {
	s.t.Helper()
	done := make(chan error)
	go func() { done <- consumer.Run(s.t.Context(), s.hub, config) }()
	s.t.Cleanup(func() { assert.NoError(s.t, <-done) })
	require.Eventually(s.t, func() bool {
		status, err := consumer.Get(s.t.Context(), s.hub, config.Name)
		return err == nil && until(status)
	}, time.Minute, 5*time.Millisecond)
}

func custom(name, text string) eventhub.Custom {
	return eventhub.Custom{Name: name, Data: eventhub.ValueOf(json.RawMessage(text))}
}

// page is the inspector in Chromium.
type page struct {
	*browser.Page
	t      testing.TB
	server *httptest.Server
}

func (s *site) open(config httpapi.Config) page {
	s.t.Helper()
	return s.openIn(browser.Open(s.t, "about:blank"), config)
}

func (s *site) openIn(tab *browser.Page, config httpapi.Config) page {
	s.t.Helper()
	p := page{tab.For(s.t), s.t, s.serve(config)}
	p.Resize(1440, 900)
	p.Go(p.server.URL + prefix)
	p.Await(`document.body.dataset.view === "sessions"`)
	return p
}

func quote(text string) string {
	quoted, _ := json.Marshal(text) // a string always encodes
	return string(quoted)
}

func query(selector string) string { return "document.querySelector(" + quote(selector) + ")" }

// visit follows a link within the page.
func (p page) visit(params url.Values) {
	p.t.Helper()
	browser.Eval[string](p.Page, "location.hash = "+quote(params.Encode()))
}

// session opens one, and waits until it has loaded.
func (p page) session(id string) {
	p.t.Helper()
	p.visit(url.Values{"session": {id}})
	p.loaded(id)
}

func (p page) loaded(id string) {
	p.t.Helper()
	p.Await(fmt.Sprintf(`%s?.textContent === %s && %s.ariaBusy === "false"`, query("#heading h1"), quote(id), query("#session")))
}

// sees waits until an element that fits selector is shown and holds each of texts.
func (p page) sees(selector string, texts ...string) {
	p.t.Helper()
	wanted, _ := json.Marshal(append([]string{}, texts...)) // strings always encode
	p.Await(fmt.Sprintf(`[...document.querySelectorAll(%s)].some(e => e.checkVisibility() && %s.every(text => e.textContent.includes(text)))`, quote(selector), wanted))
}

func (p page) lacks(selector string) {
	p.t.Helper()
	p.Await(fmt.Sprintf(`![...document.querySelectorAll(%s)].some(e => e.checkVisibility())`, quote(selector)))
}

func (p page) texts(selector string) []string {
	p.t.Helper()
	return browser.Eval[[]string](p.Page, fmt.Sprintf(`[...document.querySelectorAll(%s)].map(e => e.textContent)`, quote(selector)))
}

// painted waits until what has happened so far is on the screen.
func (p page) painted() {
	p.t.Helper()
	browser.Eval[float64](p.Page, `new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))`)
}

type box struct{ Left, Right, Top, Bottom float64 }

// spans returns the ends of the axis, and the middles of the first and the last lane.
func (p page) spans() box {
	p.t.Helper()
	p.painted()
	return browser.Eval[box](p.Page, `(b => ({Left: b.left + 78, Right: b.right - 20, Top: b.top + 38, Bottom: b.bottom - 20}))(`+query("canvas")+`.getBoundingClientRect())`)
}

const selectedRow = ".row[aria-selected=true]"
