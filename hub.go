package eventhub

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/hub/dedupe"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
	"github.com/eventhub-go/eventhub/internal/hub/ident"
)

// Config sets up a [Hub]. The zero Config gives a hub with no log. A limit or a
// duration that is not positive takes its default.
type Config struct {
	// Store is the log. Without one, only the live side works.
	Store Store

	// Logger is told of every failure. Default: [slog.Default].
	Logger *slog.Logger
	// OnError is told of every failure too, one at a time, on a goroutine of its
	// own. It may use the hub. Flush and Close wait for it.
	OnError func(*SubscriberError)
	// Instrument, if set, makes the hub's [Instrument], as otelhub.New does. It is
	// called once by [New], and must not publish or subscribe.
	Instrument func(*Hub) Instrument

	// MaxEventSize limits the JSON of an event's payload, in bytes. Default: 4 MiB.
	MaxEventSize int
	// BacklogLimit limits each subscriber's backlog, the store's included, in
	// bytes. [WithBacklogLimit] overrides it. Default: 128 MiB.
	BacklogLimit int
	// StorePolicy applies when the store's backlog is full. [SkipOldest] keeps
	// publishers going through a long outage, at the price of those events.
	// Any other value means [WaitForRoom].
	StorePolicy Policy
	// StuckAfter is how long a subscriber may spend on one event before it is
	// reported as stuck. Default: 10 s.
	StuckAfter time.Duration

	// Priorities are tried in order, and then the default rules: a name that
	// ends in "failed" is critical, in "completed" high, in "updated" medium and
	// in "heartbeat" low. Any other event is info.
	Priorities []PriorityRule
	// Dedupe, if set, drops repeats of recent events.
	Dedupe *Dedupe
	// Retention prunes the log. Default: keep everything.
	Retention Retention

	// Now and NewID replace the clock and the IDs of events, for tests. They must
	// be safe for concurrent use, and must not use the hub.
	Now   func() time.Time
	NewID func() ID
}

// Hub takes each event once and hands it to every subscriber. It is safe for
// concurrent use, also from within handlers.
type Hub struct {
	config     Config
	priorities priorities
	recent     *dedupe.Window
	bus        *fanout.Bus[record]
	instrument Instrument // may be nil

	ids ident.Source // guarded by the bus's lock

	// ctx ends when Close gives up on the subscribers.
	ctx    context.Context
	giveUp context.CancelCauseFunc

	writer    *storeWriter // nil without a store
	reporter  *Subscription
	broadcast broadcaster
	tail      tail
	retention *task

	closing  sync.Once
	closed   chan struct{}
	closeErr error
}

// New returns a running hub. End it with [Hub.Close].
func New(config Config) *Hub {
	config.MaxEventSize = positiveOr(config.MaxEventSize, 4<<20)
	config.BacklogLimit = positiveOr(config.BacklogLimit, 128<<20)
	config.StuckAfter = positiveOr(config.StuckAfter, 10*time.Second)
	h := &Hub{
		config:     config,
		priorities: newPriorities(config.Priorities),
		ids:        ident.Source{Now: config.Now},
		bus:        fanout.New(config.StuckAfter, readerOf),
		closed:     make(chan struct{}),
	}
	h.ctx, h.giveUp = context.WithCancelCause(context.Background())
	h.broadcast.listeners = fanout.New[Envelope](config.StuckAfter, nil)
	h.tail.store, h.tail.followers = config.Store, fanout.New[Envelope](0, nil)
	if config.Instrument != nil {
		h.instrument = config.Instrument(h)
	}
	h.startDedupe()
	h.startReporter()
	if config.Store != nil {
		h.startWriter()
		h.startRetention()
	}
	return h
}

func positiveOr[N int | time.Duration](value, fallback N) N {
	return cmp.Or(max(value, 0), fallback)
}

// Flush waits until every event published before the call has been handled and
// stored. Called from a handler, it does not wait for that handler, nor for one
// that is waiting for it. It never waits for a loop over [Hub.Live] or [Hub.Follow].
//
// If ctx ends first the error is a [*DrainError]. If the store has lost events
// since the last Flush returned, the error matches [ErrNotStored].
func (h *Hub) Flush(ctx context.Context) error {
	losses := h.watchLosses()
	behind, err := h.bus.Flush(ctx)
	if err == nil && h.reporter != nil {
		if behind, err = h.bus.Flush(ctx, h.reporter.reader); errors.Is(err, ErrClosed) {
			err = nil
		}
	}
	if err != nil {
		return h.drainError(behind, err)
	}
	return losses()
}

