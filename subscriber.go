package eventhub

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/hub/ctxrun"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// This file holds the ways to subscribe, and the Subscription that they return. Its
// goroutine is in deliver.go. The built-in subscribers are in store.go ("store"),
// live.go ("broadcast"), observer.go ("observer") and monitor.go ("errors").

// Handler takes a subscription's events, one at a time and in order. Its error
// or panic is reported, and it goes on with the next event.
//
// An event published with ctx is a reaction to env: see [WithCause]. ctx ends
// with the subscription, or when a Close stops waiting for the handler.
type Handler func(ctx context.Context, env Envelope) error

var errNoHandler = invalid.Briefly("the handler is nil")

// Subscribe calls handler with each event that passes filter, from now on, on a
// goroutine of its own. The name is for [Stats] and reports, and need not be unique.
func (h *Hub) Subscribe(
	name string, filter Filter, handler Handler, options ...SubscribeOption,
) (*Subscription, error) {
	if handler == nil {
		return nil, errNoHandler
	}
	settings := h.readerOptions(name, options)
	s, err := h.attachFiltered(filter, settings)
	if err != nil {
		return nil, err
	}
	instrumented := h.Instrumented(settings.Name, handler)
	s.start(func() error { return s.deliver(instrumented) })
	return s, nil
}

// On is [Hub.Subscribe] for the events of one type, E.
func On[E Event](
	hub *Hub, name string, filter Filter,
	handler func(context.Context, Envelope, E) error, options ...SubscribeOption,
) (*Subscription, error) {
	var zero E
	plain, err := plainEvent(zero)
	if err != nil {
		return nil, invalid.Briefly("On takes one of the event types, such as TextDelta, not %T", zero)
	}
	if plain.kind() == kindCustom {
		// Custom events have no one name to select by. They are all that is not built in.
		filter.Exclude = slices.Clone(filter.Exclude)
		for k := range kindCustom {
			filter.Exclude = append(filter.Exclude, kinds[k].name)
		}
	}
	decode := func(env Envelope) (E, error) {
		e, _ := env.Event.(E) // the filter passes no other type
		return e, nil
	}
	return subscribeTyped(hub, name, filter, NameOf(plain), decode, handler, options)
}

// subscribeTyped subscribes a handler that also gets what decode makes of each
// envelope. Unless eventName is empty, it narrows filter to the events of that name.
func subscribeTyped[T any](
	hub *Hub, name string, filter Filter, eventName string, decode func(Envelope) (T, error),
	handler func(context.Context, Envelope, T) error, options []SubscribeOption,
) (*Subscription, error) {
	if handler == nil {
		return nil, errNoHandler
	}
	if eventName != "" {
		if !filter.matchName(eventName) {
			return nil, invalid.Briefly("the filter's names leave out %q, so no event could arrive", eventName)
		}
		filter.Names = []string{eventName}
	}
	decodeAndHandle := func(ctx context.Context, env Envelope) error {
		typed, err := decode(env)
		if err != nil {
			return err
		}
		return handler(ctx, env, typed)
	}
	return hub.Subscribe(name, filter, decodeAndHandle, options...)
}

// Batch says when a batch subscription delivers.
type Batch struct {
	// Size is the most events in a batch. Default: 50.
	Size int
	// Wait is the longest that a batch's first event waits for more. Default: 100 ms.
	Wait time.Duration
}

// The defaults of a Batch.
const (
	defaultBatchSize = 50
	defaultBatchWait = 100 * time.Millisecond
)

// SubscribeBatch is [Hub.Subscribe] for a handler that takes several events at
// once, and may keep the slice. A partial batch is delivered when its time is up,
// and also by [Hub.Flush], [Hub.Close] and [Subscription.Close]. The handler's
// context names no cause: use [WithCause].
func (h *Hub) SubscribeBatch(
	name string, filter Filter, batch Batch,
	handler func(context.Context, []Envelope) error, options ...SubscribeOption,
) (*Subscription, error) {
	if handler == nil {
		return nil, errNoHandler
	}
	batch.Size = defaults.PositiveOr(batch.Size, defaultBatchSize)
	batch.Wait = defaults.PositiveOr(batch.Wait, defaultBatchWait)
	settings := h.readerOptions(name, options)
	settings.Batched = true
	s, err := h.attachFiltered(filter, settings)
	if err != nil {
		return nil, err
	}
	s.start(func() error { return s.deliverBatches(settings.Name, batch, handler) })
	return s, nil
}

// Policy is what happens when a subscriber's backlog is full.
type Policy uint8

