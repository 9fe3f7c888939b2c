package eventhub_test

import (
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func noting[E eventhub.Event](calls *list[string], callback string) func(E) {
	return func(e E) { calls.add(callback + " " + eventhub.NameOf(e)) }
}

func TestEachEventReachesItsCallback(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		calls := new(list[string])
		require.NoError(t, errOf(hub.Observe(all, eventhub.Observer{
			OnStarted:        noting[eventhub.WorkflowStarted](calls, "OnStarted"),
			OnCompleted:      noting[eventhub.WorkflowCompleted](calls, "OnCompleted"),
			OnError:          noting[eventhub.WorkflowFailed](calls, "OnError"),
			OnStateChanged:   noting[eventhub.StateUpdated](calls, "OnStateChanged"),
			OnPhaseChanged:   noting[eventhub.PhaseEntered](calls, "OnPhaseChanged"),
			OnAgentStarted:   noting[eventhub.AgentStarted](calls, "OnAgentStarted"),
			OnAgentCompleted: noting[eventhub.AgentCompleted](calls, "OnAgentCompleted"),
			OnTextDelta:      noting[eventhub.TextDelta](calls, "OnTextDelta"),
			OnThinkingDelta:  noting[eventhub.ThinkingDelta](calls, "OnThinkingDelta"),
			OnToolCalled:     noting[eventhub.ToolCalled](calls, "OnToolCalled"),
			OnToolResult:     noting[eventhub.ToolResult](calls, "OnToolResult"),
			OnInputRequested: noting[eventhub.InputRequested](calls, "OnInputRequested"),
		})))
		require.NoError(t, errOf(hub.Observe(all, eventhub.Observer{})))
		for _, event := range sample.EachType() {
			hub.publish("s", event)
		}
		hub.flush()
		require.Equal(t, []string{
			"OnStarted workflow:started", "OnPhaseChanged phase:entered", "OnAgentStarted agent:started",
			"OnThinkingDelta thinking:delta", "OnTextDelta text:delta", "OnToolCalled tool:called", "OnToolResult tool:result",
			"OnAgentCompleted agent:completed", "OnStateChanged state:updated", "OnInputRequested input:requested",
			"OnError workflow:failed", "OnCompleted workflow:completed",
		}, calls.get())
		require.Empty(t, hub.failures.get())
	})
}

func TestOnEventComesFirstAndAPanicSkipsNoCallback(t *testing.T) {
	for _, fail := range []func(){func() { panic("boom") }, runtime.Goexit} {
		inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
			var calls list[string]
			require.NoError(t, errOf(hub.Observe(all, eventhub.Observer{
				OnEvent:     func(eventhub.Envelope) { calls.add("event"); fail() },
				OnTextDelta: func(e eventhub.TextDelta) { calls.add(e.Delta); fail() },
			})))
			hub.count(2)
			hub.flush()
			require.Equal(t, []string{"event", "0", "event", "1"}, calls.get())
			require.Len(t, hub.failures.get(), 2)
		})
	}
}

func TestTheBuiltInSubscribersAreNamedInStats(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		hub.record(all)
		live := hub.Live(t.Context(), all, eventhub.WithName("page"))
		hub.count(2)
		hub.commit("s", sample.Delta("x"))
		synctest.Wait()
		require.EqualValues(t, 3, hub.Stats().Published)
		require.Equal(t, []string{"errors 0 0", "store 3 0", "observer 3 0", "broadcast 3 0", "page 0 3"},
			each(hub.Stats().Subscribers, func(s eventhub.SubscriberStats) string { return fmt.Sprint(s.Name, " ", s.Delivered, s.Backlog) }))
		take(t, live, 1)
		require.Len(t, hub.Stats().Subscribers, 4, "a listener ends with its loop")
	})
}