// Close refuses new events, delivers and stores all that were accepted, and ends
// every subscription. Handlers may publish until then, so that their reactions
// are not lost. Close does not close the store.
//
// If ctx ends first, Close drops the backlogs, cancels the handlers' contexts
// and returns a [*DrainError]. So give it a context that has not ended yet. A
// repeated Close waits for the first and returns the same result.
func (h *Hub) Close(ctx context.Context) error {
	first := false
	h.closing.Do(func() { first = true })
	if !first {
		return h.awaitClose(ctx)
	}
	defer close(h.closed)
	if h.instrument != nil {
		defer h.instrument.Close()
	}
	h.retention.stop(ctx)
	behind, err := h.bus.Drain(ctx)
	if err != nil {
		h.closeErr = h.drainError(behind, err)
		h.giveUp(ErrClosed)
	}
	h.broadcast.listeners.Seal()
	h.tail.close(ctx)
	if h.closeErr = errors.Join(h.closeErr, h.watchLosses()()); h.closeErr != nil {
		// A deferred Close has nobody to return this to.
		h.Logger().ErrorContext(ctx, "eventhub: closed with events lost", "error", h.closeErr)
	}
	return h.closeErr
}

// Closing returns a channel that is closed once [Hub.Close] has begun to refuse new
// events. The log can still be read until Close returns.
func (h *Hub) Closing() <-chan struct{} { return h.bus.Draining() }

func (h *Hub) awaitClose(ctx context.Context) error {
	select {
	case <-h.closed:
		return h.closeErr
	default:
	}
	if h.bus.Caller(ctx) != nil {
		return ErrClosed // the first Close is waiting for this handler
	}
	select {
	case <-h.closed:
		return h.closeErr
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (h *Hub) isClosed() bool {
	select {
	case <-h.bus.Closed():
		return true
	default:
		return false
	}
}

func (h *Hub) drainError(behind []fanout.Stats, cause error) error {
	if errors.Is(cause, ErrClosed) {
		return ErrClosed
	}
	return &DrainError{Behind: subscriberStats(behind), Err: h.explain(cause)}
}

// Stats is a snapshot of a hub.
type Stats struct {
	// Published counts the events that were accepted.
	Published int64
	// Subscribers holds those that have not ended, oldest first, and then the
	// listeners of [Hub.Live].
	Subscribers []SubscriberStats
}

// SubscriberStats is a snapshot of one subscriber.
type SubscriberStats struct {
	// Name is the one it subscribed with. The built-in subscribers are "store",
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
	return Stats{Published: published, Subscribers: subscriberStats(append(subscribers, listeners...))}
}

func subscriberStats(readers []fanout.Stats) []SubscriberStats {
	stats := make([]SubscriberStats, len(readers))
	for i, r := range readers {
		stats[i] = SubscriberStats(r)
	}
	return stats
}

// Logger returns the one that failures are logged with.
func (h *Hub) Logger() *slog.Logger { return cmp.Or(h.config.Logger, slog.Default()) }

// report logs a subscriber's failure and queues it for OnError.
func (h *Hub) report(subscriber string, env Envelope, err error) {
	failure := &SubscriberError{Subscriber: subscriber, Envelope: env, Err: err, Stack: guard.Stack(err)}
	h.log(failure)
	if h.instrument != nil {
		h.instrument.Report(failure)
	}
	if h.reporter != nil {
		h.reporter.reader.Push(&record{origin: &origin{err: failure}}, 2*recordSize+len(failure.Stack)+sizeOf(&env))
	}
}

func (h *Hub) log(failure *SubscriberError) {
	attrs := []slog.Attr{slog.String("subscriber", failure.Subscriber)}
	if env := failure.Envelope; env.Event != nil {
		attrs = append(attrs, slog.String("event", env.Name()), slog.String("id", env.ID.String()), slog.String("session", env.Session))
	}
	attrs = append(attrs, slog.Any("error", failure.Err))
	if failure.Stack != "" {
		attrs = append(attrs, slog.String("stack", failure.Stack))
	}
	h.Logger().LogAttrs(h.ctx, slog.LevelError, "eventhub: subscriber failed", attrs...)
}

// startReporter makes OnError a subscriber of failures, which gives it a bounded
// backlog and keeps it from holding anyone up. Its own failures are only logged.
func (h *Hub) startReporter() {
	if h.config.OnError == nil {
		return
	}
	s, _ := h.attach(fanout.Route[record]{}, h.subscribeOptions("errors", nil))
	s.report = func(_ Envelope, err error) {
		h.log(&SubscriberError{Subscriber: "errors", Err: err, Stack: guard.Stack(err)})
	}
	h.reporter = s
	s.start(func() error {
		for {
			batch := s.next(nil, 1, s.reader.Next)
			if batch.Err != nil {
				return batch.Err
			}
			for _, slot := range batch.Slots {
				failure, _ := errors.AsType[*SubscriberError](slot.Item.origin.err)
				h.config.OnError(failure)
			}
		}
	})
}

// task is a goroutine of the hub's that is no subscriber.
type task struct {
	cancel context.CancelFunc
	done   chan struct{}
}

func startTask(run func(context.Context)) *task {
	ctx, cancel := context.WithCancel(context.Background())
	t := &task{cancel, make(chan struct{})}
	go func() {
		defer close(t.done)
		run(ctx)
	}()
	return t
}

// stop ends t, which may be nil, and waits for it as long as ctx allows.
func (t *task) stop(ctx context.Context) {
	if t == nil {
		return
	}
	t.cancel()
	select {
	case <-t.done:
	case <-ctx.Done():
	}
}
