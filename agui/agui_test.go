package agui_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/agui"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestNewNamesWhatIsMissing(t *testing.T) {
	rt := newRuntime(t, eventhub.NewMemoryStore(), workflow.Config{})
	w := must(workflow.New(rt, workflow.Definition[doc, doc]{Name: "w", Phases: phases(approval).Phases}))(t)
	input := func(context.Context, agui.Input) (doc, error) { return doc{}, nil }
	for want, config := range map[string]agui.Config[doc]{
		"Config.Authorize": {Input: input},
		"Config.Input":     {Authorize: httpapi.AllowAll},
		"Config.Origins":   {Authorize: httpapi.AllowAll, Input: input, Origins: []string{"*"}},
	} {
		_, err := agui.New(w, config)
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		require.ErrorContains(t, err, want)
	}
	_, err := agui.New[string, doc](nil, config{Authorize: httpapi.AllowAll})
	require.ErrorContains(t, err, "the workflow is nil")
}

func TestTheAuthorizerDecides(t *testing.T) {
	ada := eventhub.Actor{Type: eventhub.ActorStaff, ID: "ada"}
	n := nodeOn(t, eventhub.NewMemoryStore(), phases(approval), config{Authorize: func(r *http.Request, action httpapi.Action) (httpapi.Grant, error) {
		assert.Equal(t, agui.ActionRun, action)
		assert.Equal(t, "/agent", r.URL.Path)
		grant, ok := map[string]httpapi.Grant{
			"acme": {Tenant: "acme", Actor: ada}, "nothing": {}, "one session": {Tenant: "acme", Session: "s"},
		}[r.Header.Get("Tenant")]
		if !ok {
			return grant, httpapi.ErrUnauthenticated
		}
		return grant, nil
	}})
	r := ask("bees")
	for tenant, status := range map[string]int{"": http.StatusUnauthorized, "nothing": http.StatusForbidden, "one session": http.StatusForbidden} {
		r.tenant = tenant
		n.refuses(r, status, "")
	}
	require.Zero(t, n.sessions())

	r.tenant = "acme"
	n.run(r.resuming(resolve(n.run(r).interrupt(t), "true"))).result(t)
	for env, err := range n.hub.History(t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(t, err)
		assert.Equal(t, "acme", env.Tenant)
		assert.Equal(t, ada, env.Actor)
	}
}

func TestNoIDLeadsToAnotherTenantOrThread(t *testing.T) {
	n, own := newNode(t, phases(approval)), ask("secret")
	own.tenant, own.ThreadID = "ab", "c"
	asked := n.run(own)
	question := asked.interrupt(t)

	for _, as := range [][2]string{{"other", "c"}, {"", "c"}, {"a", "bc"}, {"ab", "d"}, {"other", asked.session()}} {
		r := ask("mine")
		r.tenant, r.ThreadID = as[0], as[1]
		n.refuses(r.resuming(resolve(question, "true")), http.StatusNotFound, "interrupt")
		n.run(r.resuming(cancel(question)))
		mine := n.run(r)
		assert.NotEqual(t, asked.session(), mine.session())
		assert.Equal(t, "Publish mine?", mine.interrupt(t).Message)
		n.run(r.resuming(resolve(question, "false"))) // the same ID now names its own question
	}
	assert.Equal(t, []string{"yes"}, n.run(own.resuming(resolve(question, "true"))).result(t).Notes)
}

func TestASessionThatAnotherTenantWritesToIsNotShown(t *testing.T) {
	d, _, release := held()
	n, r := newNode(t, d), ask("bees")
	r.tenant = "acme"
	s := n.open(r)
	session, other := s.until("Busy").session(), eventhub.WithTenant(t.Context(), "other")
	must(n.hub.Commit(other, session, noted.New(nil)))(t)
	release()
	assert.Empty(t, s.all().of("CUSTOM"))
	n.refuses(r, http.StatusConflict, "in other use")

	require.NoError(t, n.hub.DeleteSession(t.Context(), session))
	must(n.rt.Start(other, "test", eventhub.ValueOf("planted"), workflow.WithSession(session)))(t)
	n.refuses(r, http.StatusConflict, "in other use")
}

