package workflow_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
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

		session = must(define(n, activated(ask(provider.Script(provider.Reply{Text: "x", Delay: time.Hour})))).Start(t.Context(), "x"))(t)
		require.NoError(t, n.Pause(t.Context(), session))
		_, err = define(n.peer(), activated(other)).Resume(t.Context(), session)
		require.ErrorContains(t, err, `the agent "a", which workflow "activated" does not have`)
	})
}

// activated returns a workflow that starts agent at once, and ends when its state does with a full stop.
func activated(agent workflow.Agent[string, string], handlers ...workflow.Handler[string]) workflow.Definition[string, string] {
	agent.ActivatesOn = []string{"workflow:started"}
	return workflow.Definition[string, string]{
		Name: "activated", Agents: []workflow.AnyAgent[string]{agent}, Handlers: handlers,
		Until: func(s string) bool { return strings.HasSuffix(s, ".") },
	}
}

func TestAnOwnerThatFindsItsLeaseTakenStopsItsTool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory, began := eventhub.NewMemoryStore(), time.Now()
		n := newNode(t, memory, workflow.Config{LeaseTTL: 3 * time.Second})
		time.AfterFunc(time.Second, func() {
			_, err := memory.AcquireLease(t.Context(), "run:s", time.Hour, true)
			assert.NoError(t, err)
		})
		_, err := define(n, slowTool(new(world))).Run(t.Context(), "x", workflow.WithSession("s"))
		require.ErrorIs(t, err, workflow.ErrOwned)
		require.Less(t, time.Since(began), 5*time.Second)
	})
}

// A consumer's handler starts a run, which goes on after the consumer has given up its lease.
func TestTheCallersLeaseDoesNotFenceARunsTools(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		tool := workflow.NewTool("t", "", func(ctx context.Context, _ struct{}) (int, error) {
			_, err := n.hub.Commit(ctx, "notes", tick.New(1))
			return 0, err
		})
		model := provider.Script(provider.Reply{Calls: []provider.ToolCall{provider.Call("t", struct{}{})}}, provider.Reply{Text: "done"})
		n.await(must(define(n, onePhase[string](ask(model, tool))).Start(storage.WithFence(t.Context(), storage.NewLease("ended")), "x"))(t), "workflow:completed")
		require.Len(t, n.tape("notes"), 1)
	})
}

// slowLeases is a store that takes a minute to grant a lease.
type slowLeases struct{ *eventhub.MemoryStore }

func (s slowLeases) AcquireLease(ctx context.Context, name string, ttl time.Duration, force bool) (store.Lease, error) {
	time.Sleep(time.Minute)
	return s.MemoryStore.AcquireLease(ctx, name, ttl, force)
}

func TestASessionGetsOneRunEvenIfThatEndsWhileAnotherStarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory, empty := eventhub.NewMemoryStore(), onePhase[string](nil)
		quick := define(newNode(t, memory, workflow.Config{}), empty)
		time.AfterFunc(time.Second, func() {
			_, err := quick.Run(t.Context(), "first", workflow.WithSession("s"))
			assert.NoError(t, err)
		})
		_, err := define(newNode(t, slowLeases{memory}, workflow.Config{LeaseTTL: time.Hour}), empty).Run(t.Context(), "second", workflow.WithSession("s"))
		require.ErrorIs(t, err, workflow.ErrExists)
	})
}
