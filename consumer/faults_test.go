package consumer_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
)

// slow is a store whose reads and saves take time.
type slow struct {
	*faulty.Store
	read, save time.Duration
	saves      atomic.Int64
}

func (s *slow) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	if s.read > 0 {
		if err := backoff.Sleep(ctx, s.read); err != nil {
			return eventhub.Page{}, err
		}
	}
	return s.Store.Read(ctx, query)
}

func (s *slow) SaveConsumer(ctx context.Context, fence store.Lease, update store.ConsumerUpdate) error {
	s.saves.Add(1)
	time.Sleep(s.save)
	return s.Store.SaveConsumer(ctx, fence, update)
}

func TestANilPointerAsTheErrorFailsOnlyItsEvent(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(2, "a")
		r.start(consumer.Config{Retry: consumer.Retry{Attempts: 1}}, failing((*fs.PathError)(nil), 1))
		require.Equal(t, []int{1, 2}, r.numbers())
		require.Contains(t, r.letters()[0].Error, "nil pointer")
	})
}

func TestAClosingHubMakesNoDeadLetters(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		closing, open := newHub(t, r.store), make(chan struct{})
		_, err := closing.Subscribe("slow", eventhub.Filter{}, func(context.Context, eventhub.Envelope) error {
			time.Sleep(time.Minute)
			return nil
		})
		require.NoError(t, err)
		_, err = closing.Commit(t.Context(), "a", sample.Delta("0"))
		require.NoError(t, err)
		r.add(5, "a")
		stop := r.startOn(closing, consumer.Config{Retry: consumer.Retry{Attempts: 1}}, func(ctx context.Context, _ call) error {
			<-open
			_, err := closing.Commit(ctx, "", sample.Named("mail.sent"))
			return fmt.Errorf("note the mail: %w", err)
		})
		time.AfterFunc(time.Second, func() { close(open) })
		require.NoError(t, closing.Close(t.Context()))
		require.ErrorIs(t, stop(), eventhub.ErrClosed)
		require.Empty(t, r.letters())
		require.EqualValues(t, 6, r.status().Lag)
	})
}

func TestSomethingElseThatIsClosedIsAFailureLikeAnyOther(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(2, "a")
		stop := r.start(consumer.Config{Retry: consumer.Retry{Attempts: 1}}, failing(eventhub.ErrClosed, 1))
		require.Equal(t, []int{1, 2}, r.numbers())
		require.Len(t, r.letters(), 1)
		require.NoError(t, stop())
	})
}

func TestADeletedEventIsNotTriedAgain(t *testing.T) {
	for _, concurrency := range []int{1, 4} {
		inBubble(t, func(t *testing.T, r *rig) {
			r.add(2, "a", "b")
			r.start(consumer.Config{Concurrency: concurrency}, failing(errNo, 1))
			require.NoError(t, r.hub.DeleteSession(t.Context(), "a"))
			pass(2 * time.Hour)
			require.Equal(t, map[string][]int{"a": {1}, "b": {2, 4}}, bySession(r.taken()))
			require.Empty(t, r.letters(), "a copy has outlived the session")
			require.Zero(t, r.status().Lag)
		})
	}
}

func TestALetterDiscardedWhileItWaitsForItsRetryStaysGone(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		open := make(chan struct{})
		r.add(2, "a")
		r.start(consumer.Config{}, func(_ context.Context, c call) error {
			if c.n == 1 {
				return consumer.Permanent(errNo)
			}
			<-open
			return nil
		})
		id := r.letters()[0].Envelope.ID
		require.NoError(t, consumer.RetryDeadLetter(t.Context(), r.hub, name, id))
		pass(time.Second)
		require.NoError(t, consumer.DiscardDeadLetter(t.Context(), r.hub, name, id))
		close(open)
		require.Equal(t, []int{1, 2}, r.numbers())
		require.Empty(t, r.letters())
	})
}

