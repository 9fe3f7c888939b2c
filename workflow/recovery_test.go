package workflow_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/workflow"
)

// withinStep reports whether the tape's event i is stored together with the one before.
func withinStep(tape []eventhub.Envelope, i int) bool {
	effect := func(env eventhub.Envelope) bool {
		return slices.Contains(strings.Fields("state:updated phase:entered phase:exited agent:started input:requested clock.ticked"), env.Name())
	}
	return i < len(tape) && tape[i].CausedBy == tape[i-1].CausedBy && effect(tape[i]) && effect(tape[i-1])
}

func count(tape []eventhub.Envelope, names ...string) (n int) {
	for _, env := range tape {
		if slices.Contains(names, env.Name()) {
			n++
		}
	}
	return n
}

// requireOnlyTheRest checks that nothing was done again that a tape shows as finished.
func requireOnlyTheRest(t *testing.T, outside *world, before []eventhub.Envelope) {
	t.Helper()
	require.Len(t, outside.deeds("tool"), 6-count(before, "tool:result"))
	require.Len(t, outside.deeds("model"), 8-count(before, "agent:turn", "agent:completed"))
}

func TestARunCutOffAtEachStepEndsInTheSameState(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		// Others' events in the session are not the run's, whatever their name and cause.
		must(n.hub.Subscribe("echo", eventhub.Filter{Names: []string{"tool:result"}}, func(ctx context.Context, env eventhub.Envelope) error {
			_, err := n.hub.Publish(ctx, env.Session, eventhub.Custom{Name: "noise.made"})
			return err
		}))(t)
		must(define(n, new(world).definition()).Run(t.Context(), "bees", workflow.WithSession("s"), workflow.WithInputHandler(approve)))(t)
		tape := n.tape("s")
		for i := range tape {
			if tape[i].Name() == "noise.made" {
				tape[i].Event, tape[i].CausedBy = tick.New(0), tape[0].ID
			}
		}
		for end := 1; end <= len(tape); end++ {
			if withinStep(tape, end) {
				continue
			}
			outside, after := new(world), newNode(t, eventhub.NewMemoryStore(), workflow.Config{})
			must(after.hub.CommitAll(t.Context(), tape[:end]))(t)
			result, err := define(after, outside.definition()).Resume(t.Context(), "s", workflow.WithInputHandler(approve))
			require.NoError(t, err, "after position %d", end)
			require.Equal(t, finalReport, result.State, "after position %d", end)
			requireOnlyTheRest(t, outside, tape[:end])
			for _, called := range after.tape("s", "tool:called") {
				if !slices.ContainsFunc(tape[:end], func(env eventhub.Envelope) bool { return env.CausedBy == called.ID && env.Name() == "tool:result" }) {
					require.Contains(t, outside.deeds("tool"), "tool "+called.ID.String())
				}
			}
		}
	})
}

func TestAForkAtEachPositionHasThatStateAndGoesOn(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		ctx := t.Context()
		must(define(n, new(world).definition()).Run(ctx, "bees", workflow.WithSession("s"), workflow.WithInputHandler(approve)))(t)
		tape := n.tape("s")
		for _, at := range tape {
			from := workflow.Origin{Session: "s", Position: at.Position}
			fork := must(n.Fork(ctx, from))(t)
			require.JSONEq(t, must(workflow.StateAt(ctx, n.hub, "s", at.Position))(t).String(), must(workflow.StateAt(ctx, n.hub, fork, 0))(t).String())
			require.Equal(t, from, n.info(fork).ForkedFrom)
			require.Equal(t, workflow.Paused, n.info(fork).Status)

			// A fork of the fork, in a store that has neither of their sources.
			second := must(n.Fork(ctx, workflow.Origin{Session: fork}))(t)
			for _, session := range []string{fork, second} {
				outside, elsewhere := new(world), newNode(t, eventhub.NewMemoryStore(), workflow.Config{})
				must(elsewhere.hub.CommitAll(ctx, n.tape(session)))(t)
				result, err := define(elsewhere, outside.definition()).Resume(ctx, session, workflow.WithInputHandler(approve))
				require.NoError(t, err, "at position %d", at.Position)
				require.Equal(t, finalReport, result.State, "at position %d", at.Position)
				requireOnlyTheRest(t, outside, tape[:at.Position])
			}
		}
		require.Equal(t, tape, n.tape("s"))
	})
}

func TestAForkTakesAnotherAnswer(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		w := define(n, colours)
		session := must(w.Start(eventhub.WithTenant(t.Context(), "acme"), ""))(t)
		require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{Value: "red"}))
		asked := n.await(session, "input:requested")
		from := workflow.Origin{Session: session, Position: asked.Position}
		must(n.Fork(t.Context(), from, workflow.WithSession("fork")))(t)
		require.NoError(t, n.Answer(t.Context(), "fork", eventhub.InputReceived{Value: "green"}))
		require.Equal(t, "green", must(w.Resume(t.Context(), "fork"))(t).State)
		require.Equal(t, "red", finalState[string](n, session))
		require.Equal(t, asked.ID, n.tape("fork")[0].CausedBy)
		require.Equal(t, "acme", must(n.hub.Session(t.Context(), "fork"))(t).Tenant)

		_, err := n.Fork(t.Context(), from, workflow.WithSession("fork"))
		require.ErrorIs(t, err, workflow.ErrExists)
		_, err = n.Fork(t.Context(), workflow.Origin{Session: session, Position: 999})
		require.ErrorContains(t, err, "has no position 999")
	})
}

