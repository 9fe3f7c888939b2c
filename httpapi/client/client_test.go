package client_test

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/httpapi/client"
	"github.com/eventhub-go/eventhub/internal/testkit/apitest"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var (
	all   eventhub.Filter
	start eventhub.Cursor
	quiet = slog.New(slog.DiscardHandler)
)

// remote is a hub behind a server on loopback, and a client of it.
type remote struct {
	*client.Client
	t      *testing.T
	ctx    context.Context
	hub    *eventhub.Hub
	server *httptest.Server
}

func serve(t *testing.T, config client.Config) *remote {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore(), MaxEventSize: 8 << 20})
	t.Cleanup(func() { assert.NoError(t, hub.Close(context.Background())) })
	handler, err := httpapi.New(hub, httpapi.Config{
		MaxPageSize: 3, Retry: time.Millisecond, Heartbeat: time.Second,
		Authorize: func(r *http.Request, action httpapi.Action) (httpapi.Grant, error) {
			if r.Header.Get("Authorization") != "Bearer key" {
				return httpapi.Grant{}, httpapi.ErrUnauthenticated
			}
			return httpapi.AllowAll(r, action)
		},
	})
	require.NoError(t, err)
	mux := http.NewServeMux()
	mux.Handle("/api/v1/", http.StripPrefix("/api/v1", apitest.Checked(t, handler)))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)

	if config.Logger = quiet; config.Header == nil {
		config.Header = http.Header{"Authorization": {"Bearer key"}}
	}
	c, err := client.New(server.URL+"/api/v1/", config)
	require.NoError(t, err)
	return &remote{c, t, ctx, hub, server}
}

func (r *remote) commit(session string, events ...eventhub.Event) (stored []eventhub.Envelope) {
	r.t.Helper()
	for _, event := range events {
		env, err := r.hub.Commit(r.ctx, session, event)
		require.NoError(r.t, err)
		stored = append(stored, env)
	}
	return stored
}

func collect[T any](items iter.Seq2[T, error]) (list []T, err error) {
	for item, err := range items {
		if err != nil {
			return list, err
		}
		list = append(list, item)
	}
	return list, nil
}

func must[T any](t *testing.T, items iter.Seq2[T, error]) []T {
	t.Helper()
	list, err := collect(items)
	require.NoError(t, err)
	return list
}

