package inspector_test

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

var quiet = slog.New(slog.DiscardHandler)

// site is the hub that an inspector shows. The tests of the page itself need a
// browser, and are in internal/e2e/inspector.
type site struct {
	t   testing.TB
	hub *eventhub.Hub
}

func newSiteOn(t testing.TB, store eventhub.Store) *site {
	t.Helper()
	hub := eventhub.New(eventhub.Config{Store: store, Logger: quiet})
	t.Cleanup(func() { assert.NoError(t, hub.Close(context.Background())) })
	return &site{t, hub}
}

// addDeadLetter commits an event, and runs a consumer of that name that gives up on it.
func (s *site) addDeadLetter(name string, event eventhub.Event) {
	s.t.Helper()
	ctx := s.t.Context()
	_, err := s.hub.Commit(ctx, "s", event)
	require.NoError(s.t, err)

	refuse := func(context.Context, eventhub.Envelope) error { return consumer.Permanent(errors.New("no")) }
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(s.t, consumer.Run(ctx, s.hub, consumer.Config{Name: name, Handler: refuse})) })
	s.t.Cleanup(running.Wait)
	require.Eventually(s.t, func() bool {
		status, err := consumer.Get(ctx, s.hub, name)
		return err == nil && status.DeadLetters == 1
	}, time.Minute, 5*time.Millisecond)
}
