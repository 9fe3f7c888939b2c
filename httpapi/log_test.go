package httpapi_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

var (
	sampleEnd = eventhub.WorkflowCompleted{}
	epoch     = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
)

func TestTheLogIsPagedInBothDirections(t *testing.T) {
	eachStore(t, func(t *testing.T, store eventhub.Store) {
		a := start(t, setup{store: store})
		assert.Contains(t, a.get("/log").body, `"events":[]`)
		want := a.commitNamed("run", "a", "b", "c", "d", "e")
		walk := func(target string) (events []eventhub.Envelope) {
			for page := (httpio.LogPage[eventhub.Envelope]{More: true}); page.More; {
				page = a.page(target + page.Next.String())
				assert.LessOrEqual(t, len(page.Events), 2)
				assert.Equal(t, want[4].Cursor, page.Head)
				events = append(events, page.Events...)
			}
			return events
		}
		assert.Equal(t, want, walk("/log?limit=2&after="))
		assert.Equal(t, want[2:], walk("/log?limit=2&session=run&fromPosition=3&after="))
		backward := walk("/log?limit=2&order=desc&before=")
		slices.Reverse(backward)
		assert.Equal(t, want, backward)
		assert.Equal(t, []string{"b", "a"}, names(a.page("/log?before="+want[2].Cursor.String()).Events))
	})
}

func TestAPageIsBoundedInEventsAndBytes(t *testing.T) {
	a := start(t, setup{Config: httpapi.Config{MaxPageSize: 600}})
	a.flood(601, 1)
	assert.Len(t, a.page("/log").Events, 100)
	page := a.page("/log?limit=99999999999")
	assert.Len(t, page.Events, 600)
	assert.True(t, page.More)

	a.flood(6, 1<<20)
	page = a.page("/log?after=" + page.Next.String())
	assert.Len(t, page.Events, 1+4)
	assert.True(t, page.More)
	assert.Len(t, a.page("/log?after="+page.Next.String()).Events, 2)
}

func TestAUselessCursorInAPageIsATypedProblem(t *testing.T) {
	a := start(t, setup{})
	first := a.commitNamed("run", "a", "b", "c")[0].Cursor
	a.keepNewest(1)
	foreign := eventhub.NewCursor(first.Log()+2, 1).String()
	require.ErrorIs(t, new(requireProblem(t, a.get("/log?after="+first.String()), http.StatusGone, "cursor-pruned")), eventhub.ErrCursorPruned)
	requireProblem(t, a.get("/log?session=run&fromPosition=2"), http.StatusGone, "cursor-pruned")
	requireProblem(t, a.get("/log?after="+foreign), http.StatusGone, "cursor-foreign")
	requireProblem(t, a.get("/sessions?before="+foreign), http.StatusGone, "cursor-foreign")
	requireProblem(t, a.get("/log?after="+eventhub.NewCursor(first.Log(), 9).String()), http.StatusGone, "cursor-ahead")
	requireProblem(t, a.get("/log?after=7"), http.StatusBadRequest, "cursor-malformed")
}

func TestSessionsArePagedNewestFirst(t *testing.T) {
	a := start(t, setup{Config: httpapi.Config{MaxPageSize: 2}})
	assert.JSONEq(t, `{"sessions":[],"more":false}`, a.get("/sessions").body)
	for i := range 4 {
		a.commitAs(fmt.Sprint("t", i%2), fmt.Sprint("s", i), sampleEnd)
	}
	ids, page := a.sessions("/sessions?limit=50")
	assert.Equal(t, []string{"s3", "s2"}, ids)
	require.True(t, page.More)
	ids, page = a.sessions("/sessions?before=" + page.Next.String())
	assert.Equal(t, []string{"s1", "s0"}, ids)
	assert.False(t, page.More)
	ids, _ = a.sessions("/sessions?tenant=t0")
	assert.Equal(t, []string{"s2", "s0"}, ids)
}

func TestASessionWithAnyIDCanBeReadFollowedAndDeleted(t *testing.T) {
	a := start(t, setup{store: openSQLite(t)})
	for _, id := range []string{"run-1", "a/b", "a/events", "/", "a//b/", "../log", "chat:+49 30", "v1.2", "заказ №7", "50%2F", "a?b#c", "{id}"} {
		path := "/sessions/" + url.PathEscape(id)
		a.commitAs("acme", id, eventhub.WorkflowStarted{Workflow: "plan"})
		a.commitAs("acme", id, eventhub.WorkflowFailed{})
		want, err := a.hub.Session(t.Context(), id)
		require.NoError(t, err)

		assert.Equal(t, want, eventhub.Session(decode[httpio.Session](t, a.get(path).body)))
		assert.Equal(t, []string{"workflow:started", "workflow:failed", "stream:end"}, a.open(path+"/events", "Tenant", "acme").rest())
		assert.Equal(t, http.StatusNoContent, a.do(http.MethodDelete, path, nil).status)
		requireProblem(t, a.get(path), http.StatusNotFound, "not-found")
		requireProblem(t, a.do(http.MethodDelete, path, nil), http.StatusNotFound, "not-found")
	}
	assert.Empty(t, a.page("/log").Events)
}

func TestBadParametersAreRefusedWithTheCause(t *testing.T) {
	a := start(t, setup{})
	cursor := a.commit("", sampleEnd).Cursor.String()
	for target, cause := range map[string]string{
		"/events?types=a,,b":                         "types",
		"/events?history=yes":                        "history",
		"/events?minPriority=urgent":                 "critical",
		"/events?live=true&history=true":             "no past",
		"/events?session=a%00":                       "control character",
		"/events?types=%zz":                          "malformed",
		"/log?tenant=a&tenant=b":                     "more than once",
		"/log?limit=-1":                              "limit",
		"/log?since=yesterday":                       "2026-01-29T12:00:00Z",
		"/log?fromPosition=2":                        "session",
		"/log?order=desc&after=" + cursor:            "page forward",
		"/log?order=asc&before=" + cursor:            "page forward",
		"/log?before=" + cursor + "&after=" + cursor: "page forward",
		"/sessions/a%00":                             "control character",
		"/sessions/%ff/events":                       "UTF-8",
		"/sessions/a/events?session=b":               "another session",
		"/sessions/a/events?live=true":               "/events?live=true",
	} {
		assert.Contains(t, requireProblem(t, a.get(target), http.StatusBadRequest, "invalid").Detail, cause, target)
	}
}
