package workflow_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestAStepThatAHandlerFailsIsTriedAgainWhole(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		definition := onePhase[string](ask(provider.Script(provider.Reply{Text: "answer"})))
		guarded := definition
		guarded.Handlers = []workflow.Handler[string]{workflow.On(func(_ eventhub.AgentCompleted, s string) (string, []eventhub.Event) {
			return s + "!", []eventhub.Event{eventhub.WorkflowFailed{Error: "over budget"}}
		})}
		w := define(n, guarded)
		result, err := w.Run(t.Context(), "x")
		require.ErrorContains(t, err, "over budget")
		_, err = w.Resume(t.Context(), result.Session)
		require.ErrorContains(t, err, "over budget", "resuming does not get round the handler")
		require.Equal(t, "answer", must(define(n.peer(), definition).Resume(t.Context(), result.Session))(t).State)
	})
}

func TestOneAgentsPanicIsNotLaidOnTheOthers(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		model := provider.ScriptFunc(func(r provider.Request) provider.Reply {
			if r.Messages[0].Text() == "y" {
				time.Sleep(time.Second)
				panic("in the provider")
			}
			return provider.Reply{Err: provider.ErrServer}
		})
		result, err := define(n, onePhase[string](workflow.ForEach[string, string, string]{
			Agent:  workflow.Agent[string, string]{Name: "a", Provider: model, RetryDelay: time.Hour},
			Items:  func(s string) []string { return strings.Split(s, "") },
			Prompt: func(_, item string) string { return item },
		})).Run(t.Context(), "xy")
		require.ErrorIs(t, err, eventhub.ErrPanic)
		failures := n.tape(result.Session, "agent:failed")
		require.Len(t, failures, 2)
		require.Equal(t, eventhub.AgentFailed{Agent: "a[1]", Error: "panic: in the provider"}, failures[1].Event)
	})
}

// refusing is a store that can never store a batch with an event of that name.
func refusing(name string) *faulty.Store {
	store := faulty.New()
	store.BeforeAppend = func(_ context.Context, batch []eventhub.Entry) error {
		if slices.ContainsFunc(batch, func(e eventhub.Entry) bool { return e.Name() == name }) {
			return fmt.Errorf("%w: no room", eventhub.ErrNotStored)
		}
		return nil
	}
	return store
}

func TestAStartOrAResumeThatTheStoreRefusesIsAnErrorAndLeavesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, refusing("workflow:started"), workflow.Config{})
		_, err := define(n, colours).Start(t.Context(), "")
		require.ErrorContains(t, err, "no room")
		require.Empty(t, n.tape(""))

		n = newNode(t, refusing("workflow:resumed"), workflow.Config{})
		session := must(define(n, colours).Start(t.Context(), ""))(t)
		require.NoError(t, n.Pause(t.Context(), session))
		require.ErrorContains(t, n.Resume(t.Context(), session), "no room")
		require.Equal(t, workflow.Paused, n.info(session).Status)
	})
}

func TestAStepThatTheStoreRefusesFailsTheRunAndCanBeTriedAgain(t *testing.T) {
	for _, name := range []string{"tool:called", "tool:result", "agent:completed", "input:requested", "workflow:completed"} {
		synctest.Test(t, func(t *testing.T) {
			store := refusing(name)
			n := newNode(t, store, workflow.Config{})
			result, err := define(n, new(world).definition()).Run(t.Context(), "bees", workflow.WithInputHandler(approve))
			require.ErrorContains(t, err, "no room", name)
			require.Equal(t, "workflow:failed", last(n.tape(result.Session)).Name(), name)
			require.Equal(t, decoded[report](t, must(workflow.StateAt(t.Context(), n.hub, result.Session, 0))(t)), result.State)

			w := define(newNode(t, store.MemoryStore, workflow.Config{}), new(world).definition())
			require.Equal(t, finalReport, must(w.Resume(t.Context(), result.Session, workflow.WithInputHandler(approve)))(t).State, name)
		})
	}
}

func TestAPauseThatIsNotStoredIsNotReportedAsOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, refusing("workflow:paused"), workflow.Config{})
		paused := make(chan error)
		time.AfterFunc(time.Second, func() { paused <- n.Pause(t.Context(), "s") })
		_, err := define(n, colours).Run(t.Context(), "", workflow.WithSession("s"))
		require.Error(t, <-paused)
		require.ErrorContains(t, err, "no room")
		require.NotErrorIs(t, err, workflow.ErrPaused)
	})
}

func TestCloseSaysThatARunsLastEventsWereLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, refusing("tool:result"), workflow.Config{})
		tool := workflow.NewTool("t", "", func(ctx context.Context, _ struct{}) (int, error) { <-ctx.Done(); return 0, nil })
		model := provider.Script(provider.Reply{Calls: []provider.ToolCall{provider.Call("t", struct{}{})}})
		session := must(define(n, onePhase[string](ask(model, tool))).Start(t.Context(), "x"))(t)
		synctest.Wait()
		require.ErrorContains(t, n.Close(t.Context()), "no room")
		require.Equal(t, workflow.Running, n.info(session).Status)
	})
}

