package workflow_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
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
