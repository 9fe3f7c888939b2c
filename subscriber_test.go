package eventhub_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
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

func TestASubscriberFailsAloneAndGoesOn(t *testing.T) {
	refused := errors.New("refused")
	for name, c := range map[string]struct {
		fail func() error
		want error
	}{
		"error":  {func() error { return refused }, refused},
		"panic":  {func() error { panic("boom") }, eventhub.ErrPanic},
		"Goexit": {func() error { runtime.Goexit(); return nil }, eventhub.ErrPanic},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, withLog(), func(t *testing.T, hub *rig) {
				others, own := hub.record(all), new(list[eventhub.Envelope])
				hub.subscribe("fragile", func(_ context.Context, env eventhub.Envelope) error {
					if own.add(env); env.Event == sample.Delta("2") {
						return c.fail()
					}
					return nil
				})
				published := hub.count(5)
				require.Equal(t, published, ids(hub.stored(all)))
				require.Equal(t, published, ids(others.get()))
				require.Equal(t, published, ids(own.get()))

				require.Len(t, hub.failures.get(), 1)
				failure := hub.failures.get()[0]
				require.ErrorIs(t, failure, c.want)
				require.Equal(t, "fragile", failure.Subscriber)
				require.Equal(t, published[2], failure.Envelope.ID)
				require.Equal(t, name != "error", strings.Contains(failure.Stack, "subscriber_test.go"))
				require.Equal(t, eventhub.SubscriberStats{Name: "fragile", Delivered: 4, Failed: 1}, hub.statsOf("fragile"))
			})
		})
	}
}

func TestAStuckSubscriberDelaysNobodyAndIsNamed(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		others := hub.record(all)
		hub.gate("stuck")
		published := hub.count(1000)
		synctest.Wait()
		require.Equal(t, published, ids(others.get()))
		require.EqualValues(t, 1000, hub.statsOf("store").Delivered)

		time.Sleep(time.Minute)
		stats := hub.statsOf("stuck")
		require.Equal(t, time.Minute, stats.StuckFor)
		require.EqualValues(t, 1000, stats.Backlog)
		require.Zero(t, hub.statsOf("observer").StuckFor)
		require.Len(t, hub.failures.get(), 1)
		require.ErrorIs(t, hub.failures.get()[0], eventhub.ErrStuck)
		require.EqualError(t, hub.failures.get()[0], `eventhub: subscriber "stuck": stuck on one event for 10s`)
	})
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAStuckSubscriberHoldsBoundedMemory(t *testing.T) {
	inBubble(t, eventhub.Config{BacklogLimit: 1 << 20}, func(t *testing.T, hub *rig) {
		hub.gate("stuck")
		hub.subscribe("quick", func(context.Context, eventhub.Envelope) error { return nil })
		before := liveHeap()
		for range 10_000 {
			hub.publish("s", sample.Delta(strings.Repeat("x", 10_000)))
		}
		synctest.Wait()
		require.Less(t, liveHeap()-before, int64(3<<20), "of 100 MB published")
	})
}

func TestSkipOldestReportsHowManyItSkipped(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		slow := hub.gate("slow", eventhub.WithBacklogLimit(4000))
		first := hub.count(1)
		synctest.Wait()
		published := hub.count(999)
		require.LessOrEqual(t, hub.statsOf("slow").BacklogBytes, int64(4000))
		slow.open()
		hub.flush()

		skipped, ok := errors.AsType[*eventhub.SkippedError](hub.failures.get()[0])
		require.True(t, ok)
		require.Equal(t, append(first, published[skipped.Count:]...), ids(slow.seen.get()))
		require.Equal(t, eventhub.SubscriberStats{Name: "slow", Delivered: 1000 - skipped.Count, Skipped: skipped.Count}, hub.statsOf("slow"))
		require.Greater(t, len(slow.seen.get()), 10, "it skips no more than it must")
	})
}

func TestWaitForRoomHoldsPublishersAsLongAsTheirContext(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		slow, others := hub.gate("slow", eventhub.WithBacklogLimit(2000), eventhub.WithPolicy(eventhub.WaitForRoom)), hub.record(all)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var published []eventhub.ID
		id, err := hub.Publish(ctx, "s", sample.Delta("x"))
		for ; err == nil && len(published) < 100; id, err = hub.Publish(ctx, "s", sample.Delta("x")) {
			published = append(published, id)
		}
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorContains(t, err, `the backlog of "slow" is full`)

		time.AfterFunc(time.Second, slow.open)
		published = append(published, hub.count(100)...)
		hub.flush()
		require.Equal(t, published, ids(slow.seen.get()))
		require.Equal(t, published, ids(others.get()), "nobody gets a refused event")
	})
}

func TestDisconnectEndsTheSubscription(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		slow := hub.gate("slow", eventhub.WithBacklogLimit(2000), eventhub.WithPolicy(eventhub.Disconnect))
		require.NoError(t, slow.Err())
		hub.count(100)
		slow.open()
		<-slow.Done()
		hub.flush()
		require.ErrorIs(t, slow.Err(), eventhub.ErrBacklogFull)
		require.ErrorIs(t, hub.failures.get()[0], eventhub.ErrBacklogFull)
	})
}