func TestCloseEndsAResumeThatWaitsForADeadOwnersLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := eventhub.NewMemoryStore()
		n := newNode(t, store, workflow.Config{})
		session := must(define(n, colours).Start(t.Context(), ""))(t)
		require.NoError(t, n.Pause(t.Context(), session))
		must(store.AcquireLease(t.Context(), storage.RunLease(session), time.Hour, true))(t)
		began := time.Now()
		time.AfterFunc(time.Second, func() { assert.NoError(t, n.Close(t.Context())) })
		require.ErrorIs(t, n.Resume(t.Context(), session), eventhub.ErrClosed)
		require.Equal(t, time.Second, time.Since(began))
	})
}

func TestAHubThatDropsRepeatsStillPausesARunTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNodeOn(t, eventhub.Config{Store: eventhub.NewMemoryStore(), Dedupe: &eventhub.Dedupe{Window: time.Hour}}, workflow.Config{})
		session := must(define(n, colours).Start(t.Context(), ""))(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		for range 2 {
			require.NoError(t, n.Pause(ctx, session))
			require.NoError(t, n.Resume(ctx, session))
		}
	})
}

// watchedReads is a store that lets a test see, delay or fail the reads of sessions.
type watchedReads struct {
	*eventhub.MemoryStore
	before func(session string) error
}

func (s watchedReads) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	if session := query.Filter.Session; session != "" {
		if err := s.before(session); err != nil {
			return eventhub.Page{}, err
		}
	}
	return s.MemoryStore.Read(ctx, query)
}

// leftWaiting returns a store with runs of colours that have no owner, named "0", "1" and so on.
func leftWaiting(t *testing.T, runs int) (*eventhub.MemoryStore, *node) {
	t.Helper()
	store := eventhub.NewMemoryStore()
	n := newNode(t, store, workflow.Config{})
	w := define(n, colours)
	for i := range runs {
		must(w.Start(t.Context(), "", workflow.WithSession(fmt.Sprint(i))))(t)
	}
	require.NoError(t, n.Close(t.Context()))
	return store, n
}

func TestARunThatCannotBeReadHoldsUpNoOtherAndIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, n := leftWaiting(t, 2)
		var mended atomic.Bool
		next := newNode(t, watchedReads{store, func(session string) error {
			if session == "0" && !mended.Load() {
				return errors.New("bad sector")
			}
			return nil
		}}, workflow.Config{})
		define(next, colours)
		next.serve()
		for _, session := range []string{"0", "1"} {
			time.Sleep(time.Minute)
			require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{Value: "red"}))
		}
		time.Sleep(time.Minute)
		require.Equal(t, workflow.Completed, n.info("1").Status)
		mended.Store(true)
		require.Equal(t, "red", finalState[string](n, "0"))
	})
}

func TestAnAnswerDoesNotWaitUntilServeHasLookedAtEveryRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, n := leftWaiting(t, 200)
		next := newNode(t, watchedReads{store, func(string) error { time.Sleep(time.Second); return nil }}, workflow.Config{})
		define(next, colours)
		next.serve()
		for _, session := range []string{"7", "70", "170"} {
			time.Sleep(time.Second)
			began := time.Now()
			require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{Value: "red"}))
			n.await(session, "workflow:completed")
			require.Less(t, time.Since(began), 10*time.Second)
		}
	})
}

// manyQuestions asks all of its questions at once, and counts the answers.
func manyQuestions(count int) workflow.Definition[int, int] {
	return workflow.Definition[int, int]{Name: "w", Until: func(n int) bool { return n == count }, Handlers: []workflow.Handler[int]{
		workflow.On(func(_ eventhub.WorkflowStarted, n int) (int, []eventhub.Event) {
			return n, slices.Repeat([]eventhub.Event{approval("")}, count)
		}),
		workflow.On(func(_ eventhub.InputReceived, n int) (int, []eventhub.Event) { return n + 1, nil }),
	}}
}

func TestAnInputHandlersAnswersDoNotRereadTheTape(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var reads atomic.Int32
		n := newNode(t, watchedReads{eventhub.NewMemoryStore(), func(string) error { reads.Add(1); return nil }}, workflow.Config{})
		require.Equal(t, 300, must(define(n, manyQuestions(300)).Run(t.Context(), 0, workflow.WithInputHandler(approve)))(t).State)
		require.Less(t, reads.Load(), int32(20))
	})
}

func TestEachFaultOfADefinitionSaysWhereItIs(t *testing.T) {
	n := newNode(t, eventhub.NewMemoryStore(), workflow.Config{})
	_, err := workflow.New(n.Runtime, workflow.Definition[string, string]{Name: "w", Phases: []workflow.Phase[string]{
		{Name: "a", Next: "b", Do: workflow.Agent[string, string]{Name: "x"}}, {Name: "c"},
	}})
	require.ErrorIs(t, err, eventhub.ErrInvalid)
	require.Equal(t, []string{
		`eventhub: invalid argument: workflow "w": phase "a": agent "x": it needs a Provider`,
		`workflow "w": phase "a": agent "x": it needs a Prompt`,
		`workflow "w": phase "a": its Next, "b", is not a phase`,
		`workflow "w": phase "c": it needs exactly one of Next, Route and Terminal`,
	}, strings.Split(err.Error(), "\n"))
}
