package agui_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/workflow"
)

var choice = workflow.Choice[doc]{
	Prompt: func(doc) string { return "Where?" }, Options: func(doc) []string { return []string{"web", "print"} }, Update: doc.note,
}

func TestQuestionsAreInterrupts(t *testing.T) {
	n, r := newNode(t, phases(approval, choice)), ask("bees")
	first := n.run(r)
	assert.Equal(t, []string{"RUN_STARTED", "STATE_SNAPSHOT", "STEP_STARTED a", "STEP_FINISHED a", "RUN_FINISHED interrupt"}, first.outline())
	yesOrNo := first.interrupt(t)
	assert.Equal(t, "confirmation", yesOrNo.Reason)
	assert.JSONEq(t, `{"type":"object","required":["approved"],"properties":{"approved":{"type":"boolean"},"comment":{"type":"string"}}}`, yesOrNo.ResponseSchema.String())
	for _, payload := range []string{"null", `"yes"`, "{}", `{"approved":"no"}`, `{"approved":true,"comment":1}`} {
		n.refuses(r.resuming(resolve(yesOrNo, payload)), http.StatusBadRequest, `resume[0]: the payload of an approval is {"approved"`)
	}

	second := n.run(r.resuming(resolve(yesOrNo, "false")))
	assert.Equal(t, []string{
		"RUN_STARTED", "STATE_SNAPSHOT", "STEP_STARTED a", "STATE_DELTA", "STEP_FINISHED a", "STEP_STARTED b", "STEP_FINISHED b", "RUN_FINISHED interrupt",
	}, second.outline())
	assert.JSONEq(t, `{"prompt":"bees"}`, second[1].Snapshot.String())
	where := second.interrupt(t)
	assert.Equal(t, "input_required", where.Reason)
	assert.JSONEq(t, `{"type":"object","required":["value"],"properties":{"value":{"type":"string","enum":["web","print"]}}}`, where.ResponseSchema.String())
	for _, payload := range []string{"null", "true", `"radio"`, `{"value":"radio"}`} {
		n.refuses(r.resuming(resolve(where, payload)), http.StatusBadRequest, `one of ["web" "print"]`)
	}
	n.refuses(r.resuming(resolve(where, `"web"`), resolve(yesOrNo, "false")), http.StatusBadRequest, "different runs")

	for _, payload := range []string{`{"value":"web"}`, `"web"`} {
		assert.Equal(t, []string{"no", "web"}, n.run(r.resuming(resolve(where, payload))).result(t).Notes)
	}
}

// twoQuestions asks them as it starts, and needs both answers.
func twoQuestions(agents ...workflow.AnyAgent[doc]) definition {
	return definition{Agents: agents, Until: func(d doc) bool { return len(d.Notes) == 2+len(agents) }, Handlers: []workflow.Handler[doc]{
		workflow.On(func(_ eventhub.WorkflowStarted, d doc) (doc, []eventhub.Event) {
			return d, []eventhub.Event{
				eventhub.InputRequested{ID: "x", Prompt: "X?", Type: eventhub.InputApproval},
				eventhub.InputRequested{ID: "y", Prompt: "Y?", Type: eventhub.InputApproval},
			}
		}),
		workflow.On(func(e eventhub.InputReceived, d doc) (doc, []eventhub.Event) { return d.note(e.ID), nil }),
	}}
}

func TestInterruptsWaitForTheAgentsAtWorkAndComeTogether(t *testing.T) {
	release := make(chan struct{})
	agent := writer(provider.Script(provider.Reply{Err: provider.ErrRateLimited}, provider.Reply{Text: "Busy", Wait: release}))
	agent.ActivatesOn = []string{"workflow:started"}
	n, r := newNode(t, twoQuestions(agent)), ask("bees")
	s := n.open(r)
	s.until("Busy")
	close(release)
	asked := s.all()
	require.Len(t, asked.of("SUBAGENT_FINISHED"), 1)
	both := asked.last().Outcome.Interrupts
	require.Len(t, both, 2)

	n.refuses(r.resuming(resolve(both[0], "true"), resolve(both[1], "7")), http.StatusBadRequest, "resume[1]")
	n.refuses(r.resuming(resolve(both[0], "true"), resolve(both[0], "false")), http.StatusBadRequest, "the same interrupt")
	require.Len(t, n.info(asked.session()).Questions, 2, "a request with a wrong answer stores none")

	left := n.run(r.resuming(resolve(both[1], "true"))).interrupt(t)
	assert.JSONEq(t, `{"questionId":"x"}`, left.Metadata.String())
	assert.Equal(t, []string{"Busy", "y", "x"}, n.run(r.resuming(resolve(left, "true"))).result(t).Notes)
}

func TestSeveralAnswersInOneRequest(t *testing.T) {
	n, r := newNode(t, twoQuestions()), ask("bees")
	n.serveRuns()
	both := n.run(r).last().Outcome.Interrupts
	assert.Equal(t, []string{"x", "y"}, n.run(r.resuming(resolve(both[0], "true"), resolve(both[1], "false"))).result(t).Notes)
}

