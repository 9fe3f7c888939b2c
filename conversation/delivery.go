package conversation

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

var errNoAck = errors.New("the client was connected and sent no ack (Config.AckTimeout)")

// delivery walks one connection through its session's effects. It needs no lease:
// every connection, on whichever node, is to get each of them, and whichever client
// acknowledges first finishes it.
type delivery struct {
	conn  *connection
	store effects.Store
	after int64 // the Number of the last effect that it is done with

	added chan struct{} // the session has new effects
	moved chan struct{} // the outbox is not as expected
	acked chan struct{}

	mu       sync.Mutex
	expected store.OutboxHead // while it waits for an open effect, Last does not count
	awaited  string           // that effect's ID
}

func newDelivery(c *connection) *delivery {
	return &delivery{conn: c, store: c.service.store, added: make(chan struct{}, 1), moved: make(chan struct{}, 1), acked: make(chan struct{}, 1)}
}

func (d *delivery) expectation() store.OutboxHead {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.expected
}

func (d *delivery) expect(head store.OutboxHead, id string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.expected, d.awaited = head, id
	select {
	case <-d.acked: // of the effect before
	default:
	}
}

// acknowledge ignores any ID but the awaited one, since a client acknowledges repeats too.
func (d *delivery) acknowledge(id string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if id == d.awaited {
		wake.Poke(d.acked)
	}
}

func (d *delivery) head(ctx context.Context) (store.OutboxHead, error) {
	heads, err := d.store.OutboxHeads(ctx, []string{d.conn.room.session})
	return heads[d.conn.room.session], err
}

// seek begins at the first open effect, or after the one that the client names if that is
// earlier. If the session has no effect of that name, it begins at the oldest.
func (d *delivery) seek(ctx context.Context, after string) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	head, err := d.head(ctx)
	if d.after = head.Last; head.Open != 0 {
		d.after = head.Open - 1
	}
	if err != nil || after == "" {
		return err
	}
	var named []store.Effect
	if label.Required("after", after) == nil {
		named, err = d.store.Effects(ctx, store.EffectQuery{ID: after, Session: d.conn.room.session})
	}
	if len(named) == 0 {
		d.after = 0
	} else {
		d.after = min(d.after, named[0].Number)
	}
	return err
}

