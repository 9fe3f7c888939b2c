package eventhub_test

import (
	"context"
	"errors"
	"iter"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func TestFollowResumesExactlyUnderLoad(t *testing.T) {
	const events = 4000
	hub := newRig(t, withLog())
	var following sync.WaitGroup
	for _, stride := range []int{7, 130, events} {
		following.Go(func() {
			var last eventhub.Envelope
			for last.Position < events && !t.Failed() {
				for env, err := range hub.Follow(t.Context(), eventhub.Filter{Session: "s"}, last.Cursor) {
					if err != nil || env.Position != last.Position+1 {
						t.Errorf("after position %d came %d, with the error %v", last.Position, env.Position, err)
						return
					}
					if last = env; last.Position == events || last.Position%int64(stride) == 0 {
						break
					}
				}
			}
		})
	}
	for range events / 5 {
		hub.count(5)
		hub.commit("other", sample.Delta("x"))
	}
	following.Wait()
}

func TestASlowFollowerFallsBackToTheLog(t *testing.T) {
	store := faulty.New()
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		next, stop := iter.Pull2(hub.Follow(t.Context(), all, start))
		defer stop()
		time.AfterFunc(time.Second, func() { hub.count(1) })
		env, err, _ := next() // the follower is at the end of the log now
		require.NoError(t, err)

		large := sample.Delta(strings.Repeat("x", 100_000))
		for range 300 {
			hub.commit("s", large)
		}
		synctest.Wait()
		reads := store.Reads.Load()
		for position := env.Position + 1; position <= 302; position++ {
			if position == 302 {
				require.Greater(t, store.Reads.Load(), reads, "the 30 MB were not kept for it")
				time.AfterFunc(time.Second, func() { hub.count(1) })
			}
			env, err, _ = next()
			require.NoError(t, err)
			require.Equal(t, position, env.Position)
		}
	})
}

func TestFollowersThatKeepUpShareOneRead(t *testing.T) {
	store := faulty.New()
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		var following sync.WaitGroup
		for range 100 {
			following.Go(func() {
				seen, err := untilError(hub.Follow(t.Context(), all, start))
				assert.Len(t, seen, 3, "the hub's last events come before ErrClosed")
				assert.ErrorIs(t, err, eventhub.ErrClosed)
			})
		}
		synctest.Wait()
		before := store.Reads.Load()
		hub.commit("s", sample.Delta("x"))
		time.Sleep(time.Hour)
		require.Equal(t, before+1, store.Reads.Load())
		hub.count(2)
		require.NoError(t, hub.Close(t.Context()))
		following.Wait()
	})
}

func TestAWrongCursorGivesATypedError(t *testing.T) {
	foreign := newRig(t, withLog()).commit("s", sample.Delta("x")).Cursor
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		pruned := hub.commit("s", sample.Delta("x")).Cursor
		hub.count(3)
		hub.flush()
		require.NoError(t, errOf(hub.Prune(t.Context(), eventhub.Retention{MaxEvents: 1})))
		for cursor, want := range map[eventhub.Cursor]error{
			foreign: eventhub.ErrCursorForeign, pruned: eventhub.ErrCursorPruned, eventhub.NewCursor(pruned.Log(), 99): eventhub.ErrCursorAhead,
		} {
			require.ErrorIs(t, errOf(untilError(hub.History(t.Context(), all, cursor))), want)
			require.ErrorIs(t, errOf(untilError(hub.Follow(t.Context(), all, cursor))), want)
		}
	})
}

func TestAFeedGoesOnAfterAnOutageAndItsCursorPassesOtherEvents(t *testing.T) {
	store := faulty.New()
	inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
		feed, err := hub.OpenFollow(eventhub.Filter{Session: "s"}, start)
		require.NoError(t, err)
		defer feed.Close()
		briefly := func() ([]eventhub.Envelope, error) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			return feed.Next(ctx)
		}
		require.ErrorIs(t, errOf(briefly()), context.DeadlineExceeded)
		other := hub.commit("other", sample.Delta("x"))
		require.ErrorIs(t, errOf(briefly()), context.DeadlineExceeded)
		require.Equal(t, other.Cursor, feed.Cursor())

		store.BeforeAppend = func(context.Context, []eventhub.Entry) error {
			store.Down.Store(true) // for the read that follows
			return nil
		}
		wanted := hub.commit("s", sample.Delta("x"))
		require.ErrorIs(t, errOf(briefly()), faulty.ErrDown)
		store.Down.Store(false)
		events, err := briefly()
		require.NoError(t, err)
		require.Equal(t, []eventhub.Envelope{wanted}, events)

		time.AfterFunc(time.Millisecond, feed.Close)
		require.ErrorIs(t, errOf(briefly()), eventhub.ErrClosed)
	})
}

func TestASlowListenerIsToldWhatItSkipped(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		live := hub.Live(ctx, all, eventhub.WithBacklogLimit(3000))
		published := hub.count(100)
		hub.flush()
		var last error
		for env, err := range live {
			if skipped, ok := errors.AsType[*eventhub.SkippedError](err); ok {
				published = published[skipped.Count:]
			} else if last = err; err == nil {
				require.Equal(t, published[0], env.ID)
				if published = published[1:]; len(published) == 0 {
					cancel()
				}
			}
		}
		require.ErrorIs(t, last, context.Canceled)
		require.Empty(t, published)
	})
}

