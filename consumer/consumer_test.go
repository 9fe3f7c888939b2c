package consumer_test

import (
	"context"
	"errors"
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
)

var errNo = errors.New("no")

func TestItGoesOnWhereItStoppedAndIsWokenByCommits(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		config, began := consumer.Config{Filter: eventhub.Filter{Session: "a"}}, time.Now()
		r.add(2, "a", "b")
		stop := r.start(config, nil)
		r.add(1, "a")
		require.Equal(t, []int{1, 3, 5}, r.numbers())
		require.NoError(t, stop())

		r.add(2, "a")
		require.EqualValues(t, 2, r.status().Lag)
		require.Equal(t, began.UTC(), r.status().Oldest)
		r.start(config, nil)
		require.Equal(t, []int{6, 7}, r.numbers())
		require.Zero(t, r.status().Lag)
		require.Zero(t, time.Since(began), "something waited for a timer")

		r.add(3, "b")
		pass(2 * time.Second)
		require.Zero(t, r.status().Lag, "progress moves past what the filter refuses")
	})
}

func TestStartAppliesOnlyToTheFirstRun(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		for _, want := range [][]int{nil, {3, 4}} {
			r.add(2, "a")
			head, err := r.hub.Head(t.Context())
			require.NoError(t, err)
			require.NoError(t, r.start(consumer.Config{Start: head}, nil)())
			require.Equal(t, want, r.numbers())
		}
	})
}

func TestRetriesKeepTheOrderAndSurviveARestart(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		config := consumer.Config{Retry: consumer.Retry{Delays: []time.Duration{time.Minute, time.Hour}}, KeepAttempts: 2}
		r.add(3, "a")
		stop := r.start(config, failing(errNo, 2))
		pass(2 * time.Minute)
		require.NoError(t, stop())
		waiting := r.status().Retrying
		require.Len(t, waiting, 1)
		require.Equal(t, 2, waiting[0].Attempts)
		require.Equal(t, "no", waiting[0].Error)

		r.start(config, failing(errNo, 2))
		pass(2 * time.Hour)
		calls := r.taken()
		require.Equal(t, []int{1, 2, 2, 2, 3}, bySession(calls)["a"])
		require.Equal(t, 3, calls[3].attempt)
		require.InDelta(t, 60, calls[2].at.Sub(calls[1].at).Seconds(), 12)
		require.NotEqual(t, time.Minute, calls[2].at.Sub(calls[1].at), "no jitter")
		require.True(t, waiting[0].Due.Equal(calls[3].at))

		require.Equal(t, []consumer.DeadLetter{{
			Envelope: calls[1].Envelope, Attempts: 3, Error: "no", Failed: calls[3].at.Truncate(time.Millisecond).UTC(),
		}}, r.letters())
		require.Equal(t, []consumer.Attempt{
			{EventID: calls[3].ID, EventName: "text:delta", Number: 3, Time: calls[3].at.UTC(), Error: "no"},
			{EventID: calls[4].ID, EventName: "text:delta", Number: 1, Time: calls[4].at.UTC()},
		}, r.status().Attempts)
	})
}

func TestEveryKindOfFailure(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(6, "a")
		r.start(consumer.Config{Retry: consumer.Retry{Attempts: 2}, Timeout: time.Minute}, func(ctx context.Context, c call) error {
			switch c.n {
			case 1:
				return consumer.RetryAfter(7*time.Minute, errNo)
			case 2:
				return consumer.Permanent(errNo)
			case 3:
				panic("oops")
			case 4:
				runtime.Goexit()
			case 5:
				<-ctx.Done()
			}
			return ctx.Err()
		})
		pass(time.Hour)
		calls := r.taken()
		require.Equal(t, []int{1, 1, 2, 3, 3, 4, 4, 5, 5, 6}, bySession(calls)["a"])
		require.Equal(t, 7*time.Minute, calls[1].at.Sub(calls[0].at))
		var causes []string
		for _, letter := range r.letters() {
			causes = append(causes, letter.Error)
		}
		require.Equal(t, []string{"no", "no", "panic: oops", "panic: runtime.Goexit was called", "context deadline exceeded"}, causes)
	})
}

