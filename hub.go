package eventhub

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/hub/dedupe"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
	"github.com/eventhub-go/eventhub/internal/hub/ident"
	"github.com/eventhub-go/eventhub/internal/hub/task"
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

// The defaults of a Config.
const (
	defaultMaxEventSize = 4 << 20
	defaultBacklogLimit = 128 << 20
	defaultStuckAfter   = 10 * time.Second
)

// Hub takes each event once and hands it to every subscriber. It is safe for
// concurrent use, also from within handlers.
type Hub struct {
	// An event takes this path through the package:
	//
	//	Publish (hub.go) checks it as a draft (draft.go) and sends it on the bus.
	//	Commit (commit.go) does the same, but has it stored before it is sent.
	//	Each subscription (deliver.go) reads the bus on its own goroutine.
	//	The broadcast subscriber passes it on to Live (live.go).
	//	The store subscriber (store.go) appends it to the log.
	//	History (log.go) and Follow (follow.go) read it back from there.
	//
	// The hub has no lock of its own. The bus's lock puts all events in one order.
	// New sets the fields, and they do not change later unless their comment says so.

	config     Config
	priorities priorityRules
	recent     *dedupe.Window // nil without Config.Dedupe
	instrument Instrument     // nil without Config.Instrument

	bus *fanout.Bus[record]
	ids ident.Source // changes with each event, under the bus's lock

	// ctx is the parent of the contexts that handlers and the store's writes get.
	// Close calls cancel if it has to give up waiting for them.
	ctx    context.Context
	cancel context.CancelCauseFunc

	writer    *storeWriter  // the store subscriber; nil without a store
	reporter  *Subscription // calls Config.OnError; nil without that
	broadcast broadcaster   // serves Live, and has its own lock
	tail      tail          // serves Follow, and has its own lock
	retention *task.Task    // prunes the log; nil without Config.Retention

	closeCalled atomic.Bool   // set by the first Close, which does all the work
	closeDone   chan struct{} // closed when that call returns
	closeErr    error         // its result, which others read only after closeDone
}

// New returns a running hub. End it with [Hub.Close].
func New(config Config) *Hub {
	config.MaxEventSize = defaults.PositiveOr(config.MaxEventSize, defaultMaxEventSize)
	config.BacklogLimit = defaults.PositiveOr(config.BacklogLimit, defaultBacklogLimit)
	config.StuckAfter = defaults.PositiveOr(config.StuckAfter, defaultStuckAfter)

	h := &Hub{
		config:     config,
		priorities: newPriorityRules(config.Priorities),
		ids:        ident.Source{Now: config.Now},
		bus:        fanout.New(config.StuckAfter, readerOf),
		closeDone:  make(chan struct{}),
	}
	h.ctx, h.cancel = context.WithCancelCause(context.Background())
	h.broadcast.listeners = fanout.New[Envelope](config.StuckAfter, nil)
	h.tail.store = config.Store
	h.tail.followers = fanout.New[Envelope](0, nil) // a slow follower is never reported as stuck
	if config.Instrument != nil {
		h.instrument = config.Instrument(h)
	}

	h.setUpDedupe()
	h.startReporter()
	if config.Store != nil {
		h.startWriter()
		h.startRetention()
	}
	return h
}

// Store returns the hub's store, or nil.
func (h *Hub) Store() Store { return h.config.Store }

// Logger returns the logger that the hub logs failures with.
func (h *Hub) Logger() *slog.Logger { return cmp.Or(h.config.Logger, slog.Default()) }

// Publish gives the event its ID and time and queues it for every subscriber,
// the store included. The session may be empty. The tenant, actor and cause come
// from ctx.
//
// Publish waits only while the backlog of a [WaitForRoom] subscriber is full,
// and ctx bounds only that wait. After an error nobody gets the event. It is on
// disk once [Hub.Flush] or [Hub.Close] has returned nil.
func (h *Hub) Publish(ctx context.Context, session string, event Event, options ...PublishOption) (ID, error) {
	if h.instrument == nil {
		return h.publish(ctx, session, event, options)
	}
	ctx, done := h.instrumentPublish(ctx, session, event, asPublish, options)
	id, err := h.publish(ctx, session, event, options)
	done(Envelope{ID: id}, err)
	return id, err
}

// publish is Publish without the instrument. The draft and both closures must
// stay on the stack, so that a call allocates nothing.
func (h *Hub) publish(ctx context.Context, session string, event Event, options []PublishOption) (ID, error) {
	var d draft
	if err := h.fillDraft(ctx, &d, session, event, options); err != nil {
		return uuid.Nil, err
	}
	if d.key != "" {
		return uuid.Nil, errKeyNeedsCommit
	}

	// The bus calls both under its lock. It calls isNew last, once nothing else can
	// refuse the event, so that a refused event is not remembered as published.
	stamp := func() { h.stamp(&d.record) }
	var isNew func() bool
	if d.dedupes {
		isNew = func() bool { return !h.resolveRepeat(&d, acceptedNow) }
	}
	err := h.bus.Send(ctx, d.address(), &d.record, d.size, stamp, isNew)
	if err != nil {
		return uuid.Nil, h.withStoreError(err)
	}
	return d.id, nil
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
	if err != nil {
		return h.drainError(behind, err)
	}

	// Handlers may have failed during that wait, and OnError is to hear of it before
	// Flush returns. If the hub has closed meanwhile, the events were still flushed.
	if h.reporter != nil {
		behind, err = h.bus.Flush(ctx, h.reporter.reader)
		if err != nil && !errors.Is(err, ErrClosed) {
			return h.drainError(behind, err)
		}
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
	alreadyCalled := h.closeCalled.Swap(true)
	if alreadyCalled {
		return h.awaitFirstClose(ctx)
	}
	defer close(h.closeDone)
	if h.instrument != nil {
		defer h.instrument.Close()
	}

	h.retention.Stop(ctx)
	behind, err := h.bus.Drain(ctx)
	if err != nil {
		h.closeErr = h.drainError(behind, err)
		h.cancel(ErrClosed)
	}

	// Listeners and followers end after the subscribers, so that they get the last events.
	h.broadcast.listeners.Seal()
	h.tail.close(ctx)

	losses := h.watchLosses()
	h.closeErr = errors.Join(h.closeErr, losses())
	if h.closeErr != nil {
		// A deferred Close has nobody to return this to.
		h.Logger().ErrorContext(ctx, "eventhub: closed with events lost", "error", h.closeErr)
	}
	return h.closeErr
}

// Closing returns a channel that is closed once [Hub.Close] has begun to refuse new
// events. The log can still be read while Close waits for the subscribers.
func (h *Hub) Closing() <-chan struct{} { return h.bus.Draining() }

// awaitFirstClose returns the result of the first Close to a later one. A result
// that is already there wins over a context that has ended.
func (h *Hub) awaitFirstClose(ctx context.Context) error {
	if wake.IsClosed(h.closeDone) {
		return h.closeErr
	}
	if h.bus.Caller(ctx) != nil {
		return ErrClosed // the first Close is waiting for this handler, so waiting would deadlock
	}
	select {
	case <-h.closeDone:
		return h.closeErr
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// drainError returns the error for a wait on the bus that was cut short by cause,
// with the readers that were still behind.
func (h *Hub) drainError(behind []fanout.Stats, cause error) error {
	if errors.Is(cause, ErrClosed) {
		return ErrClosed
	}
	return &DrainError{Behind: subscriberStats(behind), Err: h.withStoreError(cause)}
}
