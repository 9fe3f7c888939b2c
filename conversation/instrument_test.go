package conversation_test

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
)

// freshContexts gives each handler a context that has none of the caller's values.
type freshContexts struct{}

func (freshContexts) Handle(context.Context, string, []eventhub.Envelope) (context.Context, func(error)) {
	return context.Background(), func(error) {}
}

func (freshContexts) Publish(ctx context.Context, _ string, _ eventhub.Event, _ bool) (context.Context, func(eventhub.Envelope, error)) {
	return ctx, func(eventhub.Envelope, error) {}
}

func (freshContexts) Committed(context.Context, time.Duration, error) {}
func (freshContexts) Report(*eventhub.SubscriberError)                {}
func (freshContexts) Close()                                          {}

func TestATurnIsSavedEvenIfAnInstrumentReplacesItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hub := eventhub.New(eventhub.Config{
			Store:      eventhub.NewMemoryStore(),
			Instrument: func(*eventhub.Hub) eventhub.Instrument { return freshContexts{} },
			Logger:     slog.New(slog.DiscardHandler),
		})
		defer hub.Close(t.Context())
		attempts := 0
		service, err := conversation.New(hub, func(_ context.Context, turn *conversation.Turn[int]) error {
			attempts++
			if attempts == 1 {
				return errors.New("not yet")
			}
			turn.State = 7
			return nil
		}, conversation.Config{Authorize: conversation.AllowAll})
		require.NoError(t, err)

		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		defer running.Wait()
		defer stop()
		running.Go(func() { assert.NoError(t, service.Run(ctx)) })
		key := conversation.Key{User: "u", Agent: "a", Thread: "t"}
		_, err = service.Submit(ctx, key, conversation.Event{Kind: conversation.UserMessage, RequestID: "r1", Text: "Hello"})
		require.NoError(t, err)
		pass(time.Minute)

		state, err := conversation.StateOf[int](ctx, hub, key)
		require.NoError(t, err)
		assert.Equal(t, 7, state)
		assert.Equal(t, 2, attempts)
	})
}
