package httpapi_test

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/internal/testkit/apitest"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const (
	prefix   = "/api/v1"
	patience = 30 * time.Second
)

// setup is what a test changes about its api. The zero setup has a memory store
// and authorizes by the headers Tenant and Session.
type setup struct {
	httpapi.Config
	store   eventhub.Store
	noStore bool
	wrap    func(http.Handler) http.Handler
	server  func(*httptest.Server)
}

// api is a server on loopback whose every answer is held to the OpenAPI file.
type api struct {
	t       *testing.T
	hub     *eventhub.Hub
	handler *httpapi.Handler
	server  *httptest.Server
	logged  *logged
}

func start(t *testing.T, s setup) *api {
	t.Helper()
	if s.store == nil && !s.noStore {
		s.store = eventhub.NewMemoryStore()
	}
	if s.Authorize == nil {
		s.Authorize = byHeaders
	}
	a := &api{t: t, logged: new(logged)}
	s.Logger = slog.New(slog.NewTextHandler(a.logged, nil))
	a.hub = eventhub.New(eventhub.Config{Store: s.store, Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() { assert.NoError(t, a.hub.Close(context.Background())) })

	var err error
	a.handler, err = httpapi.New(a.hub, s.Config)
	require.NoError(t, err)
	handler := apitest.Checked(t, a.handler)
	if s.wrap != nil {
		handler = s.wrap(handler)
	}
	mux := http.NewServeMux()
	mux.Handle(prefix+"/", http.StripPrefix(prefix, handler))
	if a.server = httptest.NewUnstartedServer(mux); s.server != nil {
		s.server(a.server)
	}
	if a.server.EnableHTTP2 {
		a.server.StartTLS()
	} else {
		a.server.Start()
	}
	t.Cleanup(func() {
		a.handler.Close()
		a.server.Close()
	})
	return a
}

func byHeaders(r *http.Request, _ httpapi.Action) (httpapi.Grant, error) {
	return httpapi.Grant{Tenant: r.Header.Get("Tenant"), Session: r.Header.Get("Session"), Unconfined: true}, nil
}

func eachStore(t *testing.T, test func(*testing.T, eventhub.Store)) {
	t.Run("memory", func(t *testing.T) { test(t, eventhub.NewMemoryStore()) })
	t.Run("sqlite", func(t *testing.T) { test(t, openSQLite(t)) })
}

func openSQLite(t *testing.T) eventhub.Store {
	store, err := sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "events.db"))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, store.Close()) })
	return store
}

type logged struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logged) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logged) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (a *api) commit(session string, event eventhub.Event) eventhub.Envelope {
	a.t.Helper()
	return a.commitAs("", session, event)
}

func (a *api) commitAs(tenant, session string, event eventhub.Event) eventhub.Envelope {
	a.t.Helper()
	env, err := a.hub.Commit(eventhub.WithTenant(a.t.Context(), tenant), session, event)
	require.NoError(a.t, err)
	return env
}

// commitNamed commits an event for each name.
func (a *api) commitNamed(session string, names ...string) (events []eventhub.Envelope) {
	a.t.Helper()
	for _, name := range names {
		events = append(events, a.commit(session, sample.Named(name)))
	}
	return events
}

// flood stores n events of about size bytes.
func (a *api) flood(n, size int) {
	a.t.Helper()
	event := sample.Delta(strings.Repeat("x", size))
	for range n {
		_, err := a.hub.Publish(a.t.Context(), "flood", event)
		require.NoError(a.t, err)
	}
	require.NoError(a.t, a.hub.Flush(a.t.Context()))
}

func (a *api) keepNewest(n int64) {
	a.t.Helper()
	_, err := a.hub.Prune(a.t.Context(), eventhub.Retention{MaxEvents: n})
	require.NoError(a.t, err)
}

// send takes headers as names and values in turn.
func (a *api) send(method, target string, body io.Reader, headers ...string) *http.Response {
	a.t.Helper()
	ctx, cancel := context.WithTimeout(a.t.Context(), patience)
	a.t.Cleanup(cancel)
	request, err := http.NewRequestWithContext(ctx, method, a.server.URL+prefix+target, body)
	require.NoError(a.t, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := a.server.Client().Do(request)
	require.NoError(a.t, err)
	return response
}

type answer struct {
	status int
	header http.Header
	body   string
}

func (a *api) do(method, target string, body io.Reader, headers ...string) answer {
	a.t.Helper()
	response := a.send(method, target, body, headers...)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(a.t, err)
	return answer{response.StatusCode, response.Header, string(text)}
}

func (a *api) get(target string, headers ...string) answer {
	a.t.Helper()
	return a.do(http.MethodGet, target, nil, headers...)
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(text), &value), text)
	return value
}