func TestTheFirstAnswerStands(t *testing.T) {
	n, r := newNode(t, phases(approval, choice)), ask("bees")
	asked := n.run(r)
	question := asked.interrupt(t)
	require.NoError(t, n.rt.Answer(t.Context(), asked.session(), eventhub.InputReceived{Approved: new(true)}))

	n.refuses(r.resuming(resolve(question, "false")), http.StatusConflict, `"approved":true`)
	assert.Equal(t, "Where?", n.run(r.resuming(resolve(question, "true"))).interrupt(t).Message)
	assert.Equal(t, "Where?", n.run(r).interrupt(t).Message, "a repeat of the first request passes the answered question")
	assert.Equal(t, cancelled, n.run(r.resuming(cancel(question))).last().Outcome.Type)
	assert.Equal(t, workflow.Running, n.info(asked.session()).Status, "a stale cancellation leaves the run alone")
}

func TestCancellingAnInterruptCancelsItsRun(t *testing.T) {
	store, r := eventhub.NewMemoryStore(), ask("bees")
	owner, other := nodeOn(t, store, phases(approval), config{}), nodeOn(t, store, phases(approval), config{})
	asked := owner.run(r)
	question := asked.interrupt(t)
	for range 2 {
		assert.Equal(t, []string{"RUN_STARTED", "RUN_FINISHED " + cancelled}, other.run(r.resuming(cancel(question))).outline())
	}
	info := owner.info(asked.session())
	assert.Equal(t, workflow.Failed, info.Status)
	assert.Contains(t, info.Error, "abandoned")
	assert.Empty(t, info.Questions)

	late := owner.run(r.resuming(resolve(question, "true")))
	assert.Equal(t, cancelled, late.last().Outcome.Type)
	assert.Empty(t, late.of("STATE_DELTA"))
}

func TestAnInterruptWhoseRunIsGoneCanOnlyBeCancelled(t *testing.T) {
	n, r := newNode(t, phases(approval)), ask("bees")
	asked := n.run(r)
	question := asked.interrupt(t)
	key := question.ID[:34]
	for _, id := range []string{key + "999-4", key + "4-1"} {
		n.refuses(r.resuming(resolve(interrupt{ID: id}, "true")), http.StatusNotFound, id)
	}

	must(n.hub.Prune(t.Context(), eventhub.Retention{MaxEvents: 1}))(t)
	n.refuses(r.resuming(resolve(question, "true")), http.StatusGone, "retention")
	n.refuses(r, http.StatusGone, "retention")
	assert.Equal(t, cancelled, n.run(r.resuming(cancel(question))).last().Outcome.Type)

	require.NoError(t, n.hub.DeleteSession(t.Context(), asked.session()))
	n.refuses(r.resuming(resolve(question, "true")), http.StatusNotFound, question.ID)
	assert.Equal(t, cancelled, n.run(r.resuming(cancel(question))).last().Outcome.Type)
}

func TestAnotherNodeTakesTheAnswer(t *testing.T) {
	url := pgtest.URL(t)
	schema := pgtest.Schema(t, url)
	for _, serving := range []bool{false, true} {
		start := func() *node {
			store := must(postgres.Open(t.Context(), url, postgres.WithSchema(schema)))(t)
			t.Cleanup(func() { assert.NoError(t, store.Close()) })
			n := nodeOn(t, store, phases(approval, writer(saying(provider.Reply{Text: "It is out"}))), config{})
			if serving {
				n.serveRuns()
			}
			return n
		}
		r := ask("bees")
		r.ThreadID = map[bool]string{true: "served", false: "unserved"}[serving]
		question := start().run(r).interrupt(t)
		done := start().run(r.resuming(resolve(question, "true")))
		assert.Equal(t, []string{"yes", "It is out"}, done.result(t).Notes)
		assert.Len(t, done.of("TEXT_MESSAGE_CONTENT"), 3)
	}
}

func TestAnInterruptOutlivesAKilledProcess(t *testing.T) {
	start := func(path string) *node {
		store := must(sqlite.Open(t.Context(), path))(t)
		t.Cleanup(func() { assert.NoError(t, store.Close()) })
		d := phases(approval)
		d.Init = func(prompt string) doc { return doc{Prompt: prompt} }
		return serve(t, newRuntime(t, store, workflow.Config{LeaseTTL: time.Second}), d, config{Heartbeat: 20 * time.Millisecond})
	}
	if args := testenv.ChildArgs(); args != nil {
		fmt.Println("interrupt", start(args[0]).open(ask("bees")).until("").interrupt(t).ID)
		select {}
	}
	path := filepath.Join(t.TempDir(), "events.db")
	child := testenv.StartChild(t, path)
	require.True(t, child.Out.Scan())
	child.Kill()
	question := interrupt{ID: strings.TrimPrefix(child.Out.Text(), "interrupt ")}
	assert.Equal(t, []string{"yes"}, start(path).run(ask("bees").resuming(resolve(question, "true"))).result(t).Notes)
}

func TestAnInterruptOfCodeThatHasChangedCanBeCancelled(t *testing.T) {
	store, r := eventhub.NewMemoryStore(), ask("bees")
	old := nodeOn(t, store, phases(nil, approval), config{})
	asked := old.run(r)
	require.NoError(t, old.rt.Close(t.Context()))

	n := nodeOn(t, store, phases(approval), config{})
	n.refuses(r, http.StatusBadRequest, `the run is at the phase "b"`)
	assert.Equal(t, cancelled, n.run(r.resuming(cancel(asked.interrupt(t)))).last().Outcome.Type)
	assert.Equal(t, workflow.Paused, n.info(asked.session()).Status)
}
