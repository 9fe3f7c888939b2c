package workflow_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/workflow"
)

var colours = onePhase[string](workflow.Choice[string]{
	Prompt:  func(string) string { return "Which?" },
	Options: func(string) []string { return []string{"red", "green"} },
	Update:  func(_, chosen string) string { return chosen },
})

func finalState[S any](n *node, session string) S {
	n.t.Helper()
	completed, _ := n.await(session, "workflow:completed").Event.(eventhub.WorkflowCompleted)
	return decoded[S](n.t, completed.FinalState)
}

func TestAQuestionTakesOneRightAnswerFromAnyNode(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		session, other := must(define(n, colours).Start(eventhub.WithTenant(t.Context(), "acme"), ""))(t), n.peer()
		id := other.info(session).Questions[0].ID
		for want, answer := range map[string]eventhub.InputReceived{
			`"blue" is not one of the options ["red" "green"]`: {ID: id, Value: "blue"},
			"cannot be approved":         {ID: id, Value: "red", Approved: new(true)},
			`not found: question "what"`: {ID: "what", Value: "red"},
		} {
			require.ErrorContains(t, other.Answer(t.Context(), session, answer), want)
		}
		require.ErrorIs(t, other.Answer(t.Context(), "nobody", eventhub.InputReceived{}), eventhub.ErrNotFound)

		var accepted atomic.Int32
		var callers sync.WaitGroup
		actor := eventhub.Actor{Type: eventhub.ActorStaff, ID: "7"}
		for range 8 {
			callers.Go(func() {
				if err := other.Answer(eventhub.WithActor(t.Context(), actor), session, eventhub.InputReceived{ID: id, Value: "green"}); err == nil {
					accepted.Add(1)
				} else {
					assert.ErrorIs(t, err, workflow.ErrAnswered)
				}
			})
		}
		callers.Wait()
		require.EqualValues(t, 1, accepted.Load())
		require.Equal(t, "green", finalState[string](n, session))
		answers := n.tape(session, "input:received")
		require.Len(t, answers, 1)
		require.Equal(t, actor, answers[0].Actor)
		require.Equal(t, "acme", answers[0].Tenant)
	})
}

func TestAnInputHandlerMayFailOrBeOvertaken(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		w := define(n, colours)
		_, err := w.Run(t.Context(), "", workflow.WithInputHandler(approve))
		require.ErrorContains(t, err, "the input handler: eventhub: invalid argument")
		result := must(w.Run(t.Context(), "", workflow.WithSession("s"), workflow.WithInputHandler(func(ctx context.Context, _ eventhub.InputRequested) (eventhub.InputReceived, error) {
			err := n.Answer(t.Context(), "s", eventhub.InputReceived{Value: "red"})
			<-ctx.Done()
			return eventhub.InputReceived{}, errors.Join(err, ctx.Err())
		})))(t)
		require.Equal(t, "red", result.State)
	})
}

func TestAnAnswerWithNoEffectIsNotHandledAgain(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		definition := workflow.Definition[string, string]{Name: "w", Until: func(s string) bool { return len(s) >= 2 }, Handlers: []workflow.Handler[string]{
			workflow.On(func(_ eventhub.WorkflowStarted, s string) (string, []eventhub.Event) {
				return s, []eventhub.Event{approval("a"), approval("b"), approval("c")}
			}),
			workflow.On(func(e eventhub.InputReceived, s string) (string, []eventhub.Event) {
				if s != "" || e.ID == "b" {
					s += e.ID
				}
				return s, nil
			}),
		}}
		session := must(define(n, definition).Start(t.Context(), ""))(t)
		require.ErrorContains(t, n.Answer(t.Context(), session, eventhub.InputReceived{Approved: new(true)}), "3 open questions")
		require.ErrorContains(t, n.Answer(t.Context(), session, eventhub.InputReceived{ID: "a"}), "whether it is approved")
		for _, id := range []string{"a", "b"} {
			require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{ID: id, Approved: new(false)}))
			synctest.Wait()
		}
		require.NoError(t, n.Pause(t.Context(), session))
		require.Equal(t, "bc", must(define(n.peer(), definition).Resume(t.Context(), session, workflow.WithInputHandler(approve)))(t).State)
	})
}

func TestServeGoesOnWithARunThatIsAnsweredAfterARestart(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		w := define(n, colours)
		waiting, early, paused := must(w.Start(t.Context(), ""))(t), must(w.Start(t.Context(), ""))(t), must(w.Start(t.Context(), ""))(t)
		require.NoError(t, n.Pause(t.Context(), paused))
		require.NoError(t, n.Close(t.Context()))

		next := newNode(t, n.hub.Store(), workflow.Config{MaxRuns: 1})
		require.NoError(t, next.Answer(t.Context(), early, eventhub.InputReceived{Value: "red"}))
		w = define(next, colours)
		next.serve()
		require.Equal(t, "red", finalState[string](next, early))
		time.Sleep(time.Hour)
		for range 3 { // a run that waits takes up no room
			must(w.Start(t.Context(), ""))(t)
			synctest.Wait()
		}
		asked := time.Now()
		require.NoError(t, n.peer().Answer(t.Context(), waiting, eventhub.InputReceived{Value: "green"}))
		require.Equal(t, "green", finalState[string](next, waiting))
		require.Zero(t, time.Since(asked))

		require.NoError(t, next.Answer(t.Context(), paused, eventhub.InputReceived{Value: "red"}))
		time.Sleep(time.Hour)
		require.Equal(t, workflow.Paused, next.info(paused).Status)
		require.NoError(t, next.Resume(t.Context(), paused))
		require.Equal(t, "red", finalState[string](next, paused))
		require.ErrorIs(t, next.Resume(t.Context(), paused), workflow.ErrEnded)
		require.ErrorIs(t, next.Pause(t.Context(), paused), workflow.ErrEnded)
	})
}

