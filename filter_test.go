package eventhub_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func TestAFilterWorksTheSameEverywhere(t *testing.T) {
	const a, b, c, d = "task.created", "task.updated", "agent:failed", "text:delta"
	bubbleStart := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, test := range []struct {
		filter eventhub.Filter
		want   []string
	}{
		{eventhub.Filter{Names: []string{"*"}}, []string{a, b, c, d}},
		{eventhub.Filter{Session: "run"}, []string{c, d}},
		{eventhub.Filter{Tenant: "acme"}, []string{a, c}},
		{eventhub.Filter{Tenant: "acme", Session: "run"}, []string{c}},
		{eventhub.Filter{Actor: eventhub.Actor{ID: "7"}}, []string{a, c}},
		{eventhub.Filter{Names: []string{"task.*", "agent:*"}, Exclude: []string{"*.updated"}}, []string{a, c}},
		{eventhub.Filter{Contains: []string{`"tea"`, "é"}}, []string{d}},
		{eventhub.Filter{Omits: []string{"tea"}}, []string{b, c}},
		{eventhub.Filter{MinPriority: eventhub.PriorityMedium}, []string{b, c}},
		{eventhub.Filter{Since: bubbleStart.Add(time.Second), Until: bubbleStart.Add(3 * time.Second)}, []string{b, c}},
	} {
		inBubble(t, withLog(), func(t *testing.T, hub *rig) {
			seen, live := hub.record(test.filter), hub.Live(t.Context(), test.filter)
			followed := make(chan []eventhub.Envelope)
			go func() {
				events, _ := untilError(hub.Follow(t.Context(), test.filter, start))
				followed <- events
			}()
			acme := eventhub.WithActor(eventhub.WithTenant(t.Context(), "acme"), eventhub.Actor{Type: "staff", ID: "7"})
			for i, event := range []eventhub.Event{
				eventhub.Custom{Name: a, Data: sample.JSON(`"tea"`)}, sample.Named(b), eventhub.AgentFailed{}, sample.Delta(`thé or "tea"`),
			} {
				ctx := t.Context()
				if i%2 == 0 {
					ctx = acme
				}
				require.NoError(t, errOf(hub.Publish(ctx, []string{"", "run"}[i/2], event)))
				time.Sleep(time.Second)
			}
			stored := hub.stored(test.filter)
			require.NoError(t, hub.Close(t.Context()))
			heard, _ := untilError(live)
			for _, got := range [][]eventhub.Envelope{stored, seen.get(), heard, <-followed} {
				require.Equal(t, test.want, names(got), "%+v", test.filter)
			}
		})
	}
}

func TestPrioritiesComeFromRulesOrTheEvent(t *testing.T) {
	config := withLog()
	config.Priorities = []eventhub.PriorityRule{{Name: "auth.*", Priority: eventhub.PriorityHigh}}
	inBubble(t, config, func(t *testing.T, hub *rig) {
		for _, event := range []eventhub.Event{
			sample.Delta("x"), sample.Named("node.heartbeat"), eventhub.StateUpdated{}, eventhub.AgentCompleted{},
			sample.Named("job.failed"), sample.Named("auth.failed"),
		} {
			hub.publish("", event)
		}
		hub.publish("", eventhub.WorkflowFailed{}, eventhub.WithPriority(eventhub.PriorityInfo))
		require.Equal(t, []string{"info", "low", "medium", "high", "critical", "high", "info"},
			each(hub.stored(all), func(env eventhub.Envelope) string { return env.Priority.String() }))
		require.ErrorContains(t, errOf(hub.Publish(t.Context(), "", sample.Delta("x"), eventhub.WithPriority(9))), "9 is not a priority")
	})
}

func TestImportantFillsABudgetInLogOrder(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		hub.publish("", eventhub.Custom{Name: "big.failed", Data: sample.JSON(`"a payload of 23 bytes"`)})
		for _, name := range []string{"old.updated", "a.completed", "new.updated", "a.noted"} {
			hub.publish("", sample.Named(name)) // null: 4 bytes
		}
		hub.flush()
		for budget, want := range map[eventhub.Budget][]string{
			{Events: 3}:            {"big.failed", "a.completed", "new.updated"},
			{Bytes: 12}:            {"old.updated", "a.completed", "new.updated"},
			{Events: 1, Recent: 2}: {"new.updated"},
		} {
			got, err := hub.Important(t.Context(), all, budget)
			require.NoError(t, err)
			require.Equal(t, want, names(got))
		}
	})
}