func TestSessionsAreListedAndDeleted(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		for i := range 600 {
			hub.publish(strconv.Itoa(i), eventhub.WorkflowStarted{Workflow: "plan"})
		}
		require.NoError(t, hub.DeleteSession(t.Context(), "599"), "it waits for what was published before")
		require.Len(t, take(t, hub.Sessions(t.Context(), eventhub.SessionQuery{}), -1), 599)
		require.Len(t, take(t, hub.Sessions(t.Context(), eventhub.SessionQuery{Limit: 300}), -1), 300)
		session, err := hub.Session(t.Context(), "7")
		require.NoError(t, err)
		require.Equal(t, "plan", session.Workflow)
		require.ErrorIs(t, errOf(hub.Session(t.Context(), "599")), eventhub.ErrNotFound)
		require.ErrorIs(t, errOf(hub.Session(t.Context(), "")), eventhub.ErrNotFound)
	})
}

func TestRetentionPrunesByAgeAndCount(t *testing.T) {
	config := withLog()
	config.Retention = eventhub.Retention{MaxAge: time.Hour, MaxEvents: 100}
	inBubble(t, config, func(t *testing.T, hub *rig) {
		published := hub.count(2500)
		time.Sleep(2 * time.Minute)
		require.Equal(t, published[2400:], ids(hub.stored(all)))
		young := hub.count(1)
		time.Sleep(time.Hour)
		require.Equal(t, young, ids(hub.stored(all)))
	})
}

func TestAnIdleFeedsCursorStaysAheadOfRetentionHoweverItEnds(t *testing.T) {
	for name, end := range map[string]func(*rig, *faulty.Store, *eventhub.Feed){
		"the hub closes":  func(hub *rig, _ *faulty.Store, _ *eventhub.Feed) { _ = hub.Close(hub.t.Context()) },
		"the feed closes": func(_ *rig, _ *faulty.Store, feed *eventhub.Feed) { feed.Close() },
		"the store fails": func(hub *rig, store *faulty.Store, _ *eventhub.Feed) {
			store.BeforeAppend = func(context.Context, []eventhub.Entry) error {
				store.Down.Store(true) // for the read that follows
				return nil
			}
			hub.commit("other", sample.Delta("x"))
		},
	} {
		store := faulty.New()
		inBubble(t, eventhub.Config{Store: store}, func(t *testing.T, hub *rig) {
			feed, err := hub.OpenFollow(eventhub.Filter{Session: "quiet"}, start)
			require.NoError(t, err)
			defer feed.Close()
			failed := make(chan error)
			go func() { failed <- errOf(feed.Next(t.Context())) }()
			synctest.Wait()
			passed := hub.commit("other", sample.Delta("x"))
			synctest.Wait()
			end(hub, store, feed)
			require.Error(t, <-failed)
			assert.Equal(t, passed.Cursor, feed.Cursor(), name)
		})
	}
}

func TestAClosedLiveFeedGivesNothingMore(t *testing.T) {
	inBubble(t, eventhub.Config{}, func(t *testing.T, hub *rig) {
		feed, err := hub.OpenLive(all, eventhub.WithBacklogLimit(1000))
		require.NoError(t, err)
		hub.count(100)
		hub.flush()
		require.ErrorAs(t, errOf(feed.Next(t.Context())), new(*eventhub.SkippedError))
		feed.Close()
		require.ErrorIs(t, errOf(feed.Next(t.Context())), eventhub.ErrClosed)
	})
}

// waitAtEnd starts a follower of a log that is empty, and returns its result.
func waitAtEnd(hub *rig) <-chan error {
	ended := make(chan error, 1)
	go func() { ended <- errOf(untilError(hub.Follow(hub.t.Context(), all, start))) }()
	synctest.Wait()
	return ended
}

func nextOf(t *testing.T, feed *eventhub.Feed) []eventhub.Envelope {
	t.Helper()
	events, err := feed.Next(t.Context())
	require.NoError(t, err)
	return events
}

func TestAFollowerMissesNothingThatTheOthersGotWhileItWasJoining(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		waitAtEnd(hub)
		feed, err := hub.OpenFollow(all, start)
		require.NoError(t, err)
		defer feed.Close()
		for range 3 { // from the log, between the log and the others, with the others
			want := hub.commit("s", sample.Delta("x"))
			synctest.Wait()
			require.Equal(t, []eventhub.Envelope{want}, nextOf(t, feed))
		}
	})
}

// lateStore tells of new events only once it is woken.
type lateStore struct {
	*eventhub.MemoryStore
	woken chan struct{}
}

func (s lateStore) Wait(ctx context.Context, after eventhub.Cursor) error {
	select {
	case <-s.woken:
	case <-ctx.Done():
	}
	return s.MemoryStore.Wait(ctx, after)
}

func TestPruningEndsOnlyTheFollowersThatItOvertook(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := lateStore{eventhub.NewMemoryStore(), make(chan struct{})}
		hub := newRig(t, eventhub.Config{Store: store})
		behind := waitAtEnd(hub)
		hub.count(3)
		ahead, err := hub.OpenFollow(all, hub.commit("s", sample.Delta("x")).Cursor)
		require.NoError(t, err)
		defer ahead.Close()
		time.AfterFunc(time.Second, func() {
			hub.commit("s", sample.Delta("new"))
			_, _ = hub.Prune(t.Context(), eventhub.Retention{MaxEvents: 1})
			close(store.woken)
		})
		require.Equal(t, sample.Delta("new"), nextOf(t, ahead)[0].Event)
		require.ErrorIs(t, <-behind, eventhub.ErrCursorPruned)
	})
}
