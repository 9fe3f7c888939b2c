// Package hubtest helps to unit-test code that publishes or handles events.
//
// It needs only the standard library, never sleeps, and works inside
// [testing/synctest.Test].
package hubtest

import (
	"context"
	"encoding/binary"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/eventhub-go/eventhub"
)

// waitTimeout bounds each wait, so that a stuck handler fails the test with its name
// in the message.
const waitTimeout = 30 * time.Second

// Hub is a hub on a memory store that belongs to one test. Give its Hub field to
// the code under test.
type Hub struct {
	*eventhub.Hub

	t      testing.TB
	millis atomic.Int64 // the time that events get, in Unix milliseconds

	mu       sync.Mutex
	failures []*eventhub.SubscriberError // those that Failures has not yet returned
}

// New returns a hub that is closed when the test ends. Its clock stands at
// 2026-01-01T00:00:00Z until [Hub.Advance], and its IDs are [ID](1), ID(2) and so
// on. A subscriber's failure fails the test unless [Hub.Failures] has returned it.
//
// Each configure function may change the Config before the hub starts.
func New(t testing.TB, configure ...func(*eventhub.Config)) *Hub {
	t.Helper()
	h := &Hub{t: t}
	h.millis.Store(time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC).UnixMilli())
	var ids atomic.Uint64
	config := eventhub.Config{
		Store:  eventhub.NewMemoryStore(),
		Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
		Now:    h.Now,
		NewID:  func() eventhub.ID { return ID(ids.Add(1)) },
	}
	for _, change := range configure {
		change(&config)
	}
	if config.OnError == nil {
		config.OnError = h.recordFailure
	}
	h.Hub = eventhub.New(config)
	t.Cleanup(h.cleanUp)
	return h
}

// ID returns the nth ID that a Hub gives out, counted from 1.
func ID(n uint64) (id eventhub.ID) {
	const version, variant = 0x70, 1 << 63 // the bits that make it a UUIDv7
	id[6] = version
	binary.BigEndian.PutUint64(id[8:], variant|n)
	return id
}

// Now returns the time that the next event gets.
func (h *Hub) Now() time.Time { return time.UnixMilli(h.millis.Load()).UTC() }

// Advance moves the clock that events get their time from. Timers, such as those of
// batches and retries, follow the real clock or that of testing/synctest.
func (h *Hub) Advance(d time.Duration) { h.millis.Add(d.Milliseconds()) }

// Settle waits until every event has been handled and stored, also those that
// handlers publish in turn. The methods that look at events call it first.
func (h *Hub) Settle() {
	h.t.Helper()
	ctx, cancel := waitContext()
	defer cancel()
	for {
		before := h.Stats().Published
		err := h.Flush(ctx)
		if err != nil {
			h.t.Fatalf("hubtest: the hub does not settle: %v", err)
		}
		if h.Stats().Published == before {
			return // no handler published anything more
		}
	}
}

// Failures returns the subscribers' failures since the last call, and so marks
// them as expected.
func (h *Hub) Failures() []*eventhub.SubscriberError {
	h.t.Helper()
	h.Settle()
	return h.drainFailures()
}

// recordFailure is the hub's OnError, unless the test has set its own.
func (h *Hub) recordFailure(failure *eventhub.SubscriberError) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failures = append(h.failures, failure)
}

// drainFailures returns the recorded failures and forgets them.
func (h *Hub) drainFailures() []*eventhub.SubscriberError {
	h.mu.Lock()
	defer h.mu.Unlock()
	failures := h.failures
	h.failures = nil
	return failures
}

// waitContext returns the context for one wait. It is not the test's own, which
// has ended by the time cleanUp runs.
func waitContext() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), waitTimeout)
}

// cleanUp closes the hub, and fails the test for each failure that it did not expect.
func (h *Hub) cleanUp() {
	h.t.Helper()
	ctx, cancel := waitContext()
	defer cancel()
	err := h.Close(ctx)
	if err != nil {
		h.t.Errorf("hubtest: %v", err)
	}
	for _, failure := range h.drainFailures() {
		h.t.Errorf("hubtest: %v (call Failures if that is expected)", failure)
	}
}
