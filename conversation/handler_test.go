package conversation_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/outbox"
)

func TestNewRefusesAWrongConfig(t *testing.T) {
	hub := newHub(t, eventhub.NewMemoryStore())
	for want, spoil := range map[string]func(*conversation.Config){
		"Authorize is required": func(c *conversation.Config) { c.Authorize = nil },
		`not "https://*.test"`:  func(c *conversation.Config) { c.Origins = []string{"https://*.test"} },
		`not "app.test"`:        func(c *conversation.Config) { c.Origins = []string{"app.test"} },
		"is negative":           func(c *conversation.Config) { c.Redelivery = consumer.Retry{Attempts: -1} },
		`"mail" is nil`:         func(c *conversation.Config) { c.Effects.Handlers = map[string]outbox.Handler{"mail": nil} },
	} {
		config := conversation.Config{Authorize: conversation.AllowAll}
		spoil(&config)
		_, err := conversation.New(hub, echo, config)
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		require.ErrorContains(t, err, want)
	}
	_, err := conversation.New(newHub(t, nil), echo, conversation.Config{Authorize: conversation.AllowAll})
	require.ErrorIs(t, err, eventhub.ErrNoStore)
}

func TestAConnectionNeedsAKeyAuthorizationAndAKnownOrigin(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, echo, conversation.Config{
			Origins: []string{"https://App.test"}, MaxConnections: 3,
			Authorize: func(_ *http.Request, key conversation.Key) error {
				if key.User != "u" {
					return errors.New("secret")
				}
				return nil
			},
		})
		for _, tc := range []struct {
			path, origin string
			status       int
			body         string
		}{
			{"/", "", 400, "1 of the 3 parts"},
			{"/chat/u::t", "", 400, "agentId is empty"},
			{"/chat/v:a:t?session=u:a:t", "", 403, "not allowed\n"},
			{"/chat/u:a:t", "https://elsewhere.test", 403, "Origin"},
			{"/chat/u:a:t", "http://app.test", 403, "Origin"},
			{"/chat/u:a:t", "null", 403, "Origin"},
			{"/chat/u:a:t", "https://app.test", 101, ""},
			{"/chat/u:a:t", "http://localhost", 101, ""},
			{"/?session=u%3Aa%3At", "", 101, ""},
			{"/chat/u:a:other", "", 503, "Config.MaxConnections"},
		} {
			_, status, body := n.dial(tc.path, http.Header{"Origin": {tc.origin}})
			require.Equal(t, tc.status, status, tc)
			require.Contains(t, body, tc.body)
			require.NotContains(t, body, "secret")
		}
	})
}

func TestAMalformedFrameGetsAnErrorAndTheConnectionLivesOn(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, echo, conversation.Config{})
		c := n.connect(key)
		for text, want := range map[string]string{
			``:                                   "not JSON",
			`{"type":"message"} x`:               "not JSON",
			strings.Repeat("[", 100_000):         "not JSON",
			"\"\xff\"":                           "not UTF-8",
			`[]`:                                 "must be a JSON object",
			`null`:                               `type "" is none of`,
			`{"type":"final"}`:                   `type "final" is none of`,
			`{"type":"ack"}`:                     "id is empty",
			`{"type":"cancel"}`:                  "requestId is empty",
			`{"type":"message","requestId":"r"}`: "has no text",
			`{"type":"message","requestId":"r","text":5}`:                      "text must be a string",
			`{"type":"message","requestId":"\u0000","text":"x"}`:               "control character",
			`{"type":"cancel","requestId":"` + strings.Repeat("r", 129) + `"}`: "limit of 128",
		} {
			c.sendText(text)
			f := c.next()
			require.Equal(t, []any{"error", "invalid", false}, []any{f.Type, f.Code, f.Retryable})
			require.Contains(t, f.Message, want)
		}
		require.NoError(t, c.socket.Write(t.Context(), websocket.MessageBinary, []byte("{}")))
		require.Contains(t, c.next().Message, "binary")
		require.Empty(t, n.history())
		c.sendText(`{"type":"message","requestId":"r","text":"fine","unknown":1}`)
		require.Equal(t, "fine", c.await("final").Content)
	})
}

