package eventhub_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func TestAnEventHasOneIdentityEverywhere(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		observed, live := hub.record(all), hub.Live(t.Context(), all)
		var published []eventhub.ID
		events := slices.Concat(sample.EachType(), sample.Awkward())
		for _, event := range events {
			time.Sleep(1500 * time.Microsecond)
			published = append(published, hub.publish("s", event))
		}
		stored := asLive(hub.stored(all))
		require.Equal(t, published, ids(stored))
		require.Equal(t, events, each(stored, func(env eventhub.Envelope) eventhub.Event { return env.Event }))
		require.Equal(t, stored, observed.get())
		require.Equal(t, stored, take(t, live, len(events)))

		last := stored[len(stored)-1]
		require.Equal(t, time.Now().UTC().Truncate(time.Millisecond), last.Time)
		require.EqualValues(t, 7, last.ID.Version())
		require.Equal(t, last.Time, time.Unix(last.ID.Time().UnixTime()).UTC())
	})
}

func TestIDsStayUniqueAndSortedWhateverTheClockDoes(t *testing.T) {
	var tick atomic.Int64
	offsets := []time.Duration{0, 0, 0, -time.Hour, time.Second, -time.Millisecond}
	config := withLog()
	config.Now = func() time.Time { return time.Unix(1_800_000_000, 0).Add(offsets[int(tick.Add(1))%len(offsets)]) }
	inBubble(t, config, func(t *testing.T, hub *rig) {
		published := hub.count(600)
		require.IsIncreasing(t, each(published, eventhub.ID.String))
		require.Equal(t, published, ids(hub.stored(all)))
	})
}

func TestEveryoneSeesOneOrder(t *testing.T) {
	const publishers, events = 6, 400
	hub := newRig(t, withLog())
	first, second := hub.record(all), hub.record(eventhub.Filter{Names: []string{"*"}})
	live := hub.Live(t.Context(), all)
	var publishing sync.WaitGroup
	for p := range publishers {
		publishing.Go(func() {
			for i := range events {
				event := eventhub.TextDelta{Agent: strconv.Itoa(p), Delta: strconv.Itoa(i)}
				var err error
				if i%20 == 0 {
					_, err = hub.Commit(t.Context(), "s", event)
				} else {
					_, err = hub.Publish(t.Context(), "s", event)
				}
				assert.NoError(t, err)
			}
		})
	}
	publishing.Wait()
	stored := hub.stored(all)
	require.Equal(t, ids(first.get()), ids(second.get()))
	require.Equal(t, ids(first.get()), ids(take(t, live, publishers*events)))
	for _, seen := range [][]eventhub.Envelope{first.get(), stored} {
		require.Len(t, seen, publishers*events)
		next := map[string]int{}
		for _, env := range seen {
			delta, _ := env.Event.(eventhub.TextDelta)
			require.Equal(t, strconv.Itoa(next[delta.Agent]), delta.Delta)
			next[delta.Agent]++
		}
	}
	for i, env := range stored {
		require.EqualValues(t, i+1, env.Position)
	}
}

func TestEventsRightAfterSubscribingAndRightBeforeClosingArrive(t *testing.T) {
	for range 200 {
		hub := newRig(t, eventhub.Config{})
		hub.count(1)
		seen, live := hub.record(all), hub.Live(t.Context(), all)
		published := hub.count(2)
		require.NoError(t, hub.Close(t.Context()))
		require.Equal(t, published, ids(seen.get()))
		heard, err := untilError(live)
		require.ErrorIs(t, err, eventhub.ErrClosed)
		require.Equal(t, published, ids(heard))
	}
}

func TestCloseDrainsSlowSubscribersAndTheirReactions(t *testing.T) {
	config := withLog()
	inBubble(t, config, func(t *testing.T, hub *rig) {
		seen := hub.record(all)
		hub.subscribe("slow", func(ctx context.Context, env eventhub.Envelope) (err error) {
			if time.Sleep(time.Second); env.Name() == "text:delta" {
				_, err = hub.Commit(ctx, "s", sample.Named("delta.seen"))
			}
			return err
		})
		hub.count(20)
		require.NoError(t, hub.Close(t.Context()))
		require.Len(t, seen.get(), 40)
		head, err := config.Store.Head(t.Context())
		require.NoError(t, err, "Close leaves the store open")
		require.EqualValues(t, 40, head.Seq())
		require.Empty(t, hub.failures.get())
	})
}

func TestClosingSaysThatCloseHasBegun(t *testing.T) {
	isClosed := func(c <-chan struct{}) bool {
		select {
		case <-c:
			return true
		default:
			return false
		}
	}
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		finish := make(chan struct{})
		hub.subscribe("slow", func(context.Context, eventhub.Envelope) error {
			<-finish
			return nil
		})
		hub.count(1)
		closing := hub.Closing()
		synctest.Wait()
		require.False(t, isClosed(closing), "before Close")

		result := make(chan error, 1)
		go func() { result <- hub.Close(t.Context()) }()
		synctest.Wait()
		assert.Empty(t, result, "Close waits for the slow subscriber")
		assert.True(t, isClosed(closing), "while it drains")
		_, publishErr := hub.Publish(t.Context(), "s", sample.Delta("late"))
		_, readErr := hub.Head(t.Context())

		close(finish)
		require.NoError(t, <-result)
		require.ErrorIs(t, publishErr, eventhub.ErrClosed, "new events are refused while it drains")
		require.NoError(t, readErr, "the log can be read while it drains")
		require.True(t, isClosed(hub.Closing()), "after Close")
	})
}

