package conversation_test

import (
	"context"
	"errors"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/store"
)

func TestARepeatedRequestIsStoredAndProcessedOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, echo, conversation.Config{})
		first := n.submit(key, "r1", "one")
		n.submit(key, "r2", "two")
		synctest.Wait()
		require.Equal(t, first, n.submit(key, "r1", "changed"))
		n.submit(other, "r1", "elsewhere")
		require.NoError(t, consumer.Rewind(t.Context(), n.hub, "conversation", eventhub.Cursor{}))
		pass(time.Minute)

		require.Equal(t, []string{"one", "two"}, n.state(key))
		require.Equal(t, []string{"elsewhere"}, n.state(other))
		require.Len(t, n.history(), 3)
		effects := n.effects(key)
		require.Len(t, effects, 2)
		require.Equal(t, []string{"inbound:user_message", "send_message", first.ID.String()}, []string{first.Name(), effects[0].Type, effects[0].CheckpointID})
		require.JSONEq(t, `{"content":"one","requestId":"r1","isFinal":true}`, effects[0].Payload.String())
	})
}

func TestASlowSessionHoldsUpNoOtherUpToTheLimit(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		gate := make(chan struct{})
		n := start(t, store, gated(gate), conversation.Config{Concurrency: 2, MaxQueued: 1000})
		want := []string{"…"}
		n.submit(key, "stuck", "…")
		for i := range 999 {
			want = append(want, strconv.Itoa(i))
			n.submit(key, strconv.Itoa(i), strconv.Itoa(i))
		}
		n.submit(other, "r1", "at once")
		synctest.Wait()
		require.Equal(t, []string{"at once"}, n.state(other))

		third := conversation.Key{User: "v", Agent: "a", Thread: "t"}
		n.submit(other, "r2", "…")
		synctest.Wait()
		n.submit(third, "r1", "over the limit")
		synctest.Wait()
		require.Empty(t, n.state(third))
		close(gate)
		pass(time.Second)
		require.Equal(t, want, n.state(key))
		require.Len(t, n.state(third), 1)
	})
}

func TestARetryNeverReordersAndLeavesNoTrace(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, func(ctx context.Context, turn *turn) error {
			if turn.Event.Text != "flaky" || turn.Attempt == 5 {
				return echo(ctx, turn)
			}
			turn.State, turn.Effects = []string{"spoiled"}, []outbox.Draft{{Type: "spoiled"}}
			_ = turn.Token("half")
			switch turn.Attempt {
			case 1:
				return errors.New("overloaded")
			case 2:
				panic("boom")
			case 3:
				runtime.Goexit()
			}
			<-ctx.Done()
			return nil
		}, conversation.Config{Concurrency: 1, Timeout: time.Second, Retry: consumer.Retry{Attempts: 5}})
		c := n.connect(key)
		c.say("r1", "flaky")
		c.say("r2", "later")
		synctest.Wait()
		n.submit(other, "r1", "meanwhile")
		synctest.Wait()
		require.Len(t, n.state(other), 1)

		require.Equal(t, "flaky", c.ack(c.await("final")).Content)
		require.Equal(t, "flaky", c.preview["r1"])
		require.Equal(t, "later", c.await("final").Content)
		require.Equal(t, []string{"flaky", "later"}, n.state(key))
		require.Len(t, n.effects(key), 2)
	})
}

func TestAnEventThatIsGivenUpGetsAnErrorAndTheSessionGoesOn(t *testing.T) {
	for name, tc := range map[string]struct {
		fail      func(*turn) error
		attempts  int
		retryable bool
	}{
		"transient":  {func(*turn) error { return errors.New("secret") }, 4, true},
		"permanent":  {func(*turn) error { return consumer.Permanent(errors.New("secret")) }, 1, false},
		"too long":   {func(t *turn) error { _ = t.Token(strings.Repeat("x", 101)); return nil }, 1, false},
		"bad effect": {func(t *turn) error { t.Effects = []outbox.Draft{{}}; return nil }, 1, false},
		"huge state": {func(t *turn) error { t.State = []string{strings.Repeat("x", 16<<20)}; return nil }, 1, false},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, store eventhub.Store) {
				attempts := 0
				n := start(t, store, func(ctx context.Context, turn *turn) error {
					if turn.Event.Text == "bad" {
						attempts++
						return tc.fail(turn)
					}
					return echo(ctx, turn)
				}, conversation.Config{MaxReplySize: 100})
				for _, text := range []string{"before", "bad", "after"} {
					n.submit(key, text, text)
				}
				pass(time.Minute)
				c := n.connect(key)
				c.ack(c.await("final"))
				f := c.ack(c.await("error"))
				require.Equal(t, []any{"bad", "failed", tc.retryable, tc.attempts}, []any{f.RequestID, f.Code, f.Retryable, attempts})
				require.NotContains(t, f.Message, "secret")
				require.Equal(t, "after", c.await("final").Content)
				require.Equal(t, []string{"before", "after"}, n.state(key))
			})
		})
	}
}

