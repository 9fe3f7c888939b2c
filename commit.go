package eventhub

import (
	"context"
	"fmt"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/fanout"
	"github.com/eventhub-go/eventhub/internal/persist"
	"github.com/eventhub-go/eventhub/internal/storage"
)

// Commit is [Hub.Publish] for an event that must not be lost. It returns once
// the event is on disk, with its position and cursor, and only then do the
// subscribers get it. Concurrent calls share one write.
//
// While the store fails, Commit waits. If ctx ends during a write the event may
// still be stored and delivered; retry with an [IdempotencyKey] to be sure of one.
func (h *Hub) Commit(ctx context.Context, session string, event Event, options ...PublishOption) (Envelope, error) {
	if h.instrument == nil {
		return h.commit(ctx, session, event, options)
	}
	ctx, done := h.watchPublish(ctx, session, event, true, options)
	env, err := h.commit(ctx, session, event, options)
	done(env, err)
	return env, err
}

func (h *Hub) commit(ctx context.Context, session string, event Event, options []PublishOption) (Envelope, error) {
	if _, err := h.store(); err != nil {
		return Envelope{}, err
	}
	c := &commit{hub: h, done: make(chan struct{})}
	if err := h.draft(ctx, &c.draft, session, event, options); err != nil {
		return Envelope{}, err
	}
	if ctx.Err() != nil {
		return Envelope{}, fmt.Errorf("eventhub: the event was not stored: %w", context.Cause(ctx))
	}
	c.stored = true
	if err := h.bus.Reserve(ctx, c.address(), &c.record, c.size, func() { h.stamp(&c.record) }); err != nil {
		return Envelope{}, err
	}
	// A repeat goes to the store under the first event's ID. The store then
	// returns that event, or stores it now if its own commit failed.
	c.repeat = c.dedupes && h.repeats(&c.draft, false)
	c.job.Entry, c.job.Size, c.job.Done = c.entry(ctx), c.size, c.finish
	h.writer.Submit(&c.job)

	select {
	case <-c.done:
	case <-ctx.Done():
		if h.writer.Withdraw(&c.job) {
			h.bus.Settle(c.address(), nil, 0)
			return Envelope{}, h.explain(fmt.Errorf("eventhub: the event was not stored: %w", context.Cause(ctx)))
		}
		select {
		case <-c.done:
		default:
			return Envelope{}, h.explain(fmt.Errorf("eventhub: the event may still be stored: %w", context.Cause(ctx)))
		}
	}
	return c.result, c.err
}

func (d *draft) entry(ctx context.Context) Entry {
	return Entry{Envelope: d.envelope(), Key: d.key, Fence: storage.FenceOf(ctx)}
}

// Tx is a transaction of the application's, as the Tx method of a store adapts it.
type Tx interface {
	// Append adds entry to the transaction or, after an error, leaves that as it
	// was. It returns the entry's ID, or that of the event which it repeats.
	Append(ctx context.Context, entry Entry) (ID, error)
}

// PublishTx writes the event within a transaction of the application's, so that
// the two commit or roll back together.
//
// The hub cannot see that transaction end, so the event reaches only the log side:
// [Hub.Follow], [Hub.History], SSE and consumers. It may overtake events that
// [Hub.Publish] has yet to store, and [Config.Dedupe] does not apply.
func (h *Hub) PublishTx(ctx context.Context, tx Tx, session string, event Event, options ...PublishOption) (id ID, err error) {
	if h.instrument != nil {
		var done func(Envelope, error)
		ctx, done = h.watchPublish(ctx, session, event, false, options)
		defer func() { done(Envelope{ID: id}, err) }()
	}
	var d draft
	err = h.draft(ctx, &d, session, event, options)
	if err == nil && tx == nil {
		err = invalid("the transaction is nil")
	}
	if err == nil {
		err = h.bus.Locked(func() { h.stamp(&d.record) })
	}
	if err != nil {
		return uuid.Nil, err
	}
	return tx.Append(ctx, d.entry(ctx))
}

type commit struct {
	draft
	hub    *Hub
	job    persist.Commit[Entry, Receipt]
	repeat bool
	done   chan struct{}
	result Envelope
	err    error
}

// finish runs on the store subscriber's goroutine, so committed events reach the
// live side in log order, even if their callers have stopped waiting.
func (c *commit) finish(receipt Receipt, retried bool, err error) {
	var deliver *record
	if c.err = err; err == nil {
		c.result = receipt.Stored(c.job.Entry)
		fresh := receipt.First == nil || retried && receipt.First.ID == c.id && !c.repeat
		if c.dedupes {
			if before, remembered := c.hub.recent.Accept(c.content, c.id); remembered {
				fresh = !before // the live side gets the first that is accepted, whichever was stored
			}
		}
		if fresh {
			deliver = &c.record
		}
	}
	c.hub.bus.Settle(c.address(), deliver, c.size)
	close(c.done)
}

const storeName = "store"

type storeWriter struct {
	*persist.Writer[record, Entry, Receipt]
	reader *fanout.Reader[record]
}

// startWriter starts the store subscriber.
func (h *Hub) startWriter() {
	options := h.subscribeOptions(storeName, nil)
	if options.Batched = true; h.config.StorePolicy != SkipOldest {
		options.Policy = fanout.Wait
	}
	route := fanout.Route[record]{Key: storeName, Match: func(r *record) bool { return !r.stored }}
	reader, _ := h.bus.Attach(route, options) // a new bus is open
	h.writer = &storeWriter{reader: reader}
	h.writer.Writer = persist.Start(h.ctx, reader, persist.Log[record, Entry, Receipt]{
		Entry: func(r *record) (Entry, int) {
			entry := Entry{Envelope: r.envelope()}
			return entry, sizeOf(&entry.Envelope)
		},
		Append:  h.config.Store.Append,
		Refused: ErrNotStored,
		Failed:  func(first Entry, err error) { h.report(storeName, first.Envelope, err) },
		Skipped: func(count int64) error {
			err := &SkippedError{count}
			h.report(storeName, Envelope{}, err)
			return err
		},
	})
}

// explain adds the store's error to err while the store is failing.
func (h *Hub) explain(err error) error {
	if h.writer == nil {
		return err
	}
	return h.writer.Explain(err)
}

func (h *Hub) watchLosses() (losses func() error) {
	if h.writer == nil {
		return func() error { return nil }
	}
	return h.writer.Watch()
}
