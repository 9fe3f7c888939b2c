package eventhub

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// This file holds the three ways to watch a hub: its stats, its reports of
// failures, and an instrument.

// Stats is a snapshot of a hub.
type Stats struct {
	// Published counts the events that were accepted.
	Published int64
	// Subscribers holds the subscribers that have not ended, oldest first, and then
	// the listeners of [Hub.Live].
	Subscribers []SubscriberStats
}

// SubscriberStats is a snapshot of one subscriber.
type SubscriberStats struct {
	// Name is the name that it subscribed with. The built-in subscribers are "store",
	// "broadcast", "observer" and, for [Config.OnError], "errors".
	Name string
	// Delivered counts the events handled without error, Failed those with one,
	// and Skipped those lost to a full backlog.
	Delivered, Failed, Skipped int64
	// Backlog counts the events not yet finished. BacklogBytes, which the limit
	// applies to, leaves out those being handled and the store's waiting commits.
	Backlog, BacklogBytes int64
	// StuckFor is how long it has been on its present event, or zero when idle.
	// It may be up to 100 ms too low.
	StuckFor time.Duration
}

// Stats returns the hub's counts.
func (h *Hub) Stats() Stats {
	published, subscribers := h.bus.Stats()
	_, listeners := h.broadcast.listeners.Stats()
	subscribers = append(subscribers, listeners...)
	return Stats{Published: published, Subscribers: subscriberStats(subscribers)}
}

func subscriberStats(readers []fanout.Stats) []SubscriberStats {
	stats := make([]SubscriberStats, len(readers))
	for i, r := range readers {
		stats[i] = SubscriberStats(r)
	}
	return stats
}

// report logs a subscriber's failure, tells the instrument, and queues the failure
// for [Config.OnError], which it does not wait for. env is zero if the failure is
// not about an event.
func (h *Hub) report(subscriber string, env Envelope, err error) {
	failure := newSubscriberError(subscriber, env, err)
	h.logFailure(failure)
	if h.instrument != nil {
		h.instrument.Report(failure)
	}
	if h.reporter != nil {
		h.queueFailure(failure)
	}
}

func newSubscriberError(subscriber string, env Envelope, err error) *SubscriberError {
	return &SubscriberError{Subscriber: subscriber, Envelope: env, Err: err, Stack: guard.Stack(err)}
}

// logFailure logs a failure with the identity of its event, but never the payload.
func (h *Hub) logFailure(failure *SubscriberError) {
	attrs := []slog.Attr{slog.String("subscriber", failure.Subscriber)}
	if env := failure.Envelope; env.Event != nil {
		attrs = append(attrs,
			slog.String("event", env.Name()),
			slog.String("id", env.ID.String()),
			slog.String("session", env.Session),
		)
	}
	attrs = append(attrs, slog.Any("error", failure.Err))
	if failure.Stack != "" {
		attrs = append(attrs, slog.String("stack", failure.Stack))
	}
	h.Logger().LogAttrs(h.ctx, slog.LevelError, "eventhub: subscriber failed", attrs...)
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

	// Its own panics and skips are only logged, since each report could cause another.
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

// Instrument watches the work of one hub, to trace and measure it. Package otelhub
// has the one for OpenTelemetry. Its methods run on the goroutines that do the
// work, so they must be quick and safe for concurrent use.
type Instrument interface {
	// Publish is called before each Publish and PublishTx and, with commit set, before
	// each Commit and Prepare. It is not called for an event published [AsRecorded].
	// The hub goes on with the context that it returns: see [WithTrace]. done gets the
	// result, in which the envelope may have only an ID.
	Publish(ctx context.Context, session string, event Event, commit bool) (_ context.Context, done func(Envelope, error))
	// Committed is told how long a Commit or a CommitAll waited for the store.
	Committed(ctx context.Context, took time.Duration, err error)
	// Handle is called before each call of a subscriber's or a consumer's handler,
	// which gets the context that Handle returns. Derive that from ctx, whose values
	// include the cause of what the handler publishes and a consumer's lease.
	//
	// Handle must not change or keep events.
	// done gets the handler's error, or [ErrPanic].
	Handle(ctx context.Context, subscriber string, events []Envelope) (_ context.Context, done func(error))
	// Report is told of each failure that [Config.OnError] is told of.
	Report(*SubscriberError)
	// Close is called once, as the last thing that [Hub.Close] does.
	Close()
}

// Instrumented wraps handler so that the hub's [Instrument] watches it, under a
// subscriber's name. Subscriptions and consumers are watched already; this is for a
// loop of your own over [Hub.Follow] or [Hub.Live].
func (h *Hub) Instrumented(name string, handler Handler) Handler {
	if h.instrument == nil {
		return handler
	}
	return func(ctx context.Context, env Envelope) error {
		handle := func(ctx context.Context) error { return handler(ctx, env) }
		return h.runHandler(ctx, name, []Envelope{env}, handle)
	}
}

// runHandler calls handle, which handles events for the named subscriber. If the
// hub has an instrument, it tells that before and after.
func (h *Hub) runHandler(ctx context.Context, name string, events []Envelope, handle func(context.Context) error) error {
	if h.instrument == nil {
		return handle(ctx)
	}
	ctx, done := h.instrument.Handle(ctx, name, events)
	err := ErrPanic // what done is told if handle never returns
	defer func() { done(err) }()
	err = handle(ctx)
	return err
}

// The values for the commit argument of [Instrument.Publish].
const (
	asPublish = false
	asCommit  = true
)

// instrumentPublish tells the instrument, which must be set, that an event is about
// to be published. It returns the context to go on with, and the function to call
// with the result. The instrument hears nothing of a replayed event, nor of a value
// that is none of the event types.
func (h *Hub) instrumentPublish(
	ctx context.Context, session string, event Event, commit bool, options []PublishOption,
) (context.Context, func(Envelope, error)) {
	event, err := plainEvent(event)
	isRecorded := func(o PublishOption) bool { return o.kind == recordedOption }
	if err != nil || slices.ContainsFunc(options, isRecorded) {
		return ctx, func(Envelope, error) {}
	}
	return h.instrument.Publish(ctx, session, event, commit)
}