func TestUnprocessedEventsResumeAfterARestart(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, gated(nil), conversation.Config{})
		for _, text := range []string{"one", "tw…o", "three"} {
			n.submit(key, text, text)
		}
		synctest.Wait()
		n.stop()
		require.ErrorContains(t, n.Run(t.Context()), "called before")
		n = start(t, store, func(ctx context.Context, turn *turn) error {
			assert.Equal(t, 1, turn.Attempt)
			assert.NotEmpty(t, turn.CheckpointID)
			return echo(ctx, turn)
		}, conversation.Config{})
		require.Equal(t, []string{"one", "tw…o", "three"}, n.state(key))
	})
}

func TestTheApplicationHasItsOwnKindsAndEffects(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		mails := make(chan string)
		n := start(t, store, func(_ context.Context, turn *turn) error {
			turn.Effects = append(turn.Effects, outbox.Draft{Type: "mail", Payload: turn.Event.Data})
			if turn.Event.Kind == "reminder" {
				return turn.SetReply("It is time.")
			}
			return nil
		}, conversation.Config{Effects: outbox.Config{Handlers: map[string]outbox.Handler{"mail": func(_ context.Context, e outbox.Effect) error {
			mails <- e.Payload.String()
			return nil
		}}}})
		c := n.connect(key)
		for i, kind := range []string{"silent", "reminder"} {
			_, err := n.Submit(t.Context(), key, conversation.Event{Kind: kind, RequestID: kind, Data: eventhub.ValueOf(i)})
			require.NoError(t, err)
		}
		c.await("token")
		require.Equal(t, "0", <-mails)
		c.expectQuiet()
		require.Equal(t, "1", <-mails)
		require.Equal(t, "It is time.", c.await("final").Content)
		require.Len(t, n.effects(key), 3)
	})
}

func TestACancelStopsARunningAndAQueuedRequest(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		start(t, store, gated(nil), conversation.Config{})
		n := start(t, store, gated(nil), conversation.Config{}) // not the one that processes
		c := n.connect(key)
		c.say("running", "half…")
		c.say("queued", "never")
		c.say("kept", "kept")
		synctest.Wait()
		c.send(frame{Type: "cancel", RequestID: "queued"})
		synctest.Wait()
		require.Empty(t, n.effects(key))
		began := time.Now()
		c.send(frame{Type: "cancel", RequestID: "running"})
		require.Equal(t, "running", c.ack(c.await("cancelled")).RequestID)
		require.Equal(t, "queued", c.ack(c.await("cancelled")).RequestID)
		require.Equal(t, "kept", c.ack(c.await("final")).Content)
		require.Zero(t, time.Since(began))
		require.Equal(t, []string{"kept"}, n.state(key))

		c.send(frame{Type: "cancel", RequestID: "kept"})
		require.Equal(t, "not-queued", c.await("error").Code)
	})
}

func TestADeletedSessionStaysDeleted(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		gate := make(chan struct{})
		n := start(t, store, gated(gate), conversation.Config{})
		c := n.connect(key)
		c.say("r1", "private")
		c.await("final")
		c.say("r2", "also…private")
		synctest.Wait()
		require.NoError(t, n.hub.DeleteSession(t.Context(), key.String()))
		close(gate)
		pass(time.Second)
		require.Empty(t, n.state(key))
		require.Empty(t, n.effects(key))
		c.say("r1", "anew")
		require.Equal(t, "anew", c.await("final").Content)
	})
}

func TestASessionGoesOnAfterItsEventsArePruned(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, echo, conversation.Config{})
		n.submit(key, "r1", "one")
		n.submit(other, "r1", "x")
		pass(time.Hour)
		removed, err := n.hub.Prune(t.Context(), eventhub.Retention{MaxAge: time.Minute})
		require.NoError(t, err)
		require.EqualValues(t, 2, removed)
		n.submit(key, "r2", "two")
		synctest.Wait()
		require.Equal(t, []string{"one", "two"}, n.state(key))
	})
}