func TestDeadLettersAreRetriedAndDiscarded(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		ctx, many := t.Context(), 100
		r.add(many, "a")
		require.NoError(t, r.start(consumer.Config{}, func(context.Context, call) error { return consumer.Permanent(errNo) })())
		letters := r.letters()
		require.Len(t, letters, many)
		r.taken()

		require.NoError(t, consumer.DiscardDeadLetter(ctx, r.hub, name, letters[0].Envelope.ID))
		require.ErrorIs(t, consumer.RetryDeadLetter(ctx, r.hub, name, letters[0].Envelope.ID), eventhub.ErrNotFound)
		for _, letter := range letters[1:] {
			require.NoError(t, consumer.RetryDeadLetter(ctx, r.hub, name, letter.Envelope.ID))
		}
		_, err := r.hub.Prune(ctx, eventhub.Retention{MaxEvents: 1})
		require.NoError(t, err)
		r.start(consumer.Config{}, failing(errNo, 2))
		require.Len(t, r.taken(), many-1)
		left := r.letters()
		require.Len(t, left, 1)
		require.Equal(t, 2, left[0].Attempts)
		require.False(t, left[0].Retrying)

		require.NoError(t, consumer.RetryDeadLetter(ctx, r.hub, name, left[0].Envelope.ID))
		require.Equal(t, []int{2}, r.numbers(), "a running consumer is woken")
	})
}

func TestAHungSessionHoldsUpNoOther(t *testing.T) {
	for _, hung := range []string{"slow", ""} {
		inBubble(t, func(t *testing.T, r *rig) {
			config, open := consumer.Config{Concurrency: 2}, make(chan struct{})
			answer := func(ctx context.Context, c call) error {
				if c.Session != hung {
					return nil
				}
				select {
				case <-open:
				case <-ctx.Done():
				}
				return ctx.Err()
			}
			r.add(12_000, hung) // more than the buffer takes
			r.add(10, "a", "b", hung)
			stop := r.start(config, answer)
			pass(100 * time.Millisecond)
			require.Equal(t, map[string][]int{
				hung: {1}, "a": r.stored(eventhub.Filter{Session: "a"}), "b": r.stored(eventhub.Filter{Session: "b"}),
			}, bySession(r.taken()))

			require.NoError(t, stop())
			close(open)
			r.start(config, answer)
			seen := bySession(r.taken())
			require.Len(t, seen, 1, "the others' events come once")
			require.Len(t, seen[hung], 12_010)
			require.IsIncreasing(t, seen[hung])
			require.Zero(t, r.status().Lag)
		})
	}
}

func TestMemoryDoesNotGrowWithTheBacklog(t *testing.T) {
	for _, concurrency := range []int{1, 4} {
		inBubble(t, func(t *testing.T, r *rig) {
			heap := func() int64 {
				var stats runtime.MemStats
				runtime.GC()
				runtime.GC()
				runtime.ReadMemStats(&stats)
				return int64(stats.HeapAlloc)
			}
			r.add(20_000, "a", "b", "c") // about 15 MiB, if the consumer held it
			before := heap()
			for _, answer := range []func(context.Context, call) error{
				func(ctx context.Context, _ call) error { <-ctx.Done(); return ctx.Err() },
				func(context.Context, call) error { return errNo },
			} {
				stop := r.start(consumer.Config{Concurrency: concurrency}, answer)
				pass(500 * time.Millisecond)
				require.Less(t, heap()-before, int64(4<<20))
				require.NoError(t, stop())
			}
		})
	}
}

