package eventhub_test

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func slowStore() *faulty.Store {
	store := faulty.New()
	store.BeforeAppend = func(context.Context, []eventhub.Entry) error {
		time.Sleep(time.Second)
		return nil
	}
	return store
}

func TestCommitStoresFirstAndFansOutAfter(t *testing.T) {
	inBubble(t, eventhub.Config{Store: slowStore()}, func(t *testing.T, hub *rig) {
		seen := hub.record(all)
		time.AfterFunc(time.Second-1, func() { assert.Empty(t, seen.get()) })
		env := hub.commit("s", sample.Delta("x"))
		require.Equal(t, []eventhub.Envelope{env}, take(t, hub.History(t.Context(), all, start), -1))
		hub.flush()
		require.Equal(t, asLive([]eventhub.Envelope{env}), seen.get())
	})
}

func TestConcurrentCommitsShareAWrite(t *testing.T) {
	store := slowStore()
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		var committing sync.WaitGroup
		for range 64 {
			committing.Go(func() { assert.NoError(t, errOf(hub.Commit(t.Context(), "s", sample.Delta("x")))) })
		}
		committing.Wait()
		require.LessOrEqual(t, store.Appends.Load(), int64(2))
	})
}

func TestARepeatedKeyReturnsTheFirstEnvelope(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		seen, key := hub.record(all), eventhub.IdempotencyKey("order-1")
		first := hub.commit("s", sample.Delta("first"), key)
		require.Equal(t, first, hub.commit("s", sample.Delta("second"), key))
		require.Len(t, hub.stored(all), 1)
		require.Len(t, seen.get(), 1)
		require.ErrorContains(t, errOf(hub.Publish(t.Context(), "s", sample.Delta("x"), key)), "needs Commit")
	})
}

func TestTheStoreCatchesUpAfterAnOutageWhileTheLiveSideRunsOn(t *testing.T) {
	store := faulty.New()
	store.Down.Store(true)
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		seen, live := hub.record(all), hub.Live(t.Context(), all)
		published := hub.count(500)
		require.Equal(t, published, ids(take(t, live, 500)))

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		err := hub.Flush(ctx)
		require.ErrorIs(t, err, faulty.ErrDown)
		require.ErrorContains(t, err, `"store" still had 500 events`)
		require.Equal(t, published, ids(seen.get()))
		require.Less(t, store.Appends.Load(), int64(30), "it backs off")
		require.ErrorIs(t, hub.failures.get()[0], faulty.ErrDown)

		store.LoseAnswers.Store(2)
		store.Down.Store(false)
		require.Equal(t, published, ids(hub.stored(all)))
	})
}

func TestACommitWhoseAnswerWasLostIsStoredAndDeliveredOnce(t *testing.T) {
	store := faulty.New()
	store.LoseAnswers.Store(1)
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		seen := hub.record(all)
		env := hub.commit("s", sample.Delta("x"), eventhub.IdempotencyKey("k"))
		require.Equal(t, []eventhub.Envelope{env}, hub.stored(all))
		require.Len(t, seen.get(), 1)
	})
}

func TestACommitThatGivesUpSaysWhetherItMayBeStored(t *testing.T) {
	store := faulty.New()
	store.Down.Store(true)
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		seen := hub.record(all)
		for _, want := range []string{"may still be stored", "was not stored"} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			_, err := hub.Commit(ctx, "s", sample.Named(want))
			cancel()
			require.ErrorIs(t, err, faulty.ErrDown)
			require.ErrorContains(t, err, want)
		}
		store.Down.Store(false)
		require.Equal(t, []string{"may still be stored"}, names(hub.stored(all)))
		hub.flush()
		require.Equal(t, []string{"may still be stored"}, names(seen.get()))
	})
}

func TestAnEventThatCanNeverBeStoredDoesNotHoldUpTheRest(t *testing.T) {
	store := faulty.New()
	store.BeforeAppend = func(_ context.Context, batch []eventhub.Entry) error {
		if slices.ContainsFunc(batch, func(e eventhub.Entry) bool { return e.Event == sample.Delta("77") }) {
			return fmt.Errorf("%w: unlucky", eventhub.ErrNotStored)
		}
		return nil
	}
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		published := hub.count(200)
		require.ErrorIs(t, hub.Flush(t.Context()), eventhub.ErrNotStored)
		require.Equal(t, published[77], hub.failures.get()[0].Envelope.ID)
		require.ErrorContains(t, errOf(hub.Commit(t.Context(), "s", sample.Delta("77"))), "unlucky")
		require.Equal(t, slices.Delete(published, 77, 78), ids(hub.stored(all)))
	})
}

