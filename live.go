package eventhub

import (
	"context"
	"errors"
	"iter"
	"math"
	"sync"
	"sync/atomic"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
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
	stop := context.AfterFunc(ctx, feed.Close)
	return func(yield func(Envelope, error) bool) {
		defer stop()
		feed.each(ctx, yield)
	}
}

// OpenLive is [Hub.Live] as a [Feed]. Close it when done.
func (h *Hub) OpenLive(filter Filter, options ...SubscribeOption) (*Feed, error) {
	settings := h.subscribeOptions("live", options)
	settings.Batched = true
	filter, err := filter.own()
	if err == nil {
		err = checkSubscriberName(settings.Name)
	}
	if err == nil && settings.Policy == fanout.Wait {
		err = invalid.Briefly("a live listener cannot make publishers wait; use Subscribe for that, or Follow to miss nothing")
	}
	if err != nil {
		return nil, err
	}
	reader, err := h.broadcast.listen(h, routeFor(&filter, filter.match), settings)
	if err != nil {
		return nil, err
	}
	return &Feed{source: &listener{hub: h, name: settings.Name, reader: reader}}, nil
}

// broadcaster is the broadcast subscriber. It hands events on to the listeners,
// so that their number and their filters cost publishers nothing.
type broadcaster struct {
	listeners *fanout.Bus[Envelope]
	listening atomic.Int64

	mu  sync.Mutex
	sub *Subscription // started by the first listener
}

func (b *broadcaster) listen(h *Hub, route fanout.Route[Envelope], options fanout.Options) (reader *fanout.Reader[Envelope], err error) {
	sub, err := b.start(h)
	if err != nil {
		return nil, err
	}
	// Counted before it is attached, or the last other listener's leaving could
	// make a gap in what this one hears.
	b.listening.Add(1)
	// Earlier events are not for this listener. The wait is short, since the
	// broadcaster waits for nobody.
	if _, err = h.bus.Flush(h.ctx, sub.reader); err == nil {
		reader, err = b.listeners.Attach(route, options)
	}
	if err != nil {
		b.listening.Add(-1)
	}
	return reader, err
}

func (b *broadcaster) start(h *Hub) (*Subscription, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.sub != nil {
		return b.sub, nil
	}
	const name = "broadcast"
	route := fanout.Route[record]{Key: name, Match: func(*record) bool { return b.listening.Load() > 0 }}
	sub, err := h.attach(route, h.subscribeOptions(name, []SubscribeOption{WithPolicy(WaitForRoom)}))
	if err != nil {
		return nil, err
	}
	b.sub = sub
	sub.start(func() error {
		return sub.deliver(func(_ context.Context, env Envelope) error {
			send(b.listeners, &env)
			return nil
		})
	})
	return sub, nil
}

// send cannot wait, since no feed has that policy. It fails only on a closed
// bus, whose feeds have been told so.
func send(feeds *fanout.Bus[Envelope], env *Envelope) {
	_ = feeds.Send(context.Background(), fanout.Address{Session: env.Session, Tenant: env.Tenant}, env, sizeOf(env), nil, nil)
}

type listener struct {
	hub    *Hub
	name   string
	reader *fanout.Reader[Envelope]
	held   []fanout.Slot[Envelope] // the events after a skip, which is returned first
	err    error
	closed sync.Once
}

func (l *listener) next(ctx context.Context, buffer *loan) ([]Envelope, error) {
	select {
	case <-l.reader.Done():
		return nil, ErrClosed
	default:
	}
	if len(l.held) == 0 && l.err == nil {
		batch := l.reader.Next(ctx.Done(), math.MaxInt)
		if l.held, l.err = batch.Slots, batch.Err; batch.Skipped > 0 {
			err := &SkippedError{batch.Skipped}
			l.hub.report(l.name, Envelope{}, err)
			return nil, err
		}
		if errors.Is(l.err, ErrBacklogFull) {
			l.err = disconnected(l.reader)
			l.hub.report(l.name, Envelope{}, l.err)
		}
	}
	events := buffer.fill(l.held, -1)
	l.held = nil
	return events, l.err
}

func (*listener) cursor() Cursor { return Cursor{} }

func (l *listener) close() {
	l.closed.Do(func() {
		l.reader.Release()
		l.hub.broadcast.listening.Add(-1)
	})
}
