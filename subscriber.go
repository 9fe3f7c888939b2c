package eventhub

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/hub/ctxrun"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// Handler takes a subscription's events, one at a time and in order. Its error
// or panic is reported, and it goes on with the next event.
//
// An event published with ctx is a reaction to env: see [WithCause]. ctx ends
// with the subscription, or when a Close stops waiting for the handler.
type Handler func(ctx context.Context, env Envelope) error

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

// SubscribeOption adjusts one subscription.
type SubscribeOption func(*subscribeOptions)

type subscribeOptions struct{ fanout.Options }

// WithName sets the name under which a subscriber appears in [Stats] and in reports.
func WithName(name string) SubscribeOption {
	return func(o *subscribeOptions) { o.Name = name }
}

// WithBacklogLimit overrides [Config.BacklogLimit].
func WithBacklogLimit(bytes int) SubscribeOption {
	return func(o *subscribeOptions) { o.Limit = int64(positiveOr(bytes, int(o.Limit))) }
}

// WithPolicy sets what happens when the backlog is full.
func WithPolicy(policy Policy) SubscribeOption {
	return func(o *subscribeOptions) {
		o.Policy = map[Policy]fanout.Policy{SkipOldest: fanout.Skip, WaitForRoom: fanout.Wait, Disconnect: fanout.Disconnect}[policy]
	}
}

func (h *Hub) subscribeOptions(name string, options []SubscribeOption) fanout.Options {
	o := subscribeOptions{fanout.Options{Name: name, Limit: int64(h.config.BacklogLimit)}}
	for _, apply := range options {
		apply(&o)
	}
	o.OnStuck = func(took time.Duration) {
		h.report(o.Name, Envelope{}, fmt.Errorf("%w on one event for %s", ErrStuck, took.Round(time.Millisecond)))
	}
	return o.Options
}

// Subscription is one subscriber, with its goroutine and its backlog.
type Subscription struct {
	hub    *Hub
	reader *fanout.Reader[record]
	filter Filter
	report func(Envelope, error)
	cancel context.CancelCauseFunc
	err    error // set before the reader is released

	// The goroutine alone uses these.
	current  *record // in the handler's hands, or the first of those
	inHand   int64   // how many events a failure is about
	contexts ctxrun.Parent[scope]
}

// Subscribe calls handler with each event that passes filter, from now on, on a
// goroutine of its own. The name is for [Stats] and reports, and need not be unique.
func (h *Hub) Subscribe(name string, filter Filter, handler Handler, options ...SubscribeOption) (*Subscription, error) {
	if handler == nil {
		return nil, errNoHandler
	}
	settings := h.subscribeOptions(name, options)
	watched := h.Instrumented(settings.Name, handler)
	s, err := h.subscribe(filter, settings)
	if err == nil {
		s.start(func() error { return s.deliver(watched) })
	}
	return s, err
}

// On is [Hub.Subscribe] for the events of one type, E.
func On[E Event](hub *Hub, name string, filter Filter, handler func(context.Context, Envelope, E) error, options ...SubscribeOption) (*Subscription, error) {
	var zero E
	plain, err := plainEvent(zero)
	if err != nil {
		return nil, invalid.Briefly("On takes one of the event types, such as TextDelta, not %T", zero)
	}
	if plain.kind() == kindCustom {
		filter.Exclude = slices.Clone(filter.Exclude)
		for k := range kindCustom {
			filter.Exclude = append(filter.Exclude, kinds[k].name)
		}
	}
	return subscribeTyped(hub, name, filter, NameOf(plain), func(env Envelope) (E, error) {
		e, _ := env.Event.(E)
		return e, nil
	}, handler, options)
}

// subscribeTyped narrows filter to the events named only, if that is set, and
// gives handler what decode makes of each.
func subscribeTyped[T any](hub *Hub, name string, filter Filter, only string, decode func(Envelope) (T, error),
	handler func(context.Context, Envelope, T) error, options []SubscribeOption,
) (*Subscription, error) {
	if handler == nil {
		return nil, errNoHandler
	}
	if only != "" {
		if !filter.matchName(only) {
			return nil, invalid.Briefly("the filter's names leave out %q, so no event could arrive", only)
		}
		filter.Names = []string{only}
	}
	return hub.Subscribe(name, filter, func(ctx context.Context, env Envelope) error {
		typed, err := decode(env)
		if err != nil {
			return err
		}
		return handler(ctx, env, typed)
	}, options...)
}

var errNoHandler = invalid.Briefly("the handler is nil")

