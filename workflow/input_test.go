package workflow_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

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

func asking(questions ...eventhub.Event) workflow.Handler[string] {
	return workflow.On(func(_ eventhub.WorkflowStarted, s string) (string, []eventhub.Event) { return s, questions })
}

func TestAnAnswerWithNoEffectIsNotHandledAgainAfterAnAgentsUpdate(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		definition := activated(ask(provider.Script(provider.Reply{Text: "x", Delay: time.Minute})), asking(approval("a"), approval(".")),
			workflow.On(func(e eventhub.InputReceived, s string) (string, []eventhub.Event) {
				if s == "x" {
					s += e.ID + "."
				}
				return s, nil
			}))
		session := must(define(n, definition).Start(t.Context(), "prompt"))(t)
		require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{ID: "a", Approved: new(true)}))
		time.Sleep(time.Hour)
		require.NoError(t, n.Pause(t.Context(), session))
		require.Equal(t, "x..", must(define(n.peer(), definition).Resume(t.Context(), session, workflow.WithInputHandler(approve)))(t).State)
	})
}

func TestAPhaseWaitsForTheAnswerToItsOwnQuestion(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		definition := colours
		definition.Handlers = []workflow.Handler[string]{asking(approval("aside"))}
		session := must(define(n, definition).Start(t.Context(), ""))(t)
		require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{ID: "aside", Approved: new(true), Value: "a comment"}))
		synctest.Wait()
		require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{Value: "red"}))
		require.Equal(t, "red", finalState[string](n, session))
	})
}

func TestAWrongAnswerThatIsPublishedToTheTapeIsIgnored(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		session := must(define(n, colours).Start(t.Context(), ""))(t)
		must(n.hub.Commit(t.Context(), session, eventhub.InputReceived{ID: n.info(session).Questions[0].ID, Value: "blue"}))(t)
		require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{Value: "red"}))
		require.Equal(t, "red", finalState[string](n, session))
	})
}

func TestAFailedRunTakesNoAnswer(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		result, err := define(n, colours).Run(ctx, "")
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorIs(t, n.Answer(t.Context(), result.Session, eventhub.InputReceived{Value: "red"}), workflow.ErrEnded)
	})
}

func TestAnInputHandlerIsStoppedOnceItsQuestionHasAnAnswer(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		var waiting atomic.Int32
		session := must(define(n, manyQuestions(2)).Start(t.Context(), 0, workflow.WithInputHandler(func(ctx context.Context, _ eventhub.InputRequested) (eventhub.InputReceived, error) {
			waiting.Add(1)
			defer waiting.Add(-1)
			<-ctx.Done()
			return eventhub.InputReceived{}, ctx.Err()
		})))(t)
		require.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{ID: n.info(session).Questions[0].ID, Approved: new(true)}))
		synctest.Wait()
		require.EqualValues(t, 1, waiting.Load())
		require.Equal(t, workflow.Running, n.info(session).Status)
	})
}

// heldReads is a store whose reads wait until ready is closed.
type heldReads struct {
	*eventhub.MemoryStore
	ready chan struct{}
}

func (s heldReads) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	select {
	case <-s.ready:
	case <-ctx.Done():
	}
	return s.MemoryStore.Read(ctx, query)
}

// lagging returns a node on n's store that reads nothing for an hour.
func (n *node) lagging() *node {
	memory, _ := n.hub.Store().(*eventhub.MemoryStore)
	ready := make(chan struct{})
	time.AfterFunc(time.Hour, func() { close(ready) })
	return newNode(n.t, heldReads{memory, ready}, workflow.Config{})
}

func TestAnInputHandlerThatComesSecondDoesNotFailTheRun(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		result := must(define(n.lagging(), colours).Run(t.Context(), "", workflow.WithSession("s"), workflow.WithInputHandler(func(context.Context, eventhub.InputRequested) (eventhub.InputReceived, error) {
			return eventhub.InputReceived{Value: "green"}, n.Answer(t.Context(), "s", eventhub.InputReceived{Value: "red"})
		})))(t)
		require.Equal(t, "red", result.State)
	})
}

func TestAnAnswerReachesAnOwnerThatRetentionHasOvertaken(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		time.AfterFunc(time.Second, func() {
			answered := n.Answer(t.Context(), "s", eventhub.InputReceived{Value: "red"})
			_, pruned := n.hub.Prune(t.Context(), eventhub.Retention{MaxEvents: 1})
			assert.NoError(t, errors.Join(answered, pruned))
		})
		require.Equal(t, "red", must(define(n.lagging(), colours).Run(t.Context(), "", workflow.WithSession("s")))(t).State)
	})
}
