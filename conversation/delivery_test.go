package conversation_test

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/store"
)

func TestAMessageIsAcceptedStreamedAndCompletedByItsAck(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		gate := make(chan struct{})
		n := start(t, store, gated(gate), conversation.Config{})
		c, began := n.connect(key), time.Now()
		c.say("r1", "Hel…lo\n\"you\"")
		require.Equal(t, frame{Type: "accepted", RequestID: "r1", Position: 1}, c.next())
		require.Equal(t, frame{Type: "token", RequestID: "r1", Text: "Hel", Reset: true}, c.next())
		close(gate)
		require.Equal(t, frame{Type: "token", RequestID: "r1", Text: "lo\n\"you\""}, c.next())
		final := c.next()
		require.Equal(t, frame{Type: "final", ID: n.effects(key)[0].ID, RequestID: "r1", Content: "Hello\n\"you\""}, final)
		require.Zero(t, time.Since(began), "nothing waited for a poll")

		c.ack(frame{ID: "another"})
		n.connect(other).ack(final)
		n.expectEffect(outbox.Executing, 1)
		c.ack(final)
		c.drop()
		n.expectEffect(outbox.Completed, 1)

		c = n.connect(key)
		c.say("r1", "again")
		require.Equal(t, frame{Type: "accepted", RequestID: "r1", Position: 1}, c.next())
		pass(time.Hour)
		c.expectQuiet()
		require.Len(t, n.history(), 1, "tokens are not stored")
	})
}

func TestAClientThatDropsInMidReplyGetsItWhole(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		gate := make(chan struct{})
		n := start(t, store, gated(gate), conversation.Config{Redelivery: consumer.Retry{Attempts: 2}})
		c := n.connect(key)
		c.say("r1", "first half, …second half")
		c.await("token")
		c.drop()
		c = n.connect(key)
		require.Equal(t, frame{Type: "token", RequestID: "r1", Text: "first half, ", Reset: true}, c.next())
		c.drop()
		synctest.Wait()
		close(gate)
		pass(2 * time.Hour)
		n.expectEffect(outbox.Pending, 0)

		want, began := frame{Type: "final", ID: n.effects(key)[0].ID, RequestID: "r1", Content: "first half, second half"}, time.Now()
		for range 20 {
			c = n.connect(key)
			require.Equal(t, want, c.next())
			c.drop()
			n.expectEffect(outbox.Pending, 0)
		}
		c = n.connect(key)
		require.Equal(t, want, c.ack(c.next()))
		n.expectEffect(outbox.Completed, 1)
		require.Zero(t, time.Since(began), "connecting woke the delivery")
	})
}

func TestAReplyWithoutAnAckIsRepeatedAndThenFails(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, echo, conversation.Config{Redelivery: consumer.Retry{Delays: []time.Duration{time.Second}, Attempts: 3}})
		n.submit(key, "r1", "one")
		n.submit(key, "r2", "two")
		synctest.Wait()
		c := n.connect(key)
		first := c.next()
		pass(10 * time.Second)
		n.expectEffect(outbox.Pending, 1)
		require.Equal(t, []frame{first, first}, []frame{c.next(), c.next()})
		second := c.next()
		require.Equal(t, "two", second.Content)
		n.expectEffect(outbox.Failed, 3)

		require.NoError(t, outbox.Retry(t.Context(), n.hub, first.ID))
		require.Equal(t, first, c.ack(c.next()))
		require.Equal(t, second, c.next())
		pass(10 * time.Second)
		c.ack(second) // late, between two attempts
		pass(time.Hour)
		c.expectQuiet()
		for _, e := range n.effects(key) {
			require.Equal(t, outbox.Completed, e.Status)
		}
	})
}

func TestEveryConnectionOnEveryNodeGetsEveryReplyInOrder(t *testing.T) {
	for _, stored := range []bool{false, true} {
		inBubble(t, func(t *testing.T, store eventhub.Store) {
			gate, config := make(chan struct{}), conversation.Config{StoreTokens: stored}
			near, far := start(t, store, gated(gate), config), start(t, store, gated(gate), config)
			sender, beside, remote, stranger := near.connect(key), near.connect(key), far.connect(key), far.connect(other)
			began := time.Now()
			for i := range 20 {
				id := strconv.Itoa(i)
				sender.say(id, "reply …"+id)
				synctest.Wait()
				gate <- struct{}{}
				sender.ack(sender.await("final"))
			}
			for i := range 20 {
				id := strconv.Itoa(i)
				require.Equal(t, "reply "+id, beside.await("final").Content)
				require.Equal(t, "reply "+id, beside.preview[id])
				require.Equal(t, "reply "+id, remote.await("final").Content)
				require.Equal(t, stored, strings.HasPrefix(remote.preview[id], "reply "))
			}
			require.Zero(t, time.Since(began))
			remote.expectQuiet()
			stranger.expectQuiet()
		})
	}
}

