package httpapi_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
)

func eachProtocol(t *testing.T, test func(t *testing.T, http2 bool)) {
	t.Run("HTTP1", func(t *testing.T) { test(t, false) })
	t.Run("HTTP2", func(t *testing.T) { test(t, true) })
}

// signalReturns is middleware that reports each request that has been served.
func signalReturns(returned chan<- struct{}) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			next.ServeHTTP(w, r)
			returned <- struct{}{}
		})
	}
}

func await(t *testing.T, signal <-chan struct{}) {
	t.Helper()
	select {
	case <-signal:
	case <-time.After(patience):
		t.Fatal("the handler has not returned")
	}
}

func TestAStreamOutlivesTheServersTimeoutsAndItsOwn(t *testing.T) {
	eachProtocol(t, func(t *testing.T, http2 bool) {
		t.Parallel()
		const timeout = time.Second
		a := start(t, setup{
			Config: httpapi.Config{WriteTimeout: timeout, Heartbeat: timeout * 5 / 4},
			server: func(s *httptest.Server) {
				s.EnableHTTP2, s.Config.WriteTimeout, s.Config.ReadTimeout = http2, timeout, timeout
			},
		})
		s := a.open("/events")
		s.until(func(b block) bool { return b.comment == "heartbeat" })
		a.commitNamed("", "late")
		assert.Equal(t, "late", s.next().event)
	})
}

func TestAClientThatNeverReadsIsDropped(t *testing.T) {
	eachProtocol(t, func(t *testing.T, http2 bool) {
		returned := make(chan struct{}, 1)
		a := start(t, setup{
			Config: httpapi.Config{WriteTimeout: 200 * time.Millisecond},
			wrap:   signalReturns(returned),
			server: func(s *httptest.Server) { s.EnableHTTP2 = http2 },
		})
		a.open("/events")
		a.flood(64, 1<<20)
		await(t, returned)
		assert.Empty(t, a.logged.String())
	})
}

func TestAClientThatStallsHoldsUpNobodyAndCatchesUpFromTheLog(t *testing.T) {
	const total = 96
	a := start(t, setup{})
	stalled, other := a.open("/events"), a.open("/events?types=last")
	a.flood(total, 256<<10)
	a.commitNamed("", "last")
	assert.Equal(t, "last", other.next().event)
	want := a.page("/log?limit=1").Events[0].Cursor.Seq()
	for range total {
		seq, err := strconv.ParseInt(stalled.next().id[17:], 16, 64)
		require.NoError(t, err)
		require.Equal(t, want, seq)
		want++
	}
	assert.Equal(t, "last", stalled.next().event)
}

type (
	opaqueWriter    struct{ http.ResponseWriter }
	unwrappedWriter struct{ http.ResponseWriter }
	flushingWriter  struct{ http.ResponseWriter }
)

func (w unwrappedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
func (w flushingWriter) Flush()                       { _ = http.NewResponseController(w.ResponseWriter).Flush() }

func wrapWriter(wrap func(http.ResponseWriter) http.ResponseWriter) setup {
	return setup{wrap: func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(wrap(w), r) })
	}}
}

func TestMiddlewareGivesPromptDeliveryOrAClearError(t *testing.T) {
	prompt := func(a *api) {
		s := a.open("/events")
		a.commitNamed("", "a")
		assert.Equal(t, "a", s.next().event)
	}
	a := start(t, wrapWriter(func(w http.ResponseWriter) http.ResponseWriter { return unwrappedWriter{w} }))
	prompt(a)
	assert.Empty(t, a.logged.String())

	a = start(t, wrapWriter(func(w http.ResponseWriter) http.ResponseWriter { return flushingWriter{w} }))
	prompt(a)
	assert.Contains(t, a.logged.String(), "stalled clients cannot be dropped")

	a = start(t, wrapWriter(func(w http.ResponseWriter) http.ResponseWriter { return opaqueWriter{w} }))
	assert.Contains(t, requireProblem(t, a.get("/events"), http.StatusNotImplemented, "cannot-stream").Detail, "Unwrap")
	assert.Contains(t, a.logged.String(), "Unwrap")
}

func TestShutdownEndsEveryStreamEvenAStalledOne(t *testing.T) {
	a := start(t, setup{Config: httpapi.Config{WriteTimeout: time.Hour, Heartbeat: time.Hour}})
	var idle []*stream
	for range 50 {
		idle = append(idle, a.open("/events?types=none"), a.open("/events?live=true&types=none"))
	}
	a.flood(64, 1<<20)
	a.open("/events?history=true").next()

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	require.NoError(t, a.server.Config.Shutdown(ctx))
	for _, s := range idle {
		for b, err := s.read(); err == nil; b, err = s.read() {
			assert.Empty(t, b.data)
		}
	}
	assert.Empty(t, a.logged.String())
}

func TestLoadIsShedWithA200SoThatBrowsersComeBack(t *testing.T) {
	returned := make(chan struct{}, 10)
	a := start(t, setup{Config: httpapi.Config{MaxStreams: 1, Retry: time.Second}, wrap: signalReturns(returned)})
	turnedAway := func(code string) {
		t.Helper()
		s := a.open("/sessions/run/events")
		retry, err := strconv.Atoi(s.control("stream:retry", code).retry)
		require.NoError(t, err)
		assert.InDelta(t, 5000, retry, 1000)
		assert.Empty(t, s.rest())
		assert.Empty(t, s.lastID)
		await(t, returned)
	}
	first := a.open("/events")
	turnedAway("busy")
	first.close()
	await(t, returned)

	second := a.open("/events")
	a.commitNamed("", "a")
	assert.Equal(t, "a", second.next().event)
	a.handler.Close()
	await(t, returned)
	turnedAway("closed")
}

func TestAFailingStoreEndsStreamsInAWayThatBrowsersRetry(t *testing.T) {
	store := faulty.New()
	a := start(t, setup{store: store})
	a.commit("run", sampleEnd)
	store.Down.Store(true)
	assert.NotContains(t, a.open("/sessions/run/events").control("stream:retry", "internal").data, faulty.ErrDown.Error())
	assert.Empty(t, a.open("/events?history=true").rest())
	assert.NotContains(t, requireProblem(t, a.get("/log"), http.StatusInternalServerError, "internal").Detail, faulty.ErrDown.Error())
	assert.Contains(t, a.logged.String(), faulty.ErrDown.Error())

	store.Down.Store(false)
	require.NoError(t, a.hub.Close(t.Context()))
	a.open("/events").control("stream:retry", "closed")
	requireProblem(t, a.get("/log"), http.StatusServiceUnavailable, "closed")
}

func TestAStreamEndsWhenItsGrantExpires(t *testing.T) {
	var lifetime atomic.Int64
	lifetime.Store(int64(time.Second))
	a := start(t, setup{Config: httpapi.Config{Authorize: func(*http.Request, httpapi.Action) (httpapi.Grant, error) {
		return httpapi.Grant{Unconfined: true, Expires: time.Now().Add(time.Duration(lifetime.Load()))}, nil
	}}})
	s := a.open("/events")
	_, err := s.read()
	for err == nil {
		_, err = s.read()
	}
	require.NotErrorIs(t, err, context.DeadlineExceeded)
	assert.Empty(t, a.logged.String())

	lifetime.Store(-1)
	requireProblem(t, a.get("/events"), http.StatusUnauthorized, "unauthenticated")
}