func TestTheClientAnswersAsTheHubDoes(t *testing.T) {
	r := serve(t, client.Config{})
	stored := r.commit("run", append(sample.EachType(), sample.Awkward()...)...)
	for i := range 7 {
		r.commit(fmt.Sprint("s", i), sample.Named("a,b"))
	}

	for _, filter := range []eventhub.Filter{all, {Session: "run", Exclude: []string{"*:delta"}}, {Names: []string{"a,b"}}, {MinPriority: eventhub.PriorityHigh}} {
		assert.Equal(t, must(t, r.hub.History(r.ctx, filter, stored[1].Cursor)), must(t, r.History(r.ctx, filter, stored[1].Cursor)))
	}
	for _, query := range []eventhub.SessionQuery{{}, {Limit: 4}, {ID: "s2"}, {Tenant: "none"}} {
		assert.Equal(t, must(t, r.hub.Sessions(r.ctx, query)), must(t, r.Sessions(r.ctx, query)))
	}
	for _, query := range []eventhub.Query{
		{Limit: 2}, {Limit: 2, Backward: true, Cursor: stored[5].Cursor}, {Limit: 1, Filter: eventhub.Filter{Session: "run"}, AfterPosition: 3},
	} {
		want, err := r.hub.Read(r.ctx, query)
		require.NoError(t, err)
		got, err := r.Read(r.ctx, query)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	head, err := r.Head(r.ctx)
	require.NoError(t, err)
	assert.EqualValues(t, len(stored)+7, head.Seq())
}

func TestHistoryEndsWhereTheLogDid(t *testing.T) {
	r := serve(t, client.Config{})
	want, seen := len(r.commit("run", sample.EachType()...)), 0
	for _, err := range r.History(r.ctx, all, start) {
		require.NoError(t, err)
		r.commit("run", sample.Delta("more"))
		seen++
	}
	assert.Equal(t, want, seen)
}

func TestAnySessionIDReachesItsSession(t *testing.T) {
	r := serve(t, client.Config{})
	for _, id := range []string{".", "..", "/", "a/../b", "chat: +49", "ü%2F?#"} {
		want := r.commit(id, sample.Delta("a"), sample.Delta("b"), eventhub.WorkflowCompleted{})
		assert.Equal(t, want[1:], must(t, r.FollowSession(r.ctx, id, 2)))
		assert.Empty(t, must(t, r.FollowSession(r.ctx, id, 4)), "a 204 ends the loop")
		session, err := r.Session(r.ctx, id)
		require.NoError(t, err)
		assert.Equal(t, id, session.ID)
		require.NoError(t, r.DeleteSession(r.ctx, id))
		require.ErrorIs(t, r.DeleteSession(r.ctx, id), eventhub.ErrNotFound)
	}
	require.ErrorIs(t, r.DeleteSession(r.ctx, ""), eventhub.ErrInvalid)
}

func TestRefusalsAreTypedAndNotRetried(t *testing.T) {
	r := serve(t, client.Config{Header: http.Header{}})
	_, err := collect(r.Follow(r.ctx, all, start))
	var problem *httpapi.Problem
	require.ErrorAs(t, err, &problem)
	assert.Equal(t, http.StatusUnauthorized, problem.Status)
	require.ErrorIs(t, err, httpapi.ErrUnauthenticated)
	require.NotErrorIs(t, err, httpapi.ErrForbidden)
	_, err = collect(r.Sessions(r.ctx, eventhub.SessionQuery{}))
	require.ErrorIs(t, err, httpapi.ErrUnauthenticated)

	r = serve(t, client.Config{})
	_, err = collect(r.Live(r.ctx, eventhub.Filter{Names: []string{""}}))
	require.ErrorIs(t, err, eventhub.ErrInvalid)
	_, err = collect(r.History(r.ctx, all, eventhub.NewCursor(2, 1)))
	require.ErrorIs(t, err, eventhub.ErrCursorForeign)

	for _, base := range []string{"", "localhost:8080", "ftp://example.com", "http://"} {
		_, err = client.New(base, client.Config{})
		require.ErrorIs(t, err, eventhub.ErrInvalid)
	}
}

func TestFollowYieldsEachEventOnceAcrossBrokenConnections(t *testing.T) {
	r := serve(t, client.Config{MaxRetries: 20})
	const total = 200
	r.commit("", sample.Delta("0"), sample.Delta("1"))
	seen := 0
	for env, err := range r.Follow(r.ctx, all, start) {
		require.NoError(t, err)
		require.Equal(t, sample.Delta(fmt.Sprint(seen)), env.Event)
		if seen++; seen == total {
			break
		}
		r.server.CloseClientConnections()
		r.commit("", sample.Delta(fmt.Sprint(seen+1)))
	}
	assert.Equal(t, total, seen)
}

func TestFollowReportsAResetAndGoesOn(t *testing.T) {
	r := serve(t, client.Config{})
	stored := r.commit("", sample.Named("a"), sample.Named("b"), sample.Named("stream:end"))
	_, err := r.hub.Prune(r.ctx, eventhub.Retention{MaxEvents: 1})
	require.NoError(t, err)
	for cursor, cause := range map[eventhub.Cursor]error{stored[0].Cursor: eventhub.ErrCursorPruned, eventhub.NewCursor(2, 1): eventhub.ErrCursorForeign} {
		next, stop := iter.Pull2(r.Follow(r.ctx, all, cursor))
		_, err, _ := next()
		require.ErrorAs(t, err, new(*client.ResetError))
		require.ErrorIs(t, err, cause)
		env, err, _ := next()
		require.NoError(t, err)
		assert.Equal(t, stored[2], env)
		stop()
	}
}

func TestLargeEventsAreReadUpToTheLimit(t *testing.T) {
	events := []eventhub.Event{sample.Delta(strings.Repeat("x", 6<<20)), eventhub.WorkflowCompleted{}}
	r := serve(t, client.Config{})
	want := r.commit("run", events...)
	assert.True(t, assert.ObjectsAreEqual(want, must(t, r.FollowSession(r.ctx, "run", 0))))

	r = serve(t, client.Config{MaxEventSize: 1 << 20})
	r.commit("run", events...)
	_, err := collect(r.FollowSession(r.ctx, "run", 0))
	require.ErrorIs(t, err, eventhub.ErrTooLarge)
}
