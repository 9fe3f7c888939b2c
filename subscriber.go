package eventhub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// This file holds the ways to subscribe, and then the built-in "broadcast" and
// "errors" subscribers. The built-in "store" and "observer" subscribers are in
// store.go and observer.go. A running subscriber is in subscription.go.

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
	batch.Size = positiveOr(batch.Size, defaultBatchSize)
	batch.Wait = positiveOr(batch.Wait, defaultBatchWait)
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

const broadcasterName = "broadcast"

// broadcaster is the broadcast subscriber. It passes events on to the listeners of
// [Hub.Live], which read a bus of their own, so that their number and their filters
// cost publishers nothing. It never waits for a listener.
type broadcaster struct {
	listeners *fanout.Bus[Envelope]
	listening atomic.Int64 // how many listeners there are; at zero it is sent no events

	mu  sync.Mutex
	sub *Subscription // started by the first listener, and runs until the hub closes
}

// addListener returns a reader of the events published from now on. The caller must
// pass it to removeListener, once.
func (b *broadcaster) addListener(
	h *Hub, route fanout.Route[Envelope], options fanout.Options,
) (*fanout.Reader[Envelope], error) {
	sub, err := b.start(h)
	if err != nil {
		return nil, err
	}

	// The listener is counted before it is attached. Otherwise the last other
	// listener could leave in between, and this one would miss events.
	b.listening.Add(1)

	// Events that the broadcaster has yet to pass on are from before this call, and
	// not for this listener. The wait is short, since the broadcaster waits for nobody.
	_, err = h.bus.Flush(h.ctx, sub.reader)
	if err != nil {
		b.listening.Add(-1)
		return nil, err
	}
	reader, err := b.listeners.Attach(route, options)
	if err != nil {
		b.listening.Add(-1)
		return nil, err
	}
	return reader, nil
}

func (b *broadcaster) removeListener(reader *fanout.Reader[Envelope]) {
	reader.Release()
	b.listening.Add(-1)
}

// start returns the broadcaster's subscription, which it starts on the first call.
func (b *broadcaster) start(h *Hub) (*Subscription, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.sub != nil {
		return b.sub, nil
	}

	route := fanout.Route[record]{
		Key:   broadcasterName,
		Match: func(*record) bool { return b.listening.Load() > 0 },
	}
	options := h.readerOptions(broadcasterName, nil)
	options.Policy = fanout.Wait // no listener would be told of events skipped here
	sub, err := h.attach(route, options)
	if err != nil {
		return nil, err
	}
	b.sub = sub
	passOn := func(_ context.Context, env Envelope) error {
		sendToFeeds(b.listeners, &env)
		return nil
	}
	sub.start(func() error { return sub.deliver(passOn) })
	return sub, nil
}

const reporterName = "errors"

// startReporter makes [Config.OnError] a subscriber of failures, which gives it a
// bounded backlog and keeps it from holding anyone up.
func (h *Hub) startReporter() {
	if h.config.OnError == nil {
		return
	}
	var noEvents fanout.Route[record] // it gets only what queueFailure pushes
	options := h.readerOptions(reporterName, nil)
	s, _ := h.attach(noEvents, options) // a new bus is open

	// Its own failures are only logged, since each report of one could cause another.
	s.report = func(_ Envelope, err error) {
		h.logFailure(newSubscriberError(reporterName, Envelope{}, err))
	}
	h.reporter = s
	s.start(h.deliverFailures)
}

// queueFailure adds a failure to the reporter's backlog, and never waits. The bus
// carries only records, so the failure travels as the error of a record's origin.
func (h *Hub) queueFailure(failure *SubscriberError) {
	carrier := record{origin: &origin{err: failure}}
	size := 2*recordSize + len(failure.Stack) + sizeOf(&failure.Envelope) // about what it keeps alive
	h.reporter.reader.Push(&carrier, size)
}

// deliverFailures is the reporter's loop. It returns why the reporter has ended.
func (h *Hub) deliverFailures() error {
	for {
		batch := h.reporter.readNext(1)
		if batch.Err != nil {
			return batch.Err
		}
		for _, slot := range batch.Slots {
			failure, _ := errors.AsType[*SubscriberError](slot.Item.origin.err)
			h.config.OnError(failure)
		}
	}
}
