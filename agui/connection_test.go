package agui_test

import (
	"context"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

// held is a workflow that says "Busy" and waits to be released.
func held() (_ definition, _ *provider.Scripted, release func()) {
	wait := make(chan struct{})
	model := saying(provider.Reply{Text: "Busy", Wait: wait})
	return phases(writer(model)), model, func() { close(wait) }
}

func TestARunGoesOnWithoutItsClient(t *testing.T) {
	d, model, release := held()
	n := newNode(t, d)
	s := n.open(ask("bees"))
	session := s.until("Busy").session()
	require.NoError(t, s.Close())
	<-n.served
	release()
	n.await(session, "workflow:completed")

	assert.Equal(t, []string{"Busy"}, n.run(ask("bees")).result(t).Notes)
	assert.Len(t, model.Requests(), 1)
}

func TestCopiesOfARequestShareOneRun(t *testing.T) {
	d, model, release := held()
	store := eventhub.NewMemoryStore()
	nodes, streams := []*node{nodeOn(t, store, d, config{}), nodeOn(t, store, d, config{})}, make(chan *stream)
	for i := range 8 {
		go func() {
			var s *stream
			defer func() { streams <- s }()
			s = nodes[i%2].open(ask("bees"))
		}()
	}
	release()
	first := (<-streams).all()
	for range 7 {
		assert.Equal(t, first, (<-streams).all())
	}
	assert.Len(t, model.Requests(), 1)

	next := ask("bees")
	next.Messages = append(next.Messages, message("m2", "user", "wasps"))
	assert.Equal(t, "wasps", nodes[0].run(next).result(t).Prompt, "a new message is a new run, whatever its runId")
}

func TestPauseOnDisconnectHoldsARunUntilItsClientIsBack(t *testing.T) {
	calls, release := make(chan struct{}, 2), make(chan struct{})
	slow := workflow.NewTool("slow", "", func(ctx context.Context, _ struct{}) (string, error) {
		calls <- struct{}{}
		select {
		case <-release:
		case <-ctx.Done():
		}
		return "at last", ctx.Err()
	})
	model := provider.Script(provider.Reply{Calls: []provider.ToolCall{provider.Call("slow", nil)}}, provider.Reply{Text: "Done"})
	n := nodeOn(t, eventhub.NewMemoryStore(), phases(writer(model, slow)), config{PauseOnDisconnect: true})
	s := n.open(ask("bees"))
	session := s.until("TOOL_CALL_END").session()
	<-calls
	require.NoError(t, s.Close())
	<-n.served
	require.Equal(t, workflow.Paused, n.info(session).Status)

	close(release)
	back := n.run(ask("bees"))
	assert.Equal(t, []string{"Done"}, back.result(t).Notes)
	require.Equal(t, []string{"TOOL_CALL_RESULT at last"}, back.of("TOOL_CALL_RESULT").outline())
	assert.Equal(t, back.of("TOOL_CALL_START")[0].ToolCallID, back.of("TOOL_CALL_RESULT")[0].ToolCallID)
}

func TestAClientCannotLiftAnOperatorsPause(t *testing.T) {
	d, _, release := held()
	n := nodeOn(t, eventhub.NewMemoryStore(), d, config{PauseOnDisconnect: true})
	s := n.open(ask("bees"))
	session := s.until("Busy").session()
	require.NoError(t, n.rt.Pause(t.Context(), session))
	assert.Equal(t, cancelled, s.all().last().Outcome.Type)
	assert.Equal(t, cancelled, n.run(ask("bees")).last().Outcome.Type)
	require.Equal(t, workflow.Paused, n.info(session).Status)

	release()
	require.NoError(t, n.rt.Resume(t.Context(), session))
	assert.Equal(t, []string{"Busy"}, n.run(ask("bees")).result(t).Notes)
}

func TestAShutdownEndsTheResponseAndAnotherNodeGoesOn(t *testing.T) {
	d, _, release := held()
	store := eventhub.NewMemoryStore()
	n := nodeOn(t, store, d, config{PauseOnDisconnect: true})
	s := n.open(ask("bees"))
	session := s.until("Busy").session()
	require.NoError(t, n.server.Config.Shutdown(t.Context()))
	assert.Equal(t, "unavailable", s.all().last().Code)
	require.NoError(t, n.rt.Close(t.Context()))
	require.Equal(t, workflow.Running, n.info(session).Status)

	release()
	assert.Equal(t, []string{"Busy"}, nodeOn(t, store, d, config{}).run(ask("bees")).result(t).Notes)
}

func TestAnExpiredGrantEndsTheResponseAndNotTheRun(t *testing.T) {
	d, _, _ := held()
	n := nodeOn(t, eventhub.NewMemoryStore(), d, config{PauseOnDisconnect: true, Authorize: func(*http.Request, httpapi.Action) (httpapi.Grant, error) {
		return httpapi.Grant{Unconfined: true, Expires: time.Now().Add(time.Second)}, nil
	}})
	got := n.run(ask("bees"))
	assert.Equal(t, "unauthenticated", got.last().Code)
	assert.Equal(t, workflow.Running, n.info(got.session()).Status)
}

func TestAnIdleResponseHasHeartbeatsAndNoticesADeletedRun(t *testing.T) {
	d, _, _ := held()
	n := nodeOn(t, eventhub.NewMemoryStore(), d, config{Heartbeat: 5 * time.Millisecond})
	s := n.open(ask("bees"))
	s.until("Busy")
	require.NoError(t, n.hub.DeleteSession(t.Context(), s.until(": heartbeat").session()))
	assert.Equal(t, "gone", s.all().last().Code)
}

func TestAFailingStoreEndsTheResponseWithoutItsDetails(t *testing.T) {
	d, _, release := held()
	store := faulty.New()
	n := nodeOn(t, store, d, config{})
	s := n.open(ask("bees"))
	s.until("Busy")
	store.Down.Store(true)
	other := eventhub.New(eventhub.Config{Store: store.MemoryStore})
	must(other.Commit(t.Context(), "", noted.New(nil)))(t) // wakes the reader
	require.NoError(t, other.Close(t.Context()))
	last := s.all().last()
	assert.Equal(t, "unavailable", last.Code)
	assert.NotContains(t, last.Message, faulty.ErrDown.Error())

	store.Down.Store(false)
	release()
	assert.Equal(t, []string{"Busy"}, n.run(ask("bees")).result(t).Notes)
}

func TestAFullNodeRefusesBeforeItStartsARun(t *testing.T) {
	d, _, _ := held()
	d.Init = func(prompt string) doc { return doc{Prompt: prompt} }
	n := serve(t, newRuntime(t, eventhub.NewMemoryStore(), workflow.Config{MaxRuns: 1}), d, config{MaxStreams: 2})
	other := ask("wasps")
	other.ThreadID = "other"
	n.open(ask("bees")).until("Busy")
	n.refuses(other, http.StatusServiceUnavailable, "Config.MaxRuns")
	<-n.served
	n.open(ask("bees")).until("Busy")
	n.refuses(other, http.StatusServiceUnavailable, "too many open streams")
	assert.Equal(t, 1, n.sessions())
}