func TestCloseNamesWhoWasBehindWhenItsContextEnded(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		var calls atomic.Int64
		hub.record(all)
		hub.subscribe("stuck", func(ctx context.Context, _ eventhub.Envelope) error {
			calls.Add(1)
			<-ctx.Done()
			return nil
		})
		hub.count(5)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		err := hub.Close(ctx)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.EqualError(t, err, `eventhub: not drained; "stuck" still had 5 events: context deadline exceeded`)
		require.Equal(t, err, hub.Close(t.Context()))
		synctest.Wait()
		require.EqualValues(t, 1, calls.Load())
	})
}

func TestCallsAfterCloseReturnErrClosed(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		ctx := t.Context()
		require.NoError(t, hub.Close(ctx))
		require.NoError(t, hub.Close(ctx))
		for i, err := range []error{
			errOf(hub.Publish(ctx, "s", sample.Delta("x"))),
			errOf(hub.Commit(ctx, "s", sample.Delta("x"))),
			errOf(hub.Observe(all, eventhub.Observer{})),
			errOf(untilError(hub.Live(ctx, all))),
			errOf(untilError(hub.History(ctx, all, start))),
			errOf(untilError(hub.Follow(ctx, all, start))),
			errOf(hub.Session(ctx, "s")),
			hub.DeleteSession(ctx, "s"),
			hub.Flush(ctx),
		} {
			assert.ErrorIs(t, err, eventhub.ErrClosed, "call %d", i)
		}
	})
}

func errOf[T any](_ T, err error) error { return err }

func TestEveryEventAcceptedDuringCloseIsStored(t *testing.T) {
	for range 30 {
		config := withLog()
		hub := newRig(t, config)
		seen := hub.record(all)
		var accepted atomic.Int64
		var started, publishing sync.WaitGroup
		for p := range 4 {
			started.Add(1)
			publishing.Go(func() {
				var err error
				for i := 0; err == nil && i < 2000; i++ {
					if p%2 == 0 {
						_, err = hub.Publish(t.Context(), "s", sample.Delta("x"))
					} else {
						_, err = hub.Commit(t.Context(), "s", sample.Delta("x"))
					}
					if i == 0 {
						started.Done()
					}
					if err == nil {
						accepted.Add(1)
					} else {
						assert.ErrorIs(t, err, eventhub.ErrClosed)
					}
				}
			})
		}
		started.Wait()
		require.NoError(t, hub.Close(t.Context()))
		publishing.Wait()
		head, err := config.Store.Head(t.Context())
		require.NoError(t, err)
		require.Equal(t, accepted.Load(), head.Seq())
		require.Len(t, seen.get(), int(head.Seq()))
	}
}

func TestAHubWithoutAStoreHasOnlyTheLiveSide(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		require.ErrorIs(t, errOf(hub.Commit(t.Context(), "s", sample.Delta("x"))), eventhub.ErrNoStore)
		require.ErrorIs(t, errOf(untilError(hub.History(t.Context(), all, start))), eventhub.ErrNoStore)
		require.ErrorIs(t, errOf(untilError(hub.Follow(t.Context(), all, start))), eventhub.ErrNoStore)
	})
}

func TestFlushWaitsOnlyForEarlierEvents(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		hub.subscribe("endless", func(ctx context.Context, env eventhub.Envelope) error {
			time.Sleep(time.Second)
			return errOf(hub.Publish(ctx, "s", env.Event))
		})
		hub.count(3)
		began := time.Now()
		hub.flush()
		require.Equal(t, 3*time.Second, time.Since(began))
		require.Error(t, hub.Close(ended(t)))
		time.Sleep(time.Second)
	})
}

func ended(t *testing.T) context.Context {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	return ctx
}

func TestHandlersMayFlushAtTheSameTime(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		for range 3 {
			hub.subscribe("flusher", func(context.Context, eventhub.Envelope) error { return hub.Flush(context.Background()) })
		}
		hub.count(10)
		hub.flush()
		require.Empty(t, hub.failures.get())
	})
}

func TestAHandlerMayCloseTheHub(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		closed := make(chan error, 1)
		hub.subscribe("closer", func(ctx context.Context, _ eventhub.Envelope) error {
			closed <- hub.Close(ctx)
			return nil
		})
		hub.count(1)
		require.NoError(t, <-closed)
	})
}

func TestFailuresGoToTheLogAndToOnError(t *testing.T) {
	var logged bytes.Buffer
	var reported atomic.Int64
	config := eventhub.Config{Logger: slog.New(slog.NewTextHandler(&logged, nil))}
	config.OnError = func(*eventhub.SubscriberError) {
		reported.Add(1)
		panic("OnError is broken too")
	}
	inBubble(t, config, func(t *testing.T, hub *rig) {
		hub.subscribe("mailer", func(context.Context, eventhub.Envelope) error { return errors.New("no mail") })
		id := hub.count(2)[1]
		hub.flush()
		require.EqualValues(t, 2, reported.Load())
		require.Contains(t, logged.String(), `subscriber=mailer event=text:delta id=`+id.String()+` session=s error="no mail"`)
		require.Contains(t, logged.String(), "OnError is broken too")
	})
}

func TestCloseWaitsForReactionsToReactions(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		seen, left := hub.record(all), 10
		hub.subscribe("chain", func(ctx context.Context, env eventhub.Envelope) error {
			time.Sleep(time.Second)
			if left--; left == 0 {
				return nil
			}
			return errOf(hub.Publish(ctx, "s", env.Event))
		})
		hub.count(1)
		require.NoError(t, hub.Close(t.Context()))
		require.Len(t, seen.get(), 10)
	})
}
