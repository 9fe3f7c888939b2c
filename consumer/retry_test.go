package consumer_test

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/store"
)

var daily = consumer.Retry{Delays: []time.Duration{24 * time.Hour}, Attempts: 9}

func TestResumeMakesARetryDueAndRewindDropsIt(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(3, "a")
		r.start(consumer.Config{Retry: daily}, failing(errNo, 2))
		require.Equal(t, []int{1, 2}, r.numbers())
		require.NoError(t, consumer.Resume(t.Context(), r.hub, name))
		pass(time.Minute)
		again := r.taken()
		require.Equal(t, []int{2}, bySession(again)["a"])

		require.NoError(t, consumer.Rewind(t.Context(), r.hub, name, again[0].Cursor))
		pass(time.Minute)
		require.Equal(t, []int{3}, r.numbers())
		require.Empty(t, r.status().Retrying)
	})
}

func TestARetryThatRetentionRemovesHoldsUpNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(4, "a")
		r.start(consumer.Config{Retry: daily}, failing(errNo, 2))
		_, err := r.hub.Prune(t.Context(), eventhub.Retention{MaxEvents: 1, Unread: true})
		require.NoError(t, err)
		pass(30 * time.Hour)
		require.Equal(t, []int{1, 2, 4}, r.numbers())
	})
}

func TestAChangeOfConcurrencyLosesNoEventThatWaits(t *testing.T) {
	for before, after := range map[int]int{1: 4, 4: 1} {
		inBubble(t, func(t *testing.T, r *rig) {
			r.add(2, "a", "b")
			require.NoError(t, r.start(consumer.Config{Concurrency: before, Retry: daily}, failing(errNo, 1))())
			r.taken()
			r.start(consumer.Config{Concurrency: after}, nil)
			pass(time.Minute)
			require.Equal(t, map[string][]int{"a": {1, 3}, "b": {2, 4}}, bySession(r.taken()))
		})
	}
}

func TestTheSessionsThatWaitForARetryAreBounded(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		sessions := make([]string, 8000)
		for i := range sessions {
			sessions[i] = strconv.Itoa(i)
		}
		r.add(1, sessions...)
		r.startOn(newHub(t, &slow{Store: r.store, save: time.Second}), consumer.Config{Concurrency: 4, Retry: daily}, func(context.Context, call) error { return errNo })
		pass(time.Minute)
		require.InDelta(t, 4096, len(r.status().Retrying), 512, "a page is taken whole")
	})
}

// deaf is a store that gives no hints, as for a change made by another process.
type deaf struct{ *faulty.Store }

func (deaf) Changed(store.Topic) <-chan struct{} { return nil }

func TestPollingFindsALetterToRetryAndTriesItOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(1, "a")
		r.startOn(newHub(t, deaf{r.store}), consumer.Config{}, func(context.Context, call) error {
			time.Sleep(5 * time.Second) // several polls
			return consumer.Permanent(errNo)
		})
		pass(time.Minute)
		require.NoError(t, consumer.RetryDeadLetter(t.Context(), r.hub, name, r.letters()[0].Envelope.ID))
		pass(time.Minute)
		require.Equal(t, []int{1, 1}, r.numbers())
	})
}