// slowTool returns a workflow whose one tool takes a minute, and tells w of each call.
func slowTool(w *world) workflow.Definition[string, string] {
	model := provider.ScriptFunc(func(r provider.Request) provider.Reply {
		if w.did("model"); len(r.Messages) > 1 {
			return provider.Reply{Text: "done"}
		}
		return provider.Reply{Calls: []provider.ToolCall{provider.Call("t", struct{}{})}}
	})
	return onePhase[string](ask(model, workflow.NewTool("t", "", func(ctx context.Context, _ struct{}) (int, error) {
		w.did("tool %s", workflow.IdempotencyKey(ctx))
		select {
		case <-time.After(time.Minute):
			return 0, nil
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	})))
}

func requireOneToolTwice(t *testing.T, w *world) {
	t.Helper()
	calls := w.deeds("tool")
	require.Len(t, calls, 2)
	require.Equal(t, calls[0], calls[1], "an interrupted tool gets the same key")
	require.Len(t, w.deeds("model"), 2)
}

func TestPauseReachesTheOwnerAndResumeGoesOnElsewhere(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		outside, other := new(world), n.peer()
		time.AfterFunc(time.Second, func() { assert.NoError(t, other.Pause(t.Context(), "s")) })
		result, err := define(n, slowTool(outside)).Run(t.Context(), "x", workflow.WithSession("s"))
		require.ErrorIs(t, err, workflow.ErrPaused)
		require.Equal(t, "x", result.State)
		require.Equal(t, workflow.Info{Session: "s", Workflow: "w", Status: workflow.Paused, Phase: "only"}, n.info("s"))
		require.NoError(t, other.Pause(t.Context(), "s"))
		require.ErrorIs(t, other.Resume(t.Context(), "s"), eventhub.ErrNotFound, "it lacks the workflow")

		require.Equal(t, "done", must(define(other, slowTool(outside)).Resume(t.Context(), "s"))(t).State)
		requireOneToolTwice(t, outside)
	})
}

func TestOfTwoResumesAtOnceOneRuns(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		outside := new(world)
		session := must(define(n, slowTool(outside)).Start(t.Context(), "x"))(t)
		synctest.Wait()
		require.NoError(t, n.Close(t.Context()))
		results := make(chan error)
		for range 2 {
			w := define(n.peer(), slowTool(outside))
			go func() {
				_, err := w.Resume(t.Context(), session)
				results <- err
			}()
		}
		require.ErrorIs(t, <-results, workflow.ErrOwned)
		require.NoError(t, <-results)
		requireOneToolTwice(t, outside)
	})
}

func TestAnOwnerThatLostItsLeaseWritesNoMore(t *testing.T) {
	for _, how := range []string{"taken", "deleted"} {
		synctest.Test(t, func(t *testing.T) {
			memory := eventhub.NewMemoryStore()
			n := newNode(t, memory, workflow.Config{LeaseTTL: time.Hour})
			time.AfterFunc(time.Second, func() {
				err := n.hub.DeleteSession(t.Context(), map[string]string{"deleted": "s"}[how])
				if how == "taken" {
					_, err = store.Leases(memory).AcquireLease(t.Context(), "run:s", time.Hour, true)
				}
				assert.NoError(t, err)
			})
			_, err := define(n, slowTool(new(world))).Run(t.Context(), "x", workflow.WithSession("s"))
			require.ErrorIs(t, err, workflow.ErrOwned)
			require.Empty(t, n.tape("s", "tool:result", "workflow:failed"))
		})
	}
}

func TestAToolThatFinishesDuringAPauseIsNotRunAgain(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		calls := 0
		tool := workflow.NewTool("t", "", func(context.Context, struct{}) (int, error) { time.Sleep(2 * time.Second); calls++; return calls, nil })
		model := provider.Script(provider.Reply{Calls: []provider.ToolCall{provider.Call("t", struct{}{})}}, provider.Reply{Text: "done"})
		w := define(n, onePhase[string](ask(model, tool)))
		session := must(w.Start(t.Context(), "x"))(t)
		synctest.Wait()
		require.NoError(t, n.Pause(t.Context(), session))
		must(w.Resume(t.Context(), session))(t)
		require.Equal(t, 1, calls)
	})
}

func TestResumeRefusesCodeThatDoesNotFitTheTape(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		session := must(define(n, slowTool(new(world))).Start(t.Context(), "x"))(t)
		require.NoError(t, n.Pause(t.Context(), session))
		renamed := slowTool(new(world))
		renamed.Phases[0].Name = "other"
		_, err := define(n.peer(), renamed).Resume(t.Context(), session)
		require.ErrorContains(t, err, `the phase "only", which workflow "w" does not have`)
		other := ask(provider.Script())
		other.Name = "b"
		_, err = define(n.peer(), onePhase[string](other)).Resume(t.Context(), session)
		require.ErrorContains(t, err, `the agent "a", which workflow "w" does not have`)
		_, err = define(n.peer(), onePhase[int](nil)).Resume(t.Context(), session)
		require.ErrorContains(t, err, "the stored state does not fit")
		_, err = define(n, counter(func(int) bool { return true })).Resume(t.Context(), session)
		require.ErrorContains(t, err, fmt.Sprintf("%q is a run of workflow", session))
		require.Equal(t, workflow.Paused, n.info(session).Status)
	})
}