func TestProcessesShareANameAndAStalledOneIsFenced(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		cut := &faulty.Partition{Store: r.store}
		first, open, refused := newHub(t, cut), make(chan struct{}), make(chan error, 1)
		r.add(3, "a")
		r.startOn(first, consumer.Config{}, func(ctx context.Context, c call) error {
			if c.n != 2 {
				return nil
			}
			<-open
			_, err := first.Commit(ctx, "", sample.Named("mail.sent"))
			refused <- err
			return consumer.Permanent(errNo)
		})
		r.start(consumer.Config{}, nil)
		pass(time.Minute)
		calls := r.taken()
		require.Equal(t, []int{1, 2}, bySession(calls)["a"], "the second waits while the first renews")

		cut.On.Store(true)
		pass(20 * time.Second)
		again := r.taken()
		require.Equal(t, []int{2, 3}, bySession(again)["a"])
		require.Equal(t, calls[1].ID, again[0].ID)

		close(open)
		require.ErrorIs(t, <-refused, store.ErrLeaseLost)
		cut.On.Store(false)
		pass(time.Minute)
		require.Empty(t, r.taken())
		require.Empty(t, r.letters())
		require.Zero(t, r.status().Lag)
	})
}

func TestItOutlastsAStoreThatIsDown(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		cut := &faulty.Partition{Store: r.store}
		r.add(2, "a")
		r.store.Down.Store(true)
		cut.On.Store(true)
		r.startOn(newHub(t, cut), consumer.Config{}, nil)
		pass(time.Minute)
		r.store.Down.Store(false)
		pass(time.Minute)
		require.Empty(t, r.numbers(), "it cannot know that the lease is still its own")
		cut.On.Store(false)
		pass(time.Minute)
		require.Equal(t, []int{1, 2}, r.numbers())
		require.Zero(t, r.status().Lag)
	})
}

func TestPauseResumeRewindAndRemove(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		ctx := t.Context()
		var broken atomic.Bool
		broken.Store(true)
		r.add(3, "a")
		stop := r.start(consumer.Config{}, func(_ context.Context, c call) error {
			if c.n == 2 && broken.Load() {
				return consumer.Pause(errNo)
			}
			return nil
		})
		pass(time.Hour)
		calls := r.taken()
		require.Equal(t, []int{1, 2}, bySession(calls)["a"])
		require.Equal(t, "no", r.status().Paused)

		broken.Store(false)
		require.NoError(t, consumer.Resume(ctx, r.hub, name))
		pass(time.Second)
		require.Equal(t, []int{2, 3}, r.numbers())

		require.ErrorIs(t, consumer.Rewind(ctx, r.hub, name, eventhub.NewCursor(2, 1)), eventhub.ErrCursorForeign)
		require.NoError(t, consumer.Rewind(ctx, r.hub, name, calls[0].Cursor))
		pass(time.Second)
		require.Equal(t, []int{2, 3}, r.numbers())

		require.NoError(t, consumer.Remove(ctx, r.hub, name))
		pass(time.Second)
		require.ErrorIs(t, stop(), consumer.ErrRemoved)
		require.ErrorIs(t, consumer.Resume(ctx, r.hub, name), eventhub.ErrNotFound)
		all, err := consumer.List(ctx, r.hub)
		require.NoError(t, err)
		require.Empty(t, all)
	})
}

func TestRetentionKeepsWhatIsUnreadUnlessToldOtherwise(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(2, "a")
		require.NoError(t, r.start(consumer.Config{}, nil)())
		r.add(3, "a")
		for _, unread := range []bool{false, true} {
			removed, err := r.hub.Prune(t.Context(), eventhub.Retention{MaxEvents: 1, Unread: unread})
			require.NoError(t, err)
			require.EqualValues(t, 2, removed)
		}
		require.EqualValues(t, 1, r.status().Lag)
		r.start(consumer.Config{}, nil)
		require.Equal(t, []int{1, 2, 5}, r.numbers())
	})
}