func TestHandlersThatPublishToEachOtherDoNotDeadlock(t *testing.T) {
	for _, handlers := range []int{1, 3} {
		config := withLog()
		config.BacklogLimit = 1
		inBubble(t, config, func(t *testing.T, hub *rig) {
			var handled atomic.Int64
			for range handlers {
				hub.subscribe("echo", func(_ context.Context, env eventhub.Envelope) (err error) {
					handled.Add(1)
					for i := 0; i < 1000 && err == nil && env.Name() == "go.now"; i++ {
						_, err = hub.Publish(context.Background(), "s", sample.Delta("x")) // not even its own context
					}
					return err
				}, eventhub.WithPolicy(eventhub.WaitForRoom))
			}
			hub.publish("s", sample.Named("go.now"))
			require.NoError(t, hub.Close(t.Context()))
			require.EqualValues(t, handlers*(1+1000*handlers), handled.Load())
			require.Empty(t, hub.failures.get())
		})
	}
}

func TestAFullSubscriptionClosesUnderLoadTwiceAndAfterTheHub(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		full := hub.subscribe("full", func(ctx context.Context, _ eventhub.Envelope) error {
			<-ctx.Done()
			return nil
		}, eventhub.WithBacklogLimit(1000), eventhub.WithPolicy(eventhub.WaitForRoom))
		var busy sync.WaitGroup
		for range 4 {
			busy.Go(func() {
				for range 200 {
					assert.NoError(t, errOf(hub.Publish(t.Context(), "s", sample.Delta("x"))))
				}
			})
		}
		synctest.Wait()
		busy.Go(full.Close)
		busy.Go(full.Close)
		busy.Wait()
		require.Len(t, hub.stored(all), 800)
		require.NoError(t, hub.Close(t.Context()))
		full.Close()
		<-full.Done()
	})
}

func TestClosingASubscriptionDeliversWhatCameBefore(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		hub.record(all)
		sub := hub.gate("leaving")
		published := hub.count(600)
		time.AfterFunc(time.Millisecond, func() {
			hub.count(5)
			sub.open()
		})
		sub.Close()
		require.Equal(t, published, ids(sub.seen.get()))
		require.NoError(t, sub.Err())
	})
}

func TestAHandlerMaySubscribeAndCloseItself(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		var calls atomic.Int64
		var heir *list[eventhub.Envelope]
		self := make(chan *eventhub.Subscription, 1)
		sub := hub.subscribe("once", func(context.Context, eventhub.Envelope) error {
			calls.Add(1)
			(<-self).Close()
			heir = hub.record(all)
			return nil
		})
		hub.count(3)
		self <- sub
		<-sub.Done()
		later := hub.count(2)
		hub.flush()
		require.EqualValues(t, 1, calls.Load())
		require.Equal(t, later, ids(heir.get()))
	})
}

func TestOnTakesOneType(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		var seen list[string]
		require.NoError(t, errOf(eventhub.On(hub.Hub, "tools", all, func(_ context.Context, _ eventhub.Envelope, e eventhub.ToolCalled) error {
			seen.add(e.ToolName)
			return nil
		})))
		require.NoError(t, errOf(eventhub.On(hub.Hub, "custom", all, func(_ context.Context, _ eventhub.Envelope, e eventhub.Custom) error {
			seen.add(e.Name)
			return nil
		})))
		for _, event := range sample.EachType() {
			hub.publish("s", event)
		}
		hub.flush()
		require.ElementsMatch(t, []string{"search", "task.created"}, seen.get())
	})
}

func TestASubscriptionThatCannotWorkIsRefused(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		ignore := func(context.Context, eventhub.Envelope) error { return nil }
		for cause, err := range map[string]error{
			"needs a name":     errOf(hub.Subscribe("", all, ignore)),
			"handler is nil":   errOf(hub.Subscribe("x", all, nil)),
			"empty entry":      errOf(hub.Subscribe("x", eventhub.Filter{Names: []string{""}}, ignore)),
			"cannot make":      errOf(hub.OpenLive(all, eventhub.WithPolicy(eventhub.WaitForRoom))),
			"one of the event": errOf(eventhub.On(hub.Hub, "x", all, func(context.Context, eventhub.Envelope, *eventhub.TextDelta) error { return nil })),
			"no event could": errOf(eventhub.On(hub.Hub, "x", eventhub.Filter{Names: []string{"tool:*"}},
				func(context.Context, eventhub.Envelope, eventhub.TextDelta) error { return nil })),
		} {
			require.ErrorIs(t, err, eventhub.ErrInvalid)
			require.ErrorContains(t, err, cause)
		}
	})
}