func TestAClientCatchesUpOnWhatAnotherAcknowledged(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, echo, conversation.Config{})
		c := n.connect(key)
		var finals []frame
		for i := range 20 {
			c.say(strconv.Itoa(i), "x")
			finals = append(finals, c.ack(c.await("final")))
		}
		n.submit(other, "r1", "not theirs")
		synctest.Wait()
		for after, want := range map[string][]frame{"": nil, finals[17].ID: finals[18:], "start": finals, "%00": finals, n.effects(other)[0].ID: finals} {
			late := n.connect(key, "&after="+after)
			for _, f := range want {
				require.Equal(t, f, late.next())
			}
			late.expectQuiet()
		}
	})
}

type deaf struct{ *eventhub.MemoryStore }

func (deaf) Changed(store.Topic) <-chan struct{} { return nil }

func TestPollingDeliversWhatTheApplicationAddsByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, deaf{eventhub.NewMemoryStore()}, echo, conversation.Config{})
		c, began := n.connect(key), time.Now()
		synctest.Wait()
		draft := func(payload any) outbox.Draft {
			return outbox.Draft{Session: key.String(), CheckpointID: "notice", Type: "send_message", Payload: eventhub.ValueOf(payload)}
		}
		_, err := outbox.Add(t.Context(), n.hub, draft("malformed"), draft(map[string]string{"content": "We close at six."}))
		require.NoError(t, err)
		require.Equal(t, "We close at six.", c.next().Content)
		require.Equal(t, 500*time.Millisecond, time.Since(began))
		n.expectEffect(outbox.Failed, 1)
	})
}

func TestTokensKeepCharactersWholeAndCanBeReplaced(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		const text = "é日🙂"
		var kept *turn
		c := start(t, store, func(_ context.Context, turn *turn) error {
			_, _, kept = turn.Token("draft"), turn.SetReply(""), turn
			for i := range len(text) {
				_ = turn.Token(text[i : i+1])
				time.Sleep(time.Millisecond)
			}
			return nil
		}, conversation.Config{}).connect(key)
		c.say("r1", "x")
		require.Equal(t, text, c.await("final").Content)
		require.Equal(t, text, c.preview["r1"])
		require.ErrorContains(t, kept.Token("late"), "has returned")
	})
}

func TestAClientThatNeverReadsIsDroppedAndDelaysNobody(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, func(_ context.Context, turn *turn) error {
			for range 100 {
				_ = turn.Token(strings.Repeat("x", 10_000))
			}
			return nil
		}, conversation.Config{MaxSessionConnections: 2, PingInterval: time.Hour})
		n.dial("/chat/u:a:t", nil)
		c, began := n.connect(key), time.Now()
		for i := range 4 {
			c.say(strconv.Itoa(i), "x")
			require.Len(t, c.ack(c.await("final")).Content, 1_000_000)
		}
		require.Zero(t, time.Since(began))
		_, status, _ := n.dial("/chat/u:a:t", nil)
		require.Equal(t, http.StatusTooManyRequests, status)
		pass(21 * time.Second)
		n.connect(key)
	})
}

// sluggish is a store that takes a second to read the log or to update an effect.
type sluggish struct{ *eventhub.MemoryStore }

func (s sluggish) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	time.Sleep(time.Second)
	return s.MemoryStore.Read(ctx, query)
}

func (s sluggish) UpdateEffect(ctx context.Context, fence store.Lease, id string, from, to store.EffectProgress) error {
	time.Sleep(time.Second)
	return s.MemoryStore.UpdateEffect(ctx, fence, id, from, to)
}

func TestAnAckCountsEvenIfItsClientLeavesBeforeItIsRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory := eventhub.NewMemoryStore()
		near := start(t, memory, echo, conversation.Config{})
		far := start(t, sluggish{memory}, echo, conversation.Config{})
		for i := range 12 { // either the ack or the end is noticed first, by chance
			near.submit(key, strconv.Itoa(i), "x")
			c := far.connect(key)
			c.ack(c.await("final"))
			c.drop()
			pass(time.Minute)
			require.Equal(t, outbox.Completed, near.effects(key)[i].Status)
		}
	})
}

func TestStoredTokensAreShownOnceAndNeverAfterTheirReply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory, gate, config := eventhub.NewMemoryStore(), make(chan struct{}), conversation.Config{StoreTokens: true}
		near := start(t, memory, gated(gate), config)
		beside, remote := near.connect(key), start(t, sluggish{memory}, gated(gate), config).connect(key)
		pass(time.Minute)
		near.submit(key, "r1", "Hel…lo")
		require.Equal(t, "Hel", beside.next().Text)
		beside.expectQuiet()

		close(gate)
		require.Equal(t, "Hello", remote.ack(remote.next()).Content)
		pass(time.Minute)
		remote.expectQuiet()
	})
}
