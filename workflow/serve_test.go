package workflow_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestTakeOverGoesOnOnlyWithARunThatHasLostItsOwner(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		w, peer := define(n, colours), n.peer()
		define(peer, colours)
		lost, paused := must(w.Start(t.Context(), ""))(t), must(w.Start(t.Context(), ""))(t)
		require.ErrorIs(t, peer.TakeOver(t.Context(), lost), workflow.ErrOwned)
		require.NoError(t, n.Pause(t.Context(), paused))
		require.NoError(t, n.Close(t.Context()))

		require.ErrorIs(t, peer.TakeOver(t.Context(), paused), workflow.ErrPaused)
		require.NoError(t, peer.Answer(t.Context(), lost, eventhub.InputReceived{Value: "red"}))
		require.NoError(t, peer.TakeOver(t.Context(), lost))
		require.Equal(t, "red", finalState[string](peer, lost))
		require.ErrorIs(t, peer.TakeOver(t.Context(), lost), workflow.ErrEnded)
	})
}

func TestTakeOverLeavesAFailedRunAlone(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		model := provider.Script(provider.Reply{Err: provider.ErrQuota}, provider.Reply{Text: "paid"})
		result, err := define(n, onePhase[string](ask(model))).Run(t.Context(), "x")
		require.ErrorIs(t, err, provider.ErrQuota)
		require.ErrorIs(t, n.TakeOver(t.Context(), result.Session), workflow.ErrEnded)
		require.Len(t, model.Requests(), 1)
	})
}

func TestServeTakesOverWhatAnotherNodeBeginsLater(t *testing.T) {
	for _, how := range []string{"started", "resumed", "defined late"} {
		t.Run(how, func(t *testing.T) {
			inBubble(t, func(t *testing.T, n *node) {
				outside, server := new(world), n.peer()
				if how != "defined late" {
					define(server, slowTool(outside))
				}
				server.serve()
				synctest.Wait()
				session := must(define(n, slowTool(outside)).Start(t.Context(), "x"))(t)
				if how == "resumed" {
					require.NoError(t, n.Pause(t.Context(), session))
					require.NoError(t, n.Resume(t.Context(), session))
				}
				require.NoError(t, n.Close(t.Context()))
				if how == "defined late" {
					time.Sleep(time.Hour)
					define(server, slowTool(outside))
				}
				time.Sleep(time.Hour)
				require.Equal(t, workflow.Completed, server.info(session).Status)
			})
		})
	}
}

func TestServeKeepsAWaitingRunWithItsObserverOrInputHandler(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		w := define(n, colours)
		n.serve()
		synctest.Wait()
		var completions atomic.Int32
		observed := must(w.Start(t.Context(), "", workflow.WithObserver(eventhub.Observer{
			OnCompleted: func(eventhub.WorkflowCompleted) { completions.Add(1) },
		})))(t)
		handled := must(w.Start(t.Context(), "", workflow.WithInputHandler(func(ctx context.Context, _ eventhub.InputRequested) (eventhub.InputReceived, error) {
			return eventhub.InputReceived{Value: "red"}, backoff.Sleep(ctx, time.Minute)
		})))(t)
		time.Sleep(time.Hour)
		require.Equal(t, workflow.Completed, n.info(handled).Status)
		require.NoError(t, n.Answer(t.Context(), observed, eventhub.InputReceived{Value: "red"}))
		synctest.Wait()
		require.EqualValues(t, 1, completions.Load())

		must(n.hub.Publish(t.Context(), observed, eventhub.WorkflowCompleted{}))(t)
		synctest.Wait()
		require.EqualValues(t, 1, completions.Load(), "the observer ends with its run")
	})
}