func openStore(t *testing.T, where []string) eventhub.Store {
	t.Helper()
	if len(where) == 1 {
		store := must(sqlite.Open(t.Context(), where[0]))(t)
		t.Cleanup(func() { require.NoError(t, store.Close()) })
		return store
	}
	store := must(postgres.Open(t.Context(), where[0], postgres.WithSchema(where[1])))(t)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func TestRunsMoveOnWhenTheirProcessIsKilled(t *testing.T) {
	const runs = 4
	config := workflow.Config{LeaseTTL: 150 * time.Millisecond}
	if args := testenv.ChildArgs(); args != nil {
		n := newNode(t, openStore(t, args), config)
		w := define(n, (&world{tell: func(deed string) { fmt.Println(deed) }}).definition())
		for i := range runs {
			if _, err := w.Start(t.Context(), "bees", workflow.WithSession(fmt.Sprint(i))); !errors.Is(err, workflow.ErrExists) {
				require.NoError(t, err)
			}
		}
		go func() {
			for range time.Tick(300 * time.Millisecond) {
				fmt.Println("alive")
			}
		}()
		require.NoError(t, n.Serve(t.Context()))
	}
	for name, place := range map[string]func(*testing.T) []string{
		"sqlite":   func(t *testing.T) []string { return []string{filepath.Join(t.TempDir(), "events.db")} },
		"postgres": func(t *testing.T) []string { return []string{pgtest.URL(t), pgtest.Schema(t, pgtest.URL(t))} },
	} {
		t.Run(name, func(t *testing.T) {
			where, random, outside := place(t), rand.New(rand.NewPCG(5, 5)), new(world)
			for range 5 {
				child := testenv.StartChild(t, where...)
				for left := 1 + random.IntN(8); left > 0; left-- {
					require.True(t, child.Out.Scan(), "the child ended by itself")
					outside.did("%s", child.Out.Text())
				}
				child.Kill()
				rest, _ := child.Rest()
				outside.log = append(outside.log, rest...)
			}
			n := newNode(t, openStore(t, where), config)
			w := define(n, outside.definition())
			n.serve()
			for i := range runs {
				session := fmt.Sprint(i)
				for len(n.tape(session)) == 0 {
					_, _ = w.Start(t.Context(), "bees", workflow.WithSession(session)) // refused until a dead process's lease ends
				}
				n.await(session, "input:requested")
				require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{Approved: new(true)}))
				require.Equal(t, finalReport, finalState[report](n, session))
				require.Len(t, n.tape(session, "tool:*"), 12)
			}
			require.NotEmpty(t, n.tape("", "workflow:resumed"))
			require.Len(t, slices.Compact(slices.Sorted(slices.Values(outside.deeds("tool")))), 6*runs, "each call has one key")
		})
	}
}

func TestARunCutOffOnceUntilHoldsGoesNoFurther(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		definition := counter(func(n int) bool { return n >= 3 })
		tape := n.tape(must(define(n, definition).Run(t.Context(), 0, workflow.WithSession("s")))(t).Session)
		after := newNode(t, eventhub.NewMemoryStore(), workflow.Config{})
		must(after.hub.CommitAll(t.Context(), tape[:len(tape)-1]))(t)
		require.Equal(t, 3, must(define(after, definition).Resume(t.Context(), "s"))(t).State)
	})
}

func TestAnAgentsFirstCompletionIsTheOneThatCounts(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		definition := onePhase[string](ask(provider.Script(provider.Reply{Text: "first"})))
		must(define(n, definition).Run(t.Context(), "x", workflow.WithSession("s")))(t)
		completed, after := n.await("s", "agent:completed"), newNode(t, eventhub.NewMemoryStore(), workflow.Config{})
		must(after.hub.CommitAll(t.Context(), n.tape("s")[:completed.Position]))(t)
		must(after.hub.Commit(t.Context(), "s", eventhub.AgentCompleted{Agent: "a", Output: eventhub.ValueOf("second")}, eventhub.CausedBy(completed.CausedBy)))(t)
		require.Equal(t, "first", must(define(after, definition).Resume(t.Context(), "s"))(t).State)
	})
}

func TestAForkPlaysBackTheAnswersThatCameAfterItsPosition(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		agent := ask(provider.Script(provider.Reply{Text: "a"}, provider.Reply{Text: "b"}))
		agent.Prompt, agent.Update = func(string) string { return "the same" }, func(s, answer string) string { return s + answer }
		definition := workflow.Definition[string, string]{Name: "w", Phases: []workflow.Phase[string]{
			{Name: "first", Do: agent, Next: "second"}, {Name: "second", Do: agent, Terminal: true},
		}}
		must(define(n, definition).Run(t.Context(), "", workflow.WithSession("s")))(t)
		fork := must(n.Fork(t.Context(), workflow.Origin{Session: "s", Position: n.await("s", "phase:exited").Position}))(t)
		replaying := newNode(t, n.hub.Store(), workflow.Config{Mode: provider.Playback})
		require.Equal(t, "ab", must(define(replaying, definition).Resume(t.Context(), fork))(t).State)
	})
}
