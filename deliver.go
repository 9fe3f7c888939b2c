package eventhub

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/hub/ctxrun"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// This file holds the inside of a Subscription: attaching it to the bus, and the
// goroutine that delivers events to its handler.

// attachFiltered is attach for the events that pass filter, which it validates.
func (h *Hub) attachFiltered(filter Filter, options fanout.Options) (*Subscription, error) {
	filter, err := filter.validatedCopy()
	if err != nil {
		return nil, err
	}

	// The route is tested under the bus's lock, which all publishers share. So the
	// costly search in payloads is left to the subscriber's own goroutine.
	route := routeFor(&filter, func(r *record) bool {
		env := Envelope{Session: r.session, Event: r.event, Priority: r.priority}
		r.setHeader(&env)
		return filter.matchWithoutText(&env)
	})

	// Scopes are allocated in blocks, and one queued event keeps its whole block
	// alive. Each route has blocks of its own, or a backlog of rare events would hold
	// far more memory than it counts.
	var scopes ctxrun.Values[scope]
	route.Adopt = func(r *record) {
		r.handlerScope = scopes.Add(scope{cause: r.id, origin: r.origin})
	}

	s, err := h.attach(route, options)
	if err != nil {
		return nil, err
	}
	s.filter = filter
	return s, nil
}

// attach returns a subscription whose backlog fills from now on. The caller must
// start it.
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

	s := &Subscription{hub: h, reader: reader, cancel: cancel, currentCount: 1}
	s.report = func(env Envelope, err error) { h.report(options.Name, env, err) }
	s.contexts.Context = context.WithValue(ctx, readerKey{}, reader)
	return s, nil
}

// readerKey is the key under which a handler's context has its subscriber's reader.
type readerKey struct{}

// readerOf returns the reader of the subscriber whose handler was given ctx, or nil.
// The bus uses it to keep a handler that publishes or flushes from waiting for itself.
func readerOf(ctx context.Context) *fanout.Reader[record] {
	reader, _ := ctx.Value(readerKey{}).(*fanout.Reader[record])
	return reader
}

// start runs loop on the subscription's goroutine until loop returns why the
// subscription has ended. If loop panics or calls Goexit, that is reported as a
// failure of the current event, and loop starts again with the next.
func (s *Subscription) start(loop func() error) {
	run := func() {
		s.reader.Bind()
		reason := loop()
		if errors.Is(reason, ErrBacklogFull) {
			s.err = disconnectedError(s.reader)
			s.report(Envelope{}, s.err)
		}
		s.cancel(ErrClosed)
		s.reader.Release()
	}
	guard.Go(run, s.failCurrent)
}

// disconnectedError is the error of a reader that the [Disconnect] policy has ended.
func disconnectedError[T any](reader *fanout.Reader[T]) error {
	return fmt.Errorf("%w: disconnected, with %d events dropped", ErrBacklogFull, reader.Dropped())
}

// failCurrent counts the events being handled as failed, and reports err.
func (s *Subscription) failCurrent(err error) {
	s.reader.Failed.Add(s.currentCount)
	var env Envelope
	if s.current != nil {
		env = s.current.envelope()
	}
	s.report(env, err)
}

// readNext marks the events read so far as finished, and waits for up to limit
// more. It reports any that were skipped.
func (s *Subscription) readNext(limit int) fanout.Batch[record] {
	s.current = nil // the read lets the bus reuse the slot that it points to
	batch := s.reader.Next(nil, limit)
	s.reportSkipped(batch.Skipped)
	return batch
}

func (s *Subscription) reportSkipped(count int64) {
	if count > 0 {
		s.report(Envelope{}, &SkippedError{Count: count})
	}
}

// deliver is the loop of a subscription that handles one event at a time. It
// returns why the subscription has ended. It runs once for every event and
// subscriber, so it reuses one envelope and takes no lock within a batch.
func (s *Subscription) deliver(handler Handler) error {
	searchesText := s.filter.searchesText()
	var env Envelope
	for {
		batch := s.readNext(math.MaxInt)
		if batch.Err != nil {
			return batch.Err
		}
		for i := range batch.Slots {
			// The read has claimed the first event. A later claim fails if the bus
			// has since skipped events or ended the reader, which voids the rest.
			if i > 0 {
				claimed := s.reader.Claim()
				if !claimed {
					break
				}
			}
			r := &batch.Slots[i].Item
			if searchesText && !s.filter.matchText(r.event) {
				s.reader.Ignored.Add(1)
				continue
			}

			s.current = r
			// env still has the header of the previous slot, unless there is none or
			// the search in its text may have left that slot out.
			if i == 0 || searchesText || !r.sameHeader(&batch.Slots[i-1].Item) {
				r.setHeader(&env)
			}
			r.setBody(&env)
			err := handler(s.contexts.With(r.handlerScope), env)
			if err != nil {
				s.failCurrent(err)
			}
		}
	}
}

// deliverBatches is the loop of a subscription made by [Hub.SubscribeBatch]. It
// returns why the subscription has ended.
func (s *Subscription) deliverBatches(name string, limits Batch, handler func(context.Context, []Envelope) error) error {
	for {
		records, err := s.gather(limits)
		if err != nil {
			return err
		}
		if len(records) == 0 {
			continue
		}
		events := make([]Envelope, len(records))
		for i := range records {
			events[i] = records[i].envelope()
		}

		s.current = &records[0]
		s.currentCount = int64(len(records))
		handle := func(ctx context.Context) error { return handler(ctx, events) }
		err = s.hub.runHandler(s.contexts.Context, name, events, handle)
		if err != nil {
			s.failCurrent(err)
		}
	}
}

// gather waits for an event, and then collects more until the batch is full, its
// time is up, or a Flush or a Close is waiting for it. It may return no events. Its
// error says why the subscription has ended.
func (s *Subscription) gather(limits Batch) ([]record, error) {
	batch := s.readNext(limits.Size)
	deadline, cancel := context.WithTimeout(context.Background(), limits.Wait)
	defer cancel()

	var records []record
	for len(batch.Slots) > 0 {
		for i := range batch.Slots {
			r := &batch.Slots[i].Item
			if s.filter.matchText(r.event) {
				records = append(records, *r)
			} else {
				s.reader.Ignored.Add(1)
			}
		}
		// If the filter has refused everything, no batch has begun, and the caller
		// starts over so that the wait counts from a batch's first event.
		if len(records) == 0 || len(records) == limits.Size || deadline.Err() != nil {
			break
		}
		batch = s.reader.More(deadline.Done(), limits.Size-len(records))
		s.reportSkipped(batch.Skipped)
	}
	return records, batch.Err
}

// closeTimeout is how long [Subscription.Close] waits for a handler to finish one event.
const closeTimeout = time.Second