func TestAStoreThatPanicsIsRetried(t *testing.T) {
	store := faulty.New()
	store.BeforeAppend = func(context.Context, []eventhub.Entry) error {
		if n := store.Appends.Load(); n == 1 {
			panic("boom")
		} else if n == 2 {
			runtime.Goexit()
		}
		return nil
	}
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		published := hub.count(3)
		require.Equal(t, published, ids(hub.stored(all)))
		require.ErrorIs(t, hub.failures.get()[0], eventhub.ErrPanic)
	})
}

func TestAFullStoreBacklogMakesPublishersWait(t *testing.T) {
	store := faulty.New()
	store.Down.Store(true)
	inBubble(t, eventhub.Config{Store: store, BacklogLimit: 2000}, func(t *testing.T, hub *rig) {
		began := time.Now()
		time.AfterFunc(time.Minute, func() { store.Down.Store(false) })
		hub.count(1)
		synctest.Wait()
		hub.count(99)
		require.GreaterOrEqual(t, time.Since(began), time.Minute)
		require.Len(t, hub.stored(all), 100)
	})
}

func TestAStoreThatSkipsSaysSoInFlush(t *testing.T) {
	inBubble(t, eventhub.Config{Store: slowStore(), BacklogLimit: 2000, StorePolicy: eventhub.SkipOldest}, func(t *testing.T, hub *rig) {
		hub.count(1)
		synctest.Wait()
		hub.count(99)
		require.ErrorIs(t, hub.Flush(t.Context()), eventhub.ErrNotStored)
		require.Len(t, hub.stored(all), 100-int(hub.statsOf("store").Skipped))
	})
}

func TestCloseGivesUpOnAStoreThatStaysDown(t *testing.T) {
	store := faulty.New()
	store.Down.Store(true)
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		hub.count(7)
		committed := make(chan error)
		go func() { committed <- errOf(hub.Commit(t.Context(), "s", sample.Delta("x"))) }()
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.ErrorContains(t, hub.Close(ctx), `"store" still had 8 events`)
		require.ErrorIs(t, <-committed, eventhub.ErrClosed)
	})
}

func TestClosingTheStoreFirstIsReportedNotRetried(t *testing.T) {
	store := eventhub.NewMemoryStore()
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		require.NoError(t, store.Close())
		hub.count(2)
		require.ErrorContains(t, hub.Close(t.Context()), "2 published events did not reach the log")
	})
}

func TestAFlushThatCloseGivesUpOnFails(t *testing.T) {
	for range 30 {
		store := faulty.New()
		store.Down.Store(true)
		inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
			hub.count(1)
			var flushing sync.WaitGroup
			var succeeded atomic.Int64
			for range 100 {
				flushing.Go(func() {
					if hub.Flush(t.Context()) == nil {
						succeeded.Add(1)
					}
				})
			}
			synctest.Wait()
			require.Error(t, hub.Close(ended(t)))
			flushing.Wait()
			require.Zero(t, succeeded.Load(), "nothing was stored")
		})
	}
}

func TestWaitingCommitsCountInTheStoresBacklog(t *testing.T) {
	store := faulty.New()
	store.Down.Store(true)
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for _, ctx := range []context.Context{t.Context(), t.Context(), ctx} {
			go func() { assert.Error(t, errOf(hub.Commit(ctx, "s", sample.Delta("x")))) }()
			synctest.Wait()
		}
		require.EqualValues(t, 3, hub.statsOf("store").Backlog)
		time.Sleep(2 * time.Second)
		require.ErrorContains(t, hub.Close(ctx), `"store" still had 2 events`)
	})
}

