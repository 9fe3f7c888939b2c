package httpapi_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func TestEveryRouteAsksForItsActionAndStopsAtARefusal(t *testing.T) {
	asked, refusals := make(chan string, 1), make(chan error, 1)
	a := start(t, setup{Config: httpapi.Config{Authorize: func(r *http.Request, action httpapi.Action) (httpapi.Grant, error) {
		asked <- fmt.Sprint(action, " ", r.PathValue("id"))
		err := <-refusals
		return httpapi.Grant{Unconfined: err != nil}, err
	}}})
	a.commitNamed("run", "a")
	for _, route := range httpapi.BuiltinRoutes() {
		for _, c := range []struct {
			refusal error
			status  int
			code    string
		}{
			{fmt.Errorf("secret: %w", httpapi.ErrUnauthenticated), http.StatusUnauthorized, "unauthenticated"},
			{fmt.Errorf("secret: %w", eventhub.ErrNotFound), http.StatusForbidden, "forbidden"},
			{errors.New("secret"), http.StatusForbidden, "forbidden"},
			{&httpapi.Problem{Status: http.StatusForbidden, Code: "unpaid"}, http.StatusForbidden, "unpaid"},
			{nil, http.StatusForbidden, "forbidden"}, // with the zero Grant
		} {
			refusals <- c.refusal
			got := a.do(route.Method, strings.ReplaceAll(route.Path, "{id}", "run"), nil)
			requireProblem(t, got, c.status, c.code)
			assert.NotContains(t, got.body, "secret")
			assert.Equal(t, c.status == http.StatusUnauthorized, got.header.Get("WWW-Authenticate") != "")
			assert.Equal(t, fmt.Sprint(route.Action, " ", strings.Repeat("run", strings.Count(route.Path, "{id}"))), <-asked)
		}
	}
	assert.Contains(t, a.logged.String(), "set Tenant, Session or Unconfined")
	_, err := a.hub.Session(t.Context(), "run")
	assert.NoError(t, err)
}

// writeTenants gives acme a session of its own and a share in two more. Each event
// that is not acme's is named secret.
func (a *api) writeTenants() {
	for _, e := range [][2]string{
		{"acme", "own"}, {"globex", "theirs"}, {"", "nobodys"}, {"", "own"}, {"globex", ""},
		{"acme", "shared"}, {"globex", "shared"}, {"globex", "joined"}, {"acme", "joined"},
	} {
		name := "secret"
		if e[0] == "acme" {
			name = e[1]
		}
		a.commitAs(e[0], e[1], sample.Named(name))
	}
}

func TestOneTenantNeverSeesAnothersEventsOnAnyRoute(t *testing.T) {
	eachStore(t, func(t *testing.T, store eventhub.Store) {
		a := start(t, setup{store: store})
		acme, all := []string{"Tenant", "acme"}, []string{"own", "shared", "joined"}
		theirs := a.commitAs("globex", "theirs", sample.Named("secret")).Cursor.String()
		streams := map[*stream][]string{}
		for target, want := range map[string][]string{
			"/events": all, "/events?live=true": all, "/events?history=true": all, "/events?after=" + theirs: all,
			"/events?tenant=": all, "/events?tenant=acme&types=*": all, "/events?session=theirs&history=true": nil,
			"/sessions/own/events": {"own"}, "/sessions/shared/events": {"shared"}, "/sessions/joined/events?fromPosition=2": {"joined"},
			"/sessions/theirs/events": nil, "/sessions/nobodys/events": nil,
		} {
			streams[a.open(target, acme...)] = want
		}
		a.writeTenants()

		assert.Equal(t, all, names(a.page("/log", acme...).Events))
		assert.Equal(t, all, names(a.page("/log?tenant=&after="+theirs, acme...).Events))
		assert.Empty(t, a.page("/log?contains=secret", acme...).Events)
		assert.Empty(t, a.page("/log?session=shared&fromPosition=2", acme...).Events)
		ids, _ := a.sessions("/sessions", acme...)
		assert.Equal(t, []string{"own"}, ids)
		for _, target := range []string{"/events", "/log", "/sessions", "/sessions/theirs/events"} {
			requireProblem(t, a.get(target+"?tenant=globex", acme...), http.StatusForbidden, "forbidden")
		}
		for _, id := range []string{"theirs", "nobodys", "shared", "joined"} {
			requireProblem(t, a.get("/sessions/"+id, acme...), http.StatusNotFound, "not-found")
			requireProblem(t, a.do(http.MethodDelete, "/sessions/"+id, nil, acme...), http.StatusNotFound, "not-found")
			assert.Equal(t, http.StatusOK, a.get("/sessions/"+id).status)
		}

		for s, want := range streams {
			assert.Equal(t, want, names(s.events(len(want))))
		}
		assert.Equal(t, http.StatusNoContent, a.do(http.MethodDelete, "/sessions/own", nil, acme...).status)
		require.NoError(t, a.hub.Close(t.Context()))
		for s := range streams {
			assert.Empty(t, s.rest())
		}
	})
}