func (a *api) page(target string, headers ...string) httpio.LogPage[eventhub.Envelope] {
	a.t.Helper()
	got := a.get(target, headers...)
	require.Equal(a.t, http.StatusOK, got.status, got.body)
	return decode[httpio.LogPage[eventhub.Envelope]](a.t, got.body)
}

func (a *api) sessions(target string, headers ...string) (ids []string, page httpio.SessionPage) {
	a.t.Helper()
	got := a.get(target, headers...)
	require.Equal(a.t, http.StatusOK, got.status, got.body)
	page = decode[httpio.SessionPage](a.t, got.body)
	for _, session := range page.Sessions {
		ids = append(ids, session.ID)
	}
	return ids, page
}

func requireProblem(t *testing.T, got answer, status int, code string) httpapi.Problem {
	t.Helper()
	require.Equal(t, status, got.status, got.body)
	require.Equal(t, "application/problem+json", got.header.Get("Content-Type"))
	apitest.Fits(t, "Problem", []byte(got.body))
	problem := decode[httpapi.Problem](t, got.body)
	require.Equal(t, status, problem.Status)
	require.Equal(t, code, problem.Code, problem.Detail)
	return problem
}

func names(events []eventhub.Envelope) (names []string) {
	for _, env := range events {
		names = append(names, env.Name())
	}
	return names
}

// block is what stands between two empty lines of a stream.
type block struct{ id, event, data, retry, comment string }

// stream reads an event stream as a browser would, where CR ends a line too.
type stream struct {
	t      *testing.T
	header http.Header
	body   io.Closer
	in     *bufio.Reader
	lastID string
}

func (a *api) open(target string, headers ...string) *stream {
	a.t.Helper()
	response := a.send(http.MethodGet, target, nil, headers...) //nolint:bodyclose // close does
	require.Equal(a.t, http.StatusOK, response.StatusCode)
	require.Equal(a.t, "text/event-stream", response.Header.Get("Content-Type"))
	s := &stream{t: a.t, header: response.Header, body: response.Body, in: bufio.NewReader(response.Body)}
	a.t.Cleanup(s.close)
	return s
}

func (s *stream) close() { _ = s.body.Close() }

func (s *stream) read() (b block, err error) {
	for {
		line, err := s.in.ReadString('\n')
		if err != nil {
			return block{}, err
		}
		if line == "\n" {
			s.lastID = cmp.Or(b.id, s.lastID)
			return b, nil
		}
		require.NotContains(s.t, line, "\r")
		name, value, _ := strings.Cut(line[:len(line)-1], ": ")
		field := map[string]*string{"id": &b.id, "event": &b.event, "data": &b.data, "retry": &b.retry, "": &b.comment}[name]
		require.NotNil(s.t, field, "a stray line: %.200q", line)
		require.Empty(s.t, *field, "a repeated field: %.200q", line)
		*field = value
	}
}

// until returns the first block that wanted accepts.
func (s *stream) until(wanted func(block) bool) block {
	s.t.Helper()
	for {
		b, err := s.read()
		require.NoError(s.t, err)
		if wanted(b) {
			return b
		}
	}
}

// next returns the next block that a browser would hand to the page.
func (s *stream) next() block {
	s.t.Helper()
	return s.until(func(b block) bool { return b.data != "" })
}

func (s *stream) events(n int) (events []eventhub.Envelope) {
	s.t.Helper()
	for range n {
		b := s.next()
		apitest.Fits(s.t, "Envelope", []byte(b.data))
		env := decode[eventhub.Envelope](s.t, b.data)
		require.Equal(s.t, env.Cursor.String(), b.id)
		events = append(events, env)
	}
	return events
}

// control expects a frame with a problem.
func (s *stream) control(name, code string) block {
	s.t.Helper()
	b := s.next()
	require.Equal(s.t, name, b.event, b.data)
	apitest.Fits(s.t, "Problem", []byte(b.data))
	require.Equal(s.t, code, decode[httpapi.Problem](s.t, b.data).Code)
	return b
}

// rest returns the names in the frames up to the stream's orderly end.
func (s *stream) rest() (names []string) {
	s.t.Helper()
	for {
		b, err := s.read()
		if err != nil {
			require.ErrorIs(s.t, err, io.EOF)
			return names
		}
		if b.data != "" {
			names = append(names, b.event)
		}
	}
}