func TestADeduplicatedCommitIsDeliveredOnceWhateverBefellTheFirst(t *testing.T) {
	event := sample.Named("order.paid")
	for name, first := range map[string]func(*rig) error{
		"commit":  func(hub *rig) error { return errOf(hub.Commit(hub.t.Context(), "s", event)) },
		"publish": func(hub *rig) error { hub.publish("s", event); return hub.Flush(hub.t.Context()) },
	} {
		for lostAnswers := range int64(2) {
			t.Run(fmt.Sprint(name, lostAnswers), func(t *testing.T) {
				store := faulty.New()
				store.BeforeAppend = func(context.Context, []eventhub.Entry) error { return eventhub.ErrNotStored }
				inBubble(t, eventhub.Config{Store: store, Dedupe: &eventhub.Dedupe{}}, func(t *testing.T, hub *rig) {
					seen := hub.record(all)
					require.ErrorIs(t, first(hub), eventhub.ErrNotStored)
					store.BeforeAppend = nil
					store.LoseAnswers.Store(lostAnswers)
					want := []eventhub.ID{hub.commit("s", event).ID}
					require.Equal(t, want, ids(hub.stored(all)))
					require.Equal(t, want, ids(seen.get()))
				})
			})
		}
	}
}

func TestACommitIsStoredBehindEverythingPublishedBeforeIt(t *testing.T) {
	inBubble(t, eventhub.Config{Store: slowStore()}, func(t *testing.T, hub *rig) {
		const severalWrites = 20_000
		hub.count(severalWrites)
		require.EqualValues(t, severalWrites+1, hub.commit("s", sample.Delta("x")).Position)
	})
}

func TestCloseDeliversACommitThatWasWaitingForTheStore(t *testing.T) {
	inBubble(t, eventhub.Config{Store: slowStore()}, func(t *testing.T, hub *rig) {
		seen := hub.record(all)
		hub.count(1)
		synctest.Wait()
		committed := make(chan error)
		go func() { committed <- errOf(hub.Commit(t.Context(), "s", sample.Delta("x"))) }()
		synctest.Wait()
		require.NoError(t, hub.Close(t.Context()))
		require.NoError(t, <-committed)
		require.Len(t, seen.get(), 2)
	})
}

func (r *rig) prepare(session string, events ...eventhub.Event) []eventhub.Envelope {
	return each(events, func(event eventhub.Event) eventhub.Envelope {
		env, err := r.Prepare(context.Background(), session, event)
		require.NoError(r.t, err)
		return env
	})
}

func TestCommitAllIsSafeToRepeat(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		seen := hub.record(all)
		prepared := hub.prepare("s", sample.Delta("a"), sample.Delta("b"))
		hub.flush()
		require.Empty(t, seen.get())
		for range 2 {
			stored, err := hub.CommitAll(t.Context(), prepared)
			require.NoError(t, err)
			require.Equal(t, hub.stored(all), stored)
		}
		hub.flush()
		require.Equal(t, prepared, seen.get())

		_, err := hub.CommitAll(t.Context(), append(hub.prepare("s", sample.Delta("c")), eventhub.Envelope{}))
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		require.Len(t, hub.stored(all), 2)
	})
}

func TestCommitAllStoresAllOrNone(t *testing.T) {
	store := faulty.New()
	store.BeforeAppend = func(_ context.Context, batch []eventhub.Entry) error {
		time.Sleep(time.Second)
		if slices.ContainsFunc(batch, func(e eventhub.Entry) bool { return e.Event == sample.Delta("bad") }) {
			return eventhub.ErrNotStored
		}
		return nil
	}
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		hub.publish("first", sample.Delta("x"))
		synctest.Wait()
		var callers sync.WaitGroup
		for i := range 9 {
			events := slices.Repeat([]eventhub.Event{sample.Delta("x")}, 5)
			if i%2 == 1 {
				events[i/2] = sample.Delta("bad")
			}
			prepared := hub.prepare(fmt.Sprint(i), events...)
			callers.Go(func() {
				_, err := hub.CommitAll(t.Context(), prepared)
				assert.Equal(t, i%2 == 1, err != nil)
			})
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := hub.CommitAll(ctx, hub.prepare("withdrawn", sample.Delta("x"), sample.Delta("x")))
		require.ErrorContains(t, err, "was not stored")
		callers.Wait()

		sessions := each(hub.stored(all)[1:], func(env eventhub.Envelope) string { return env.Session })
		require.Len(t, sessions, 25)
		require.ElementsMatch(t, []string{"0", "2", "4", "6", "8"}, slices.Compact(sessions))
	})
}