func TestBatchesGoBySizeTimerFlushAndClose(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		var sizes list[int]
		require.NoError(t, errOf(hub.SubscribeBatch("batch", all, eventhub.Batch{}, func(_ context.Context, events []eventhub.Envelope) error {
			sizes.add(len(events))
			return nil
		})))
		hub.count(120)
		time.Sleep(99 * time.Millisecond)
		require.Equal(t, []int{50, 50}, sizes.get())
		time.Sleep(2 * time.Millisecond)
		require.Equal(t, []int{50, 50, 20}, sizes.get())

		began := time.Now()
		hub.count(3)
		hub.flush()
		hub.count(4)
		require.NoError(t, hub.Close(t.Context()))
		require.Equal(t, []int{50, 50, 20, 3, 4}, sizes.get())
		require.Zero(t, time.Since(began), "neither waits for the timer")
	})
}

func TestAFailedBatchCountsAllItsEvents(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		require.NoError(t, errOf(hub.SubscribeBatch("batch", eventhub.Filter{Omits: []string{"0"}}, eventhub.Batch{Size: 3},
			func(_ context.Context, events []eventhub.Envelope) error {
				if len(events) == 3 {
					panic("boom")
				}
				return nil
			})))
		hub.count(6)
		hub.flush()
		require.Equal(t, eventhub.SubscriberStats{Name: "batch", Delivered: 2, Failed: 3}, hub.statsOf("batch"))
	})
}

func TestABacklogHoldsNothingOfOtherSessionsEvents(t *testing.T) {
	inBubble(t, eventhub.Config{BacklogLimit: 256 << 10}, func(t *testing.T, hub *rig) {
		require.NoError(t, errOf(hub.Subscribe("stuck", eventhub.Filter{Session: "rare"}, func(ctx context.Context, _ eventhub.Envelope) error {
			<-ctx.Done()
			return nil
		})))
		before := liveHeap()
		for range 1000 {
			hub.publish("rare", sample.Delta("x"))
			for range 127 {
				_, _ = hub.Publish(t.Context(), "busy", sample.Delta("x"))
			}
		}
		require.Less(t, liveHeap()-before, int64(1<<20))
	})
}

func TestDisconnectEndsTheHandlersContext(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		var cause error
		sub := hub.subscribe("hung", func(ctx context.Context, _ eventhub.Envelope) error {
			<-ctx.Done()
			cause = context.Cause(ctx)
			return nil
		}, eventhub.WithBacklogLimit(2000), eventhub.WithPolicy(eventhub.Disconnect))
		hub.count(1)
		synctest.Wait()
		hub.count(100)
		synctest.Wait()
		require.ErrorIs(t, sub.Err(), eventhub.ErrBacklogFull)
		require.ErrorIs(t, cause, eventhub.ErrBacklogFull)
	})
}

func TestAHandlerMayCloseASubscriptionThatPublishesToIt(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		source, err := hub.Subscribe("source", eventhub.Filter{Session: "s"}, func(ctx context.Context, env eventhub.Envelope) error {
			return errOf(hub.Publish(ctx, "echo", env.Event))
		})
		require.NoError(t, err)
		var echoes atomic.Int64
		require.NoError(t, errOf(hub.Subscribe("closer", eventhub.Filter{Session: "echo"}, func(context.Context, eventhub.Envelope) error {
			if echoes.Add(1) == 1 {
				time.Sleep(time.Millisecond) // the source is waiting for room by then
				source.Close()
			}
			return nil
		}, eventhub.WithBacklogLimit(1), eventhub.WithPolicy(eventhub.WaitForRoom))))
		hub.count(20)
		require.NoError(t, hub.Close(t.Context()))
		require.Empty(t, hub.failures.get())
		require.EqualValues(t, 20, echoes.Load())
	})
}

func TestDeliveredNeverCountsDown(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		require.NoError(t, errOf(hub.SubscribeBatch("batch", eventhub.Filter{Omits: []string{"noise"}}, eventhub.Batch{},
			func(context.Context, []eventhub.Envelope) error { return nil })))
		hub.count(5)
		hub.flush()
		hub.count(1)
		hub.publish("s", sample.Delta("noise"))
		synctest.Wait()
		require.EqualValues(t, 5, hub.statsOf("batch").Delivered)
	})
}

func TestABacklogIsLimitedTo128MiBByDefault(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		hub.gate("stuck")
		halfMiB := sample.Delta(strings.Repeat("x", 512<<10))
		for range 300 {
			hub.publish("s", halfMiB)
			synctest.Wait()
		}
		require.EqualValues(t, 127, hub.statsOf("stuck").BacklogBytes>>20)
	})
}

func TestAHandlerThatFloodsItselfIsRefusedInTheEnd(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		halfMiB := sample.Delta(strings.Repeat("x", 512<<10))
		hub.subscribe("flood", func(ctx context.Context, env eventhub.Envelope) (err error) {
			for i := 0; i < 300 && err == nil && env.Name() == "go.now"; i++ {
				_, err = hub.Publish(ctx, "s", halfMiB)
			}
			return err
		}, eventhub.WithPolicy(eventhub.WaitForRoom), eventhub.WithBacklogLimit(1))
		hub.publish("s", sample.Named("go.now"))
		hub.flush()
		require.Len(t, hub.failures.get(), 1)
		require.ErrorIs(t, hub.failures.get()[0], eventhub.ErrBacklogFull)
	})
}