func TestReadsThatTakeLongerThanThePollIntervalGetDone(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(2, "a")
		r.startOn(newHub(t, &slow{Store: r.store, read: time.Second}), consumer.Config{PollInterval: 10 * time.Millisecond}, nil)
		pass(10 * time.Second)
		require.Equal(t, []int{1, 2}, r.numbers())
	})
}

func TestChangesMadeAtOnceAllSucceed(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(2, "a")
		require.NoError(t, r.start(consumer.Config{}, nil)())
		hub := newHub(t, &slow{Store: r.store, save: time.Millisecond})
		var changes sync.WaitGroup
		changes.Go(func() { assert.NoError(t, consumer.Rewind(t.Context(), hub, name, eventhub.Cursor{})) })
		for range 3 {
			changes.Go(func() { assert.NoError(t, consumer.Resume(t.Context(), hub, name)) })
		}
		changes.Wait()
		require.EqualValues(t, 2, r.status().Lag)
	})
}

func TestSavingLeavesTheDiskToPublishersAndHoldsUpNoHandler(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		disk := &slow{Store: r.store, save: time.Millisecond}
		r.startOn(newHub(t, disk), consumer.Config{MaxUnsaved: 100}, nil)
		for range 500 {
			r.add(1, "a")
			pass(time.Millisecond)
		}
		require.Len(t, r.taken(), 500)
		require.Less(t, disk.saves.Load(), int64(50))

		r.add(1000, "a")
		pass(25 * time.Millisecond)
		require.Len(t, r.taken(), 1000, "a handler that is near MaxUnsaved does not wait out a rest")
		pass(100 * time.Millisecond)
		require.Zero(t, r.status().Lag)
	})
}

func TestTheDefaultMaxUnsavedLeavesRoomForEveryWorker(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		const many = 1100
		var sessions []string
		for i := range many {
			sessions = append(sessions, strconv.Itoa(i))
		}
		r.add(1, sessions...)
		r.start(consumer.Config{Concurrency: many}, func(ctx context.Context, _ call) error {
			<-ctx.Done()
			return errors.New("stopped")
		})
		require.Len(t, r.taken(), many)
	})
}

func TestAHandlerGetsNoFurtherThanMaxUnsavedAheadOfTheDisk(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add(100, "a")
		r.startOn(newHub(t, &slow{Store: r.store, save: time.Second}), consumer.Config{MaxUnsaved: 10}, nil)
		pass(time.Second / 2)
		handled := 0
		for range 40 {
			pass(time.Second)
			handled += len(r.taken())
			require.LessOrEqual(t, handled-int(r.status().Cursor.Seq()), 10)
		}
		require.Equal(t, 100, handled)
	})
}

// remote is a store that, like a server, finishes a save whose caller has stopped
// waiting. Saving the first event takes a second.
type remote struct {
	*faulty.Store
	saving sync.WaitGroup
}

func (s *remote) SaveConsumer(ctx context.Context, fence store.Lease, update store.ConsumerUpdate) error {
	saved := make(chan error, 1)
	s.saving.Go(func() {
		if update.Floor == 1 {
			time.Sleep(time.Second)
		}
		saved <- s.Store.SaveConsumer(context.WithoutCancel(ctx), fence, update)
	})
	select {
	case err := <-saved:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (s *remote) ReleaseLease(ctx context.Context, lease store.Lease) error {
	s.saving.Wait() // a fenced write has the lease locked
	return s.Store.ReleaseLease(ctx, lease)
}

func TestASaveUnderWayAtAStopDoesNotUndoTheLastOne(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		stop := r.startOn(newHub(t, &remote{Store: r.store}), consumer.Config{}, nil)
		r.add(1, "a")
		r.add(2, "a")
		require.Equal(t, []int{1, 2, 3}, r.numbers())
		require.NoError(t, stop())
		require.Zero(t, r.status().Lag)
	})
}