func (d *delivery) run(ctx context.Context) error {
	for recheck := false; ; {
		query := store.EffectQuery{Session: d.conn.room.session, After: d.after, Limit: 8}
		if recheck {
			head, err := effects.Fetch(ctx, d.store, func() (store.OutboxHead, error) { return d.head(ctx) })
			if err != nil {
				return err
			}
			// An effect turns up behind it when it is retried, or gets the Number of a removed one.
			d.after = min(d.after, head.Last)
			if query.After, recheck = d.after, head.Open != 0 && head.Open <= d.after; recheck {
				query.After, query.Limit = head.Open-1, 1
			}
		}
		page, err := effects.Fetch(ctx, d.store, func() ([]store.Effect, error) { return d.store.Effects(ctx, query) })
		for i := 0; i < len(page) && err == nil; i++ {
			if err = d.pass(ctx, &page[i]); err == nil {
				d.after = max(d.after, page[i].Number)
			}
		}
		switch {
		case errors.Is(err, errOvertaken):
			recheck = true
		case err != nil:
			return err
		case !recheck && len(page) < query.Limit:
			d.expect(store.OutboxHead{Last: d.after}, "")
			select {
			case <-d.added:
			case <-d.moved:
				recheck = true
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		}
	}
}

var errOvertaken = errors.New("an earlier effect is open again")

// pass returns nil once the client has been sent e, if that is for clients, and e is finished.
func (d *delivery) pass(ctx context.Context, e *store.Effect) error {
	if !effects.ForClients(e.Type) {
		return d.await(ctx, e)
	}
	frame, err := effectFrame(e)
	if err != nil {
		if e.Status.Open() {
			d.store.Log.ErrorContext(ctx, "conversation: gave up on an effect", "id", e.ID, "session", e.Session, "error", err)
		}
		return d.finish(ctx, e, consumer.Permanent(err))
	}
	if d.conn.room.answer(frame.RequestID); !e.Status.Open() {
		return d.conn.send(frame)
	}

	// An ack is worth storing even if the client leaves right after it.
	writes, cancel := grace.Extend(ctx)
	defer cancel()
	d.expect(store.OutboxHead{Open: e.Number}, e.ID)
	if err = d.offer(ctx, writes, e, frame); err == nil {
		return nil
	}
	select {
	case <-d.acked:
		_ = d.finish(writes, e, nil)
	default:
		if e.Status == store.EffectExecuting {
			_ = d.update(writes, e, effects.Withdrawn(e.EffectProgress))
		}
	}
	return err
}

// await returns nil once a runner has finished e.
func (d *delivery) await(ctx context.Context, e *store.Effect) error {
	for e.Status.Open() {
		d.expect(store.OutboxHead{Open: e.Number}, "")
		if err := d.review(ctx, e); err != nil || !e.Status.Open() {
			return err
		}
		select {
		case <-d.moved:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// offer sends the frame of an open effect, again and again, until that is finished.
func (d *delivery) offer(ctx, writes context.Context, e *store.Effect, frame serverFrame) (err error) {
	config := &d.conn.service.config
	var alarm wake.Alarm
	defer alarm.Stop()
	// The attempt is noted after the frame is sent, which spares the client a wait for the disk.
	attempt := func() error {
		err := d.conn.send(frame)
		if alarm.Set(config.AckTimeout); err == nil && e.Status == store.EffectPending {
			err = d.update(writes, e, effects.Begun(e.EffectProgress, store.Lease{}))
		}
		return err
	}
	sent := true
	for err = attempt(); err == nil && e.Status.Open(); {
		select {
		case <-d.acked:
			err = d.finish(writes, e, nil)
		case <-d.moved:
			if len(d.acked) == 0 {
				err = d.review(ctx, e)
			}
		case <-alarm.Rung():
			if sent = !sent; sent {
				err = attempt()
				continue
			}
			if len(d.acked) == 0 && e.Status == store.EffectExecuting {
				err = d.fail(writes, e)
			}
			alarm.Set(max(time.Until(e.Due), time.Millisecond))
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	return err
}

func (d *delivery) fail(ctx context.Context, e *store.Effect) error {
	err := d.update(ctx, e, effects.Ended(e.EffectProgress, d.conn.service.config.Redelivery, errNoAck))
	if e.Status == store.EffectFailed {
		d.store.Log.ErrorContext(ctx, "conversation: gave up on an effect", "id", e.ID, "session", e.Session, "error", errNoAck)
	}
	return err
}

// review finds out whether somebody else has finished e, or put another ahead of it.
func (d *delivery) review(ctx context.Context, e *store.Effect) error {
	head, err := effects.Fetch(ctx, d.store, func() (store.OutboxHead, error) { return d.head(ctx) })
	switch {
	case err != nil || head.Open == e.Number:
	case head.Open != 0 && head.Open < e.Number:
		return errOvertaken
	default:
		e.Status = store.EffectCompleted
	}
	return err
}

// finish ends an open effect, whatever other connections have done to it meanwhile.
func (d *delivery) finish(ctx context.Context, e *store.Effect, cause error) (err error) {
	for err == nil && e.Status.Open() {
		last := e.EffectProgress
		last.Attempts = max(last.Attempts, 1)
		err = d.update(ctx, e, effects.Ended(last, consumer.Retry{}, cause))
	}
	return err
}

// update changes e's progress or, if somebody else was first, takes over theirs.
func (d *delivery) update(ctx context.Context, e *store.Effect, to store.EffectProgress) error {
	err := d.store.Insist(ctx, func() error { return d.store.UpdateEffect(ctx, store.Lease{}, e.ID, e.EffectProgress, to) })
	if errors.Is(err, eventhub.ErrNotFound) {
		var stored store.Effect
		stored, err = effects.Fetch(ctx, d.store, func() (store.Effect, error) { return d.store.Find(ctx, e.ID) })
		if to = stored.EffectProgress; errors.Is(err, eventhub.ErrNotFound) {
			to.Status, err = store.EffectCompleted, nil // removed
		}
	}
	if err == nil {
		e.EffectProgress = to
	}
	return err
}
