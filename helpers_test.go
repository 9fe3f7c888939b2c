package eventhub_test

import (
	"context"
	"iter"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var (
	all   eventhub.Filter
	start eventhub.Cursor
)

// list is a slice that handlers may add to.
type list[T any] struct {
	mu    sync.Mutex
	items []T
}

func (l *list[T]) add(item T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.items = append(l.items, item)
}

func (l *list[T]) get() []T {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.items)
}

// rig is a hub that collects its failures, with shorthands that fail the test.
type rig struct {
	*eventhub.Hub
	t        *testing.T
	failures list[*eventhub.SubscriberError]
}

// inBubble runs test on a fake clock, where a deadlock or a leaked goroutine
// fails at once.
func inBubble(t *testing.T, config eventhub.Config, test func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newRig(t, config)) })
}

func withLog() eventhub.Config { return eventhub.Config{Store: eventhub.NewMemoryStore()} }

func newRig(t *testing.T, config eventhub.Config) *rig {
	t.Helper()
	r := &rig{t: t}
	if config.OnError == nil {
		config.OnError = r.failures.add
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	r.Hub = eventhub.New(config)
	t.Cleanup(func() { _ = r.Close(t.Context()) }) // ended by now, so this drops what is left
	return r
}

func (r *rig) publish(session string, event eventhub.Event, options ...eventhub.PublishOption) eventhub.ID {
	r.t.Helper()
	id, err := r.Publish(r.t.Context(), session, event, options...)
	require.NoError(r.t, err)
	return id
}

func (r *rig) commit(session string, event eventhub.Event, options ...eventhub.PublishOption) eventhub.Envelope {
	r.t.Helper()
	env, err := r.Commit(r.t.Context(), session, event, options...)
	require.NoError(r.t, err)
	return env
}

// count publishes n numbered deltas.
func (r *rig) count(n int) (published []eventhub.ID) {
	r.t.Helper()
	for i := range n {
		published = append(published, r.publish("s", sample.Delta(strconv.Itoa(i))))
	}
	return published
}

func (r *rig) flush() {
	r.t.Helper()
	require.NoError(r.t, r.Flush(r.t.Context()))
}

func (r *rig) subscribe(name string, handler eventhub.Handler, options ...eventhub.SubscribeOption) *eventhub.Subscription {
	r.t.Helper()
	sub, err := r.Subscribe(name, all, handler, options...)
	require.NoError(r.t, err)
	return sub
}

// record collects the events that pass filter.
func (r *rig) record(filter eventhub.Filter) *list[eventhub.Envelope] {
	r.t.Helper()
	seen := new(list[eventhub.Envelope])
	_, err := r.Observe(filter, eventhub.Observer{OnEvent: seen.add}, eventhub.WithBacklogLimit(1<<30))
	require.NoError(r.t, err)
	return seen
}

// gated is a subscriber that handles nothing until it is opened.
type gated struct {
	*eventhub.Subscription
	seen list[eventhub.Envelope]
	open func()
}

func (r *rig) gate(name string, options ...eventhub.SubscribeOption) *gated {
	r.t.Helper()
	opened := make(chan struct{})
	g := &gated{open: sync.OnceFunc(func() { close(opened) })}
	r.t.Cleanup(g.open)
	g.Subscription = r.subscribe(name, func(_ context.Context, env eventhub.Envelope) error {
		<-opened
		g.seen.add(env)
		return nil
	}, options...)
	return g
}

func (r *rig) stored(filter eventhub.Filter) []eventhub.Envelope {
	r.t.Helper()
	r.flush()
	return take(r.t, r.History(r.t.Context(), filter, start), -1)
}

func (r *rig) statsOf(name string) eventhub.SubscriberStats {
	r.t.Helper()
	subscribers := r.Stats().Subscribers
	i := slices.IndexFunc(subscribers, func(s eventhub.SubscriberStats) bool { return s.Name == name })
	require.GreaterOrEqual(r.t, i, 0, "no subscriber %q", name)
	return subscribers[i]
}

// take returns the first n values, or all for a negative n.
func take[T any](t *testing.T, values iter.Seq2[T, error], n int) (taken []T) {
	t.Helper()
	for value, err := range values {
		require.NoError(t, err)
		if taken = append(taken, value); len(taken) == n {
			break
		}
	}
	return taken
}

// untilError returns the events before the first error, and that.
func untilError(events iter.Seq2[eventhub.Envelope, error]) (seen []eventhub.Envelope, _ error) {
	for env, err := range events {
		if err != nil {
			return seen, err
		}
		seen = append(seen, env)
	}
	return seen, nil
}

func each[T, U any](values []T, f func(T) U) (results []U) {
	for _, value := range values {
		results = append(results, f(value))
	}
	return results
}

func ids(events []eventhub.Envelope) []eventhub.ID {
	return each(events, func(env eventhub.Envelope) eventhub.ID { return env.ID })
}

func names(events []eventhub.Envelope) []string { return each(events, eventhub.Envelope.Name) }

// asLive takes from stored events what only the log gives them.
func asLive(events []eventhub.Envelope) []eventhub.Envelope {
	return each(events, func(env eventhub.Envelope) eventhub.Envelope {
		env.Position, env.Cursor = 0, eventhub.Cursor{}
		return env
	})
}
