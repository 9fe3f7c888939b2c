package eventhub

import (
	"context"
	"errors"
	"iter"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// Live yields this process's events that pass filter, as they are published,
// without waiting for the store. They carry no cursor. It listens from the call,
// not from the start of the loop, until the loop or ctx ends; it can be ranged
// over once.
//
// A listener that falls behind holds up nobody. It gets a [*SkippedError] and
// may go on. Any other error is the last thing yielded: the context's,
// [ErrClosed] after the hub's last event, or [ErrBacklogFull].
func (h *Hub) Live(ctx context.Context, filter Filter, options ...SubscribeOption) iter.Seq2[Envelope, error] {
	feed, err := h.OpenLive(filter, options...)
	if err != nil {
		return func(yield func(Envelope, error) bool) { yield(Envelope{}, err) }
	}
	// The caller may never range over the result, so ctx alone must be able to close the feed.
	stop := context.AfterFunc(ctx, feed.Close)
	return func(yield func(Envelope, error) bool) {
		defer stop()
		feed.yieldAll(ctx, yield)
	}
}

// OpenLive is [Hub.Live] as a [Feed]. Close it when done.
func (h *Hub) OpenLive(filter Filter, options ...SubscribeOption) (*Feed, error) {
	settings := h.readerOptions("live", options)
	settings.Batched = true
	filter, err := filter.validatedCopy()
	if err != nil {
		return nil, err
	}
	if err := checkSubscriberName(settings.Name); err != nil {
		return nil, err
	}
	if settings.Policy == fanout.Wait {
		return nil, invalid.Briefly(
			"a live listener cannot make publishers wait; use Subscribe for that, or Follow to miss nothing")
	}

	reader, err := h.broadcast.addListener(h, routeFor(&filter, filter.match), settings)
	if err != nil {
		return nil, err
	}
	return &Feed{source: &listener{hub: h, name: settings.Name, reader: reader}}, nil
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

// listener is the source of a live feed. It reads what the broadcaster passes on.
type listener struct {
	hub       *Hub
	name      string
	reader    *fanout.Reader[Envelope]
	closeOnce sync.Once

	// Only the goroutine that calls Feed.Next uses these.
	pending []fanout.Slot[Envelope] // read but not yet returned, since a skip was returned first
	err     error                   // why the reader has ended; it is returned from then on
}

func (l *listener) next(ctx context.Context, buffer *feedBuffer) ([]Envelope, error) {
	if wake.IsClosed(l.reader.Done()) {
		return nil, ErrClosed
	}
	if len(l.pending) == 0 && l.err == nil {
		batch := l.reader.Next(ctx.Done(), math.MaxInt)
		l.pending = batch.Slots
		l.err = batch.Err
		if batch.Skipped > 0 {
			err := &SkippedError{Count: batch.Skipped}
			l.hub.report(l.name, Envelope{}, err)
			return nil, err
		}
		if errors.Is(l.err, ErrBacklogFull) {
			l.err = disconnectedError(l.reader)
			l.hub.report(l.name, Envelope{}, l.err)
		}
	}

	const keepAll = -1 // live events have no cursor, so all are numbered 0
	events := buffer.fill(l.pending, keepAll)
	l.pending = nil
	return events, l.err
}

func (*listener) cursor() Cursor { return Cursor{} }

func (l *listener) close() {
	l.closeOnce.Do(func() { l.hub.broadcast.removeListener(l.reader) })
}

// Feed is the pull form of [Hub.Live] and [Hub.Follow], for code that takes
// events in batches, or must do something else now and then, such as send a
// heartbeat. Next and Cursor are for one goroutine at a time.
type Feed struct {
	source feedSource
	buffer feedBuffer
}

// feedSource is where a Feed gets its events: a listener for Live, or a follower
// for Follow.
type feedSource interface {
	// next returns some events, which it may put in the buffer. It may return neither
	// events nor an error, and is then called again unless the context has ended.
	next(context.Context, *feedBuffer) ([]Envelope, error)
	// cursor implements [Feed.Cursor].
	cursor() Cursor
	// close implements [Feed.Close], so it may run at the same time as next.
	close()
}

// Next waits for at least one event and returns all that are ready, in a slice
// that is valid until the next call. After an error of ctx or of the store, or a
// [*SkippedError], it may be called again and goes on where it was.
func (f *Feed) Next(ctx context.Context) ([]Envelope, error) {
	f.buffer.release()
	for ctx.Err() == nil {
		events, err := f.source.next(ctx, &f.buffer)
		if len(events) > 0 {
			return events, nil
		}
		// Once ctx has ended, its cause replaces the source's error. A skip is the
		// exception, since the source tells of it only once.
		if err != nil && (isSkip(err) || ctx.Err() == nil) {
			return nil, err
		}
	}
	return nil, context.Cause(ctx)
}

func isSkip(err error) bool {
	_, ok := errors.AsType[*SkippedError](err)
	return ok
}

// Cursor returns the place from which to resume after the events returned so
// far. It also moves on past events that the filter refused, so that a saved
// cursor stays ahead of retention. It is zero for a live feed.
func (f *Feed) Cursor() Cursor { return f.source.cursor() }

// Close ends the feed; Next then returns [ErrClosed]. Any goroutine may call it,
// more than once.
func (f *Feed) Close() { f.source.close() }

// yieldAll runs the feed as an iterator, and then closes it. Every error but a
// skip ends the loop.
func (f *Feed) yieldAll(ctx context.Context, yield func(Envelope, error) bool) {
	defer f.Close()
	for {
		events, err := f.Next(ctx)
		if err != nil {
			if !yield(Envelope{}, err) || !isSkip(err) {
				return
			}
			continue
		}
		for i := range events {
			if ctx.Err() != nil {
				break // Next returns the cause
			}
			if !yield(events[i], nil) {
				return
			}
		}
	}
}

// sendToFeeds queues env for the feeds that read a bus. It never waits, since no
// feed has that policy. It can fail only on a closed bus, whose feeds have been
// told so already.
func sendToFeeds(feeds *fanout.Bus[Envelope], env *Envelope) {
	to := fanout.Address{Session: env.Session, Tenant: env.Tenant}
	_ = feeds.Send(context.Background(), to, env, sizeOf(env), nil, nil)
}

// feedBuffer holds the events that a feed's caller is reading. Its slice comes
// from a pool and goes back there on the next read, so that a feed which is waiting
// for events holds none.
type feedBuffer struct{ events *[]Envelope }

var feedBufferPool = sync.Pool{New: func() any { return new([]Envelope) }}

// fill copies events out of a queue that feeds share, and returns the copies. It
// leaves out those whose cursor is numbered afterSeq or lower.
func (b *feedBuffer) fill(slots []fanout.Slot[Envelope], afterSeq int64) []Envelope {
	if len(slots) == 0 {
		return nil
	}
	if b.events == nil {
		b.events, _ = feedBufferPool.Get().(*[]Envelope)
	}
	events := slices.Grow(*b.events, len(slots))
	for i := range slots {
		env := &slots[i].Item
		if env.Cursor.seq > afterSeq {
			events = append(events, *env)
			events[len(events)-1].Event = unshared(env.Event)
		}
	}
	*b.events = events
	return events
}

// release returns the slice to the pool, which ends the life of what fill returned.
func (b *feedBuffer) release() {
	if b.events == nil {
		return
	}
	clear(*b.events)
	*b.events = (*b.events)[:0]
	feedBufferPool.Put(b.events)
	b.events = nil
}