func (h *Hub) subscribe(filter Filter, options fanout.Options) (*Subscription, error) {
	filter, err := filter.own()
	if err != nil {
		return nil, err
	}
	// Looking into payloads is left to the subscriber's goroutine.
	route := routeFor(&filter, func(r *record) bool {
		env := Envelope{Session: r.session, Event: r.event, Priority: r.priority}
		r.setHeader(&env)
		return filter.matchHeader(&env)
	})
	// A reaction keeps its whole block alive. Were blocks shared between routes,
	// a backlog of rare events would hold far more memory than it counts.
	var reactions ctxrun.Values[scope]
	route.Adopt = func(r *record) { r.reaction = reactions.Add(scope{r.id, r.origin}) }
	s, err := h.attach(route, options)
	if err == nil {
		s.filter = filter
	}
	return s, err
}

func (h *Hub) attach(route fanout.Route[record], options fanout.Options) (*Subscription, error) {
	if err := checkSubscriberName(options.Name); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(h.ctx)
	options.OnDisconnect = func() { cancel(ErrBacklogFull) }
	reader, err := h.bus.Attach(route, options)
	if err != nil {
		cancel(err)
		return nil, err
	}
	s := &Subscription{hub: h, reader: reader, cancel: cancel, inHand: 1}
	s.report = func(env Envelope, err error) { h.report(options.Name, env, err) }
	s.contexts.Context = context.WithValue(ctx, subscriberKey{}, reader)
	return s, nil
}

func checkSubscriberName(name string) error {
	if name == "" {
		return invalid.Briefly("a subscriber needs a name, by which its failures are reported")
	}
	return checkLabel("subscriber name", name, maxLabel)
}

// start runs loop until it returns why the subscription has ended.
func (s *Subscription) start(loop func() error) {
	guard.Go(func() {
		s.reader.Bind()
		if err := loop(); errors.Is(err, ErrBacklogFull) {
			s.err = disconnected(s.reader)
			s.report(Envelope{}, s.err)
		}
		s.cancel(ErrClosed)
		s.reader.Release()
	}, s.fail)
}

func disconnected[T any](reader *fanout.Reader[T]) error {
	return fmt.Errorf("%w: disconnected, with %d events dropped", ErrBacklogFull, reader.Dropped())
}

func (s *Subscription) fail(err error) {
	s.reader.Failed.Add(s.inHand)
	var env Envelope
	if s.current != nil {
		env = s.current.envelope()
	}
	s.report(env, err)
}

// next calls the reader's Next or More, and reports what was skipped.
func (s *Subscription) next(cancel <-chan struct{}, limit int, read func(<-chan struct{}, int) fanout.Batch[record]) fanout.Batch[record] {
	s.current = nil
	batch := read(cancel, limit)
	if batch.Skipped > 0 {
		s.report(Envelope{}, &SkippedError{batch.Skipped})
	}
	return batch
}

func (s *Subscription) deliver(handler Handler) error {
	readsText := s.filter.readsText()
	var env Envelope
	for {
		batch := s.next(nil, math.MaxInt, s.reader.Next)
		if batch.Err != nil {
			return batch.Err
		}
		for i := range batch.Slots {
			if i > 0 && !s.reader.Claim() {
				break
			}
			r := &batch.Slots[i].Item
			if readsText && !s.filter.matchText(r.event) {
				s.reader.Ignored.Add(1)
				continue
			}
			if s.current = r; i == 0 || !r.sameHeader(&batch.Slots[i-1].Item) || readsText {
				r.setHeader(&env)
			}
			r.setBody(&env)
			if err := handler(s.contexts.With(r.reaction), env); err != nil {
				s.fail(err)
			}
		}
	}
}

func readerOf(ctx context.Context) *fanout.Reader[record] {
	reader, _ := ctx.Value(subscriberKey{}).(*fanout.Reader[record])
	return reader
}

// closePatience is how long Close waits for a handler to finish one event.
const closePatience = time.Second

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
		defer caller.WaitFor(s.reader)()
	}
	for patience := closePatience; patience > 0; patience = closePatience - s.reader.Stats().StuckFor {
		select {
		case <-s.Done():
			return
		case <-time.After(patience):
		}
	}
	s.cancel(ErrClosed)
}

// Done is closed once the subscription has ended and its handler has returned
// for the last time.
func (s *Subscription) Done() <-chan struct{} { return s.reader.Done() }

// Err returns an error that matches [ErrBacklogFull] once the subscription has
// ended by the [Disconnect] policy, and otherwise nil.
func (s *Subscription) Err() error {
	select {
	case <-s.Done():
		return s.err
	default:
		return nil
	}
}