func TestAHandlersEventsAreReactions(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		var reaction eventhub.Envelope
		r.start(consumer.Config{Filter: eventhub.Filter{Session: "a"}}, func(ctx context.Context, _ call) (err error) {
			reaction, err = r.hub.Commit(ctx, "", sample.Named("mail.sent"))
			return err
		})
		cause, err := r.hub.Commit(eventhub.WithTenant(t.Context(), "acme"), "a", sample.Delta("1"))
		require.NoError(t, err)
		require.Len(t, r.taken(), 1)
		require.Equal(t, cause.ID, reaction.CausedBy)
		require.Equal(t, "acme", reaction.Tenant)
	})
}

// Sessions fail, dawdle and pile up at random, while the consumer restarts.
func TestEachSessionKeepsItsOrderThroughFailuresAndRestarts(t *testing.T) {
	for _, sessions := range []int{7, 6000} {
		inBubble(t, func(t *testing.T, r *rig) {
			var names []string
			for i := range sessions {
				names = append(names, strconv.Itoa(i))
			}
			hub := newHub(t, &slow{Store: r.store, save: 2 * time.Millisecond})
			done := make([]atomic.Int32, 4*3000*2+100)
			answer := func(_ context.Context, c call) error {
				mix := c.n * 7919
				time.Sleep(time.Duration(mix%5) * time.Millisecond)
				if c.attempt <= mix%97/47 && mix%13 == 0 {
					return errNo
				}
				if c.n > sessions {
					assert.EqualValues(t, 1, done[c.n-sessions].Load(), "event %d came early", c.n)
				}
				done[c.n].Add(1)
				return nil
			}
			for round := range 4 {
				r.add(6000/sessions, names...)
				stop := r.startOn(hub, consumer.Config{Concurrency: 3 + 20*round, Retry: consumer.Retry{Delays: []time.Duration{time.Second}, Attempts: 9}}, answer)
				if pass(700 * time.Millisecond); round == 3 {
					pass(time.Hour)
				}
				require.NoError(t, stop())
			}
			for n := 1; n <= r.count; n++ {
				require.EqualValues(t, 1, done[n].Load(), "event %d", n)
			}
		})
	}
}

func TestAWrongConfigIsRefused(t *testing.T) {
	handler, hub := func(context.Context, eventhub.Envelope) error { return nil }, newHub(t, eventhub.NewMemoryStore())
	for cause, config := range map[string]consumer.Config{
		"Name is empty":     {Handler: handler},
		"control character": {Name: "a\n", Handler: handler},
		"Handler is nil":    {Name: name},
		"negative number":   {Name: name, Handler: handler, Concurrency: -1},
		"Retry schedule":    {Name: name, Handler: handler, Retry: consumer.Retry{Attempts: -1}},
		"limit of 4096":     {Name: name, Handler: handler, Concurrency: 1 << 30},
		"limit of 1000":     {Name: name, Handler: handler, KeepAttempts: 1001},
		"events in hand":    {Name: name, Handler: handler, Concurrency: 4, MaxUnsaved: 3},
		"too short":         {Name: name, Handler: handler, LeaseTTL: 15},
		"another log":       {Name: name, Handler: handler, Start: eventhub.NewCursor(2, 1)},
	} {
		err := consumer.Run(t.Context(), hub, config)
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		require.ErrorContains(t, err, cause)
	}
	config := consumer.Config{Name: name, Handler: handler}
	require.ErrorIs(t, consumer.Run(t.Context(), newHub(t, nil), config), eventhub.ErrNoStore)
	require.ErrorIs(t, consumer.Run(t.Context(), newHub(t, struct{ eventhub.Store }{hub.Store()}), config), errors.ErrUnsupported)
}

func TestItEndsWithTheHub(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		stop := r.start(consumer.Config{}, nil)
		require.NoError(t, r.hub.Close(t.Context()))
		pass(time.Second)
		require.ErrorIs(t, stop(), eventhub.ErrClosed)
	})
}
