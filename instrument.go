package eventhub

import (
	"context"
	"slices"
	"time"
)

// Instrument watches the work of one hub, to trace and measure it. Package otelhub
// has the one for OpenTelemetry. Its methods run on the goroutines that do the
// work, so they must be quick and safe for concurrent use.
type Instrument interface {
	// Publish precedes each Publish and PublishTx and, with commit set, each Commit
	// and Prepare, but none [AsRecorded]. The call goes on with the context that it
	// returns: see [WithTrace]. done gets the result, which may have only an ID.
	Publish(ctx context.Context, session string, event Event, commit bool) (_ context.Context, done func(Envelope, error))
	// Committed is told how long a Commit or a CommitAll waited for the store.
	Committed(ctx context.Context, took time.Duration, err error)
	// Handle precedes each call of a subscriber's or a consumer's handler, which
	// gets the context that it returns. It must not change or keep events. done gets
	// the handler's error, or [ErrPanic].
	Handle(ctx context.Context, subscriber string, events []Envelope) (_ context.Context, done func(error))
	// Report is told what [Config.OnError] is told.
	Report(*SubscriberError)
	// Close is called once, as the last thing that [Hub.Close] does.
	Close()
}

// Instrumented returns handler as the hub's [Instrument] watches it, under a
// subscriber's name. Subscriptions and consumers are watched already; this is for a
// loop of your own over [Hub.Follow] or [Hub.Live].
func (h *Hub) Instrumented(name string, handler Handler) Handler {
	if h.instrument == nil {
		return handler
	}
	return func(ctx context.Context, env Envelope) error {
		return h.watchHandler(ctx, name, []Envelope{env}, func(ctx context.Context) error { return handler(ctx, env) })
	}
}

func (h *Hub) watchHandler(ctx context.Context, name string, events []Envelope, handle func(context.Context) error) error {
	if h.instrument == nil {
		return handle(ctx)
	}
	ctx, done := h.instrument.Handle(ctx, name, events)
	err := ErrPanic // stays unless handle returns
	defer func() { done(err) }()
	err = handle(ctx)
	return err
}

func (h *Hub) watchPublish(ctx context.Context, session string, event Event, commit bool, options []PublishOption) (context.Context, func(Envelope, error)) {
	event, err := plainEvent(event)
	if err != nil || slices.ContainsFunc(options, func(o PublishOption) bool { return o.kind == recordedOption }) {
		return ctx, func(Envelope, error) {}
	}
	return h.instrument.Publish(ctx, session, event, commit)
}

// watchCommit reports why the wait was given up or, if it was not, the commit's result.
func (h *Hub) watchCommit(ctx context.Context, took time.Duration, last *commit, err error) {
	if err == nil {
		err = last.err
	}
	h.instrument.Committed(ctx, took, err)
}