func TestMessagesAreLimitedInSize(t *testing.T) {
	c := startOn(t, listen(t), eventhub.NewMemoryStore(), echo, conversation.Config{MaxMessageSize: 1000}).connect(key)
	c.say("r1", strings.Repeat("\x00", 1000))
	require.Len(t, c.ack(c.await("final")).Content, 1000)
	c.say("r2", strings.Repeat("x", 1001))
	require.Equal(t, frame{
		Type: "error", RequestID: "r2", Code: "too-large", Message: "the message is 1001 bytes, over the limit of 1000 (Config.MaxMessageSize)",
	}, c.next())
	c.say("r3", strings.Repeat("x", 20_000))
	require.Equal(t, "too-large", c.next().Code)
	require.Equal(t, websocket.StatusMessageTooBig, c.end())
}

func TestASessionsQueueIsLimited(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		gate := make(chan struct{})
		n := start(t, store, gated(gate), conversation.Config{MaxQueued: 3})
		n.submit(key, "first", "…")
		var racing sync.WaitGroup
		for _, id := range strings.Split("abcdefgh", "") {
			racing.Go(func() {
				_, _ = n.Submit(t.Context(), key, conversation.Event{Kind: conversation.UserMessage, RequestID: id, Text: id})
			})
		}
		racing.Wait()
		require.Len(t, n.history(), 3)

		c := n.connect(key)
		c.say("over", "x")
		f := c.await("error")
		require.Equal(t, []any{"over", "queue-full", true}, []any{f.RequestID, f.Code, f.Retryable})
		c.say("first", "…")
		c.await("accepted")
		close(gate)
		c.await("final")
		c.say("over", "x")
		require.EqualValues(t, 4, c.await("accepted").Position)
	})
}

func TestPingsKeepTheLivingAndDropTheDead(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, echo, conversation.Config{MaxConnections: 2})
		n.dial("/chat/u:a:other", nil)
		c := n.connect(key)
		pass(time.Hour) // far beyond the server's own timeouts
		n.connect(other)
		c.say("r1", "still here")
		c.await("final")
	})
}

func TestAConnectionHasTheTenantAndTheEndOfItsRequest(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, func(ctx context.Context, turn *turn) error { return turn.Token(eventhub.TenantOf(ctx)) }, conversation.Config{},
			func(r *http.Request) *http.Request {
				ctx, cancel := context.WithTimeout(eventhub.WithTenant(r.Context(), "acme"), time.Hour)
				t.Cleanup(cancel)
				return r.WithContext(ctx)
			})
		c, began := n.connect(key), time.Now()
		c.say("r1", "x")
		require.Equal(t, "acme", c.ack(c.await("final")).Content)
		require.Equal(t, websocket.StatusGoingAway, c.end())
		require.Equal(t, time.Hour, time.Since(began).Truncate(time.Second))
	})
}

func TestAShutdownClosesEveryConnectionWithinASecond(t *testing.T) {
	inBubble(t, func(t *testing.T, store eventhub.Store) {
		n := start(t, store, echo, conversation.Config{MaxSessionConnections: 101})
		n.dial("/chat/u:a:t", nil) // answers no close frame
		var clients []*client
		for range 100 {
			clients = append(clients, n.connect(key))
		}
		began := time.Now()
		n.stop()
		require.Less(t, time.Since(began), time.Second)
		for _, c := range clients {
			require.Equal(t, websocket.StatusGoingAway, c.end())
		}
		_, status, _ := n.dial("/chat/u:a:t", nil)
		require.Equal(t, http.StatusServiceUnavailable, status)
	})
}