const (
	// SkipOldest drops the oldest events and reports how many. It is the default.
	SkipOldest Policy = iota + 1
	// WaitForRoom makes publishers wait, as long as their context allows.
	WaitForRoom
	// Disconnect ends the subscription, and its handler's context, with [ErrBacklogFull].
	Disconnect
)

// forBus returns the bus's name for p. An unknown policy is the default.
func (p Policy) forBus() fanout.Policy {
	switch p {
	case WaitForRoom:
		return fanout.Wait
	case Disconnect:
		return fanout.Disconnect
	default:
		return fanout.Skip
	}
}

// SubscribeOption adjusts one subscription.
type SubscribeOption func(*subscribeOptions)

// subscribeOptions keeps the bus's type out of the signature of SubscribeOption.
type subscribeOptions struct{ fanout.Options }

// WithName sets the name under which a subscriber appears in [Stats] and in reports.
func WithName(name string) SubscribeOption {
	return func(o *subscribeOptions) { o.Name = name }
}

// WithBacklogLimit overrides [Config.BacklogLimit].
func WithBacklogLimit(bytes int) SubscribeOption {
	return func(o *subscribeOptions) {
		if bytes > 0 {
			o.Limit = int64(bytes)
		}
	}
}

// WithPolicy sets what happens when the backlog is full.
func WithPolicy(policy Policy) SubscribeOption {
	return func(o *subscribeOptions) { o.Policy = policy.forBus() }
}

// readerOptions returns the settings for a subscriber's reader on a bus: the hub's
// defaults, as options change them.
func (h *Hub) readerOptions(name string, options []SubscribeOption) fanout.Options {
	o := subscribeOptions{fanout.Options{Name: name, Limit: int64(h.config.BacklogLimit)}}
	for _, apply := range options {
		apply(&o)
	}
	o.OnStuck = func(took time.Duration) {
		err := fmt.Errorf("%w on one event for %s", ErrStuck, took.Round(time.Millisecond))
		h.report(o.Name, Envelope{}, err)
	}
	return o.Options
}

func checkSubscriberName(name string) error {
	if name == "" {
		return invalid.Briefly("a subscriber needs a name, by which its failures are reported")
	}
	return checkLabel("subscriber name", name, maxLabel)
}

// Subscription is one subscriber, with its goroutine and its backlog.
type Subscription struct {
	// These are set before the goroutine starts, and do not change later.
	hub    *Hub
	reader *fanout.Reader[record] // its backlog; releasing it closes Done
	filter Filter
	report func(Envelope, error)   // reports a failure under the subscriber's name
	cancel context.CancelCauseFunc // ends the handler's context

	// The goroutine sets err before it releases the reader. Others read it only
	// once Done is closed.
	err error

	// Only the goroutine uses these. After a panic or a Goexit in the handler a new
	// goroutine takes over, so there is never more than one. current and currentCount
	// are fields so that such a failure can still be reported with its event.
	current      *record              // the event being handled, or the first of a batch
	currentCount int64                // how many events are being handled
	contexts     ctxrun.Parent[scope] // makes the handler's context for each event
}

// Close ends the subscription. The events published before the call still
// arrive, and Close waits for that. If the handler spends a second on one of
// them, Close cancels the handler's context and returns, while delivery goes on
// until [Subscription.Done].
//
// Called by its own handler, Close returns at once and no further event arrives.
// It may be called more than once, and after the hub's Close.
func (s *Subscription) Close() {
	caller := s.hub.bus.Caller(context.Background())
	if caller == s.reader {
		s.reader.Abort(ErrClosed)
		return
	}
	s.reader.Finish()
	if caller != nil {
		// The caller is another subscriber's handler. The bus must know that it waits,
		// or it could let this subscriber wait for that one in turn.
		stopWaiting := caller.WaitFor(s.reader)
		defer stopWaiting()
	}

	// The timeout starts anew with each event.
	remaining := closeTimeout
	for remaining > 0 {
		select {
		case <-s.Done():
			return
		case <-time.After(remaining):
		}
		remaining = closeTimeout - s.reader.Stats().StuckFor
	}
	s.cancel(ErrClosed)
}

// Done is closed once the subscription has ended and its handler has returned
// for the last time.
func (s *Subscription) Done() <-chan struct{} { return s.reader.Done() }

// Err returns an error that matches [ErrBacklogFull] once the subscription has
// ended by the [Disconnect] policy, and otherwise nil.
func (s *Subscription) Err() error {
	if !wake.IsClosed(s.Done()) {
		return nil
	}
	return s.err
}