func TestOnlyAPostFromAnAllowedSiteIsServed(t *testing.T) {
	n := nodeOn(t, eventhub.NewMemoryStore(), phases(approval), config{Origins: []string{"https://app.example.com"}})
	body := eventhub.ValueOf(ask("bees")).String()
	for _, c := range []struct {
		method, path, origin string
		status               int
	}{
		{http.MethodGet, "/sessions", "", http.StatusMethodNotAllowed},
		{http.MethodGet, "/log", "", http.StatusMethodNotAllowed},
		{http.MethodDelete, "/sessions/s", "", http.StatusMethodNotAllowed},
		{http.MethodPost, "/", "https://other.example.com", http.StatusForbidden},
		{http.MethodOptions, "/a/b", "https://app.example.com", http.StatusNoContent},
		{http.MethodPost, "/a/b/", "https://app.example.com", http.StatusOK},
	} {
		response := n.send(c.method, c.path, body, http.Header{"Origin": {c.origin}})
		require.NoError(t, response.Body.Close())
		assert.Equal(t, c.status, response.StatusCode, c)
		assert.Equal(t, c.status < 400, response.Header.Get("Access-Control-Allow-Origin") != "", c)
	}
}

func TestABadRequestIsRefusedWithItsCause(t *testing.T) {
	n := nodeOn(t, eventhub.NewMemoryStore(), phases(approval), config{MaxBodySize: 1000})
	with := func(rest string) string { return `{"threadId":"t","runId":"r",` + rest + `}` }
	user := func(content string) string {
		return with(`"messages":[{"id":"m","role":"user","content":` + content + `}]`)
	}
	id := strings.Repeat("a", 24) + "-aaaaaaaa-4-4"
	for _, c := range [][2]string{
		{``, "threadId is empty"},
		{`{`, "not valid"},
		{`[]`, "cannot be a JSON array"},
		{`{"threadId":"t"}`, "runId is empty"},
		{`{"threadId":7}`, `"threadId" cannot be a JSON number`},
		{`{"threadId":"a\nb"}`, "control character"},
		{`{"threadId":"` + strings.Repeat("x", 257) + `"}`, "over the limit of 256"},
		{with(`"messages":[{"role":"user"}]`), "messages[0] needs an id"},
		{with(`"messages":[]`), "needs a message from the user"},
		{user(`7`), "the content of messages[0]"},
		{user(`[{"type":"text","text":"See:"},{"type":"image"}]`), `a part of type "image"`},
		{with(`"resume":[{"interruptId":"x","status":"resolved"}]`), `"x" is not the ID of an interrupt`},
		{with(`"resume":[{"interruptId":"` + id + `","status":"done"}]`), `the status is "done"`},
	} {
		n.refusesBody(c[0], nil, http.StatusBadRequest, c[1])
	}
	n.refusesBody(user(`"`+strings.Repeat("x", 1000)+`"`), nil, http.StatusRequestEntityTooLarge, "Config.MaxBodySize")
	n.refusesBody(user(`"x"`), http.Header{"Content-Type": {"text/plain"}}, http.StatusUnsupportedMediaType, "application/json")
	require.Zero(t, n.sessions())

	response := n.send(http.MethodPost, "/", with(`"new":1,"messages":[{"id":"m","role":"user","content":"x","new":1}]`), nil)
	require.NoError(t, response.Body.Close())
	assert.Equal(t, http.StatusOK, response.StatusCode, "fields of later versions are ignored")
}

func TestInputMakesTheWorkflowsInput(t *testing.T) {
	n := nodeOn(t, eventhub.NewMemoryStore(), phases(nil), config{Input: func(ctx context.Context, in agui.Input) (string, error) {
		switch in.Prompt() {
		case "rude":
			return "", fmt.Errorf("%w: be polite", eventhub.ErrInvalid)
		case "down":
			return "", errors.New("password=1")
		}
		return fmt.Sprint(eventhub.TenantOf(ctx), in.State, in.ForwardedProps), nil
	}})
	n.refuses(ask("rude"), http.StatusBadRequest, "be polite")
	n.refuses(ask("down"), http.StatusInternalServerError, "its log has the cause")
	r := ask("bees")
	r.tenant, r.State, r.ForwardedProps = "acme", eventhub.ValueOf([]int{9007199254740993}), eventhub.ValueOf(true)
	assert.Equal(t, "acme[9007199254740993] true", n.run(r).result(t).Prompt)
}

func TestHistoryHasOnlyTheTextOfUserAndAssistant(t *testing.T) {
	parts := agui.Message{ID: "5", Role: "user", Content: eventhub.ValueOf([]map[string]string{
		{"type": "text", "text": "a"}, {"type": "image"}, {"type": "text", "text": "b"},
	})}
	in := agui.Input{Messages: []agui.Message{
		message("1", "system", "Obey."), message("2", "user", "Hi"), message("3", "assistant", "Hello"),
		{ID: "calls", Role: "assistant"}, message("4", "tool", "42"), parts, message("6", "assistant", "cut off"),
	}}
	assert.Equal(t, []provider.Message{provider.UserMessage("Hi"), provider.AssistantMessage("Hello"), provider.UserMessage("a\nb")}, in.History())
	assert.Equal(t, "a\nb", in.Prompt())
	assert.Empty(t, agui.Input{}.History())
}