func TestAnotherTenantsSessionLooksLikeNone(t *testing.T) {
	eachStore(t, func(t *testing.T, store eventhub.Store) {
		a := start(t, setup{store: store})
		for range 4 {
			a.commitAs("globex", "theirs", sampleEnd)
		}
		a.keepNewest(1)
		acme := []string{"Tenant", "acme"}
		look := func(id string) (seen []string) {
			for _, request := range []string{
				"GET /sessions/ID", "DELETE /sessions/ID", "GET /sessions?session=ID", "GET /log?session=ID",
				"GET /log?session=ID&order=desc&limit=1", "GET /log?session=ID&fromPosition=2",
			} {
				method, target, _ := strings.Cut(strings.ReplaceAll(request, "ID", id), " ")
				got := a.do(method, target, nil, acme...)
				seen = append(seen, fmt.Sprint(got.status, strings.ReplaceAll(got.body, id, "ID")))
			}
			return seen
		}
		assert.Equal(t, look("absent"), look("theirs"))

		var streams []*stream
		for _, query := range []string{"", "?fromPosition=2", "?fromPosition=9"} {
			streams = append(streams, a.open("/sessions/theirs/events"+query, acme...), a.open("/sessions/absent/events"+query, acme...))
		}
		require.NoError(t, a.hub.Close(t.Context()))
		for _, s := range streams {
			assert.Empty(t, s.rest())
			assert.Empty(t, s.lastID)
		}
	})
}

func TestATenantCannotDeleteAnothersEventThatIsYetToBeStored(t *testing.T) {
	store, storing, release := faulty.New(), make(chan struct{}), make(chan struct{})
	store.BeforeAppend = func(_ context.Context, batch []eventhub.Entry) error {
		if batch[0].Tenant == "globex" {
			close(storing)
			<-release
		}
		return nil
	}
	a := start(t, setup{store: releasing{store, sync.OnceFunc(func() { close(release) })}})
	a.commitAs("acme", "run", sample.Named("a"))
	_, err := a.hub.Publish(eventhub.WithTenant(t.Context(), "globex"), "run", sample.Named("b"))
	require.NoError(t, err)
	<-storing
	requireProblem(t, a.do(http.MethodDelete, "/sessions/run", nil, "Tenant", "acme"), http.StatusNotFound, "not-found")
	assert.Equal(t, []string{"a", "b"}, names(a.page("/log").Events))
}

// releasing lets a held append go on once a session has been looked up.
type releasing struct {
	*faulty.Store
	release func()
}

func (r releasing) Sessions(ctx context.Context, query eventhub.SessionQuery) ([]eventhub.Session, error) {
	defer r.release()
	return r.Store.Sessions(ctx, query)
}

func TestAGrantForOneSessionReachesNoOther(t *testing.T) {
	a := start(t, setup{})
	own := []string{"Session", "own"}
	stored, live := a.open("/events", own...), a.open("/events?live=true&session=", own...)
	a.commitNamed("other", "secret")
	a.commitNamed("", "secret")
	a.commitNamed("own", "a")

	assert.Equal(t, "a", stored.next().event)
	assert.Equal(t, "a", live.next().event)
	assert.Equal(t, []string{"a"}, names(a.page("/log", own...).Events))
	ids, _ := a.sessions("/sessions", own...)
	assert.Equal(t, []string{"own"}, ids)
	assert.Equal(t, http.StatusOK, a.get("/sessions/own", own...).status)
	for _, route := range httpapi.BuiltinRoutes() {
		for _, id := range []string{"other", "absent"} {
			target := strings.ReplaceAll(route.Path, "{id}", id) + "?session=" + id
			requireProblem(t, a.do(route.Method, target, nil, own...), http.StatusForbidden, "forbidden")
		}
	}
}

func TestAReplayedIDNeverGetsAnotherTenantsFrame(t *testing.T) {
	a := start(t, setup{noStore: true})
	for _, tenant := range []string{"globex", "acme"} {
		s := a.open("/events?live=true", "Tenant", tenant)
		recorded := eventhub.Envelope{ID: eventhub.ID{1}, Time: epoch, Tenant: tenant}
		for _, event := range []eventhub.Event{sample.Delta(tenant), sample.Delta("again"), eventhub.InputRequested{ID: tenant, Type: eventhub.InputApproval}} {
			_, err := a.hub.Publish(t.Context(), "run", event, eventhub.AsRecorded(recorded))
			require.NoError(t, err)
			env := s.events(1)[0]
			assert.Equal(t, tenant, env.Tenant)
			assert.Equal(t, event, env.Event)
		}
	}
}

func TestAGrantThatHasExpiredReachesNoRoute(t *testing.T) {
	a := start(t, setup{Config: httpapi.Config{Authorize: func(*http.Request, httpapi.Action) (httpapi.Grant, error) {
		return httpapi.Grant{Unconfined: true, Expires: epoch}, nil
	}}})
	for _, route := range httpapi.BuiltinRoutes() {
		// A route that ran would find fault with the parameter.
		target := strings.ReplaceAll(route.Path, "{id}", "run") + "?limit=many"
		requireProblem(t, a.do(route.Method, target, nil), http.StatusUnauthorized, "unauthenticated")
	}
}