// fragile is a store whose outbox and leases fail too.
type fragile struct {
	*faulty.Store
	writes atomic.Int64
}

func (f *fragile) AddEffects(ctx context.Context, fence store.Lease, update store.OutboxUpdate) error {
	if f.writes.Add(1); f.Down.Load() {
		return faulty.ErrDown
	}
	return f.Store.AddEffects(ctx, fence, update)
}

func (f *fragile) UpdateEffect(ctx context.Context, fence store.Lease, id string, from, to store.EffectProgress) error {
	f.writes.Add(1)
	return f.Store.UpdateEffect(ctx, fence, id, from, to)
}

func (f *fragile) RenewLease(ctx context.Context, lease store.Lease, ttl time.Duration) error {
	if f.Down.Load() {
		return faulty.ErrDown
	}
	return f.Store.RenewLease(ctx, lease, ttl)
}

func TestAnOutageRefusesMessagesAndRepeatsNoProcessing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, gate := &fragile{Store: faulty.New()}, make(chan struct{})
		c := start(t, store, gated(gate), conversation.Config{}).connect(key)
		c.say("r1", "be…fore")
		c.await("token")
		store.Down.Store(true)
		gate <- struct{}{} // a second run would wait for good
		c.say("r2", "during")
		f := c.await("error")
		require.Equal(t, []any{"r2", "unavailable", true, ""}, []any{f.RequestID, f.Code, f.Retryable, f.ID})
		pass(time.Minute)
		store.Down.Store(false)
		require.Equal(t, "before", c.ack(c.await("final")).Content)
		c.say("r2", "during")
		require.Equal(t, "during", c.await("final").Content)
	})
}

func TestAProcessorThatStallsPastItsLeaseCannotWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stalled, wake := &fragile{Store: faulty.New()}, make(chan struct{})
		start(t, stalled, func(_ context.Context, turn *turn) error {
			<-wake
			turn.State = []string{"stale"}
			return nil
		}, conversation.Config{})
		gate := make(chan struct{})
		n := start(t, stalled.MemoryStore, gated(gate), conversation.Config{})
		n.submit(key, "r1", "fresh…")
		synctest.Wait()
		stalled.Down.Store(true)
		pass(20 * time.Second)
		stalled.Down.Store(false)
		close(wake)
		synctest.Wait()
		require.Empty(t, n.effects(key))
		close(gate)
		synctest.Wait()
		require.Equal(t, []string{"fresh…"}, n.state(key))
	})
}

func TestTheWritesOfAReplyDoNotDependOnItsTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &fragile{Store: faulty.New()}
		c := start(t, store, echo, conversation.Config{}).connect(key)
		for _, tokens := range []int{1, 10_000} {
			c.say(strconv.Itoa(tokens), strings.Repeat("a ", tokens))
			for len(c.preview[strconv.Itoa(tokens)]) < 2*tokens {
				c.await("token")
			}
			c.ack(c.await("final"))
			synctest.Wait()
			require.EqualValues(t, 4, store.Appends.Swap(0)+store.writes.Swap(0), "the message, the reply, its attempt and its ack")
		}
	})
}

func TestRunEndsWithItsHub(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		hub := newHub(t, store)
		service, err := conversation.New(hub, echo, conversation.Config{Authorize: conversation.AllowAll})
		require.NoError(t, err)
		time.AfterFunc(time.Minute, func() { assert.NoError(t, hub.Close(t.Context())) })
		require.ErrorIs(t, service.Run(t.Context()), eventhub.ErrClosed)
	})
}

func TestAnEventThatComesAgainIsNotProcessedAgain(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		var turns atomic.Int32
		n := start(t, store, func(context.Context, *turn) error { turns.Add(1); return nil }, conversation.Config{})
		n.submit(key, "r1", "once")
		pass(time.Minute)
		all, err := consumer.List(t.Context(), n.hub)
		require.NoError(t, err)
		require.NoError(t, consumer.Rewind(t.Context(), n.hub, all[0].Name, eventhub.Cursor{}))
		pass(time.Minute)
		require.EqualValues(t, 1, turns.Load())
	})
}

func TestAFullQueueStillAcceptsTheRepeatOfARequestInIt(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, gated(nil), conversation.Config{MaxQueued: 2})
		n.submit(key, "r1", "…")
		second := n.submit(key, "r2", "x")
		synctest.Wait()
		lower := start(t, store, gated(nil), conversation.Config{MaxQueued: 1})
		require.Equal(t, second, lower.submit(key, "r2", "x"))
	})
}
