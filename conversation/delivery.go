package conversation

import (
	"context"
	"errors"
	"sync"

	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/store"
)

// deliveryPageSize is how many effects a delivery reads at a time, with their payloads.
const deliveryPageSize = 8

// errEarlierReopened interrupts the wait for an effect, because an earlier one of the
// session has been retried and must go first. It never leaves [delivery.run].
var errEarlierReopened = errors.New("an earlier effect is open again")

// delivery takes one connection through its session's effects, in order. It sends those
// that are for clients (ack.go), and waits for a runner to finish the others. An effect
// is open until it is completed or failed, and a delivery never goes past an open one.
//
// A delivery needs no lease. Every connection of the session, on whichever node, is to
// get each effect, and the first ack from any client completes it. So several deliveries
// may update one effect at once. The store accepts an update only from one that knew the
// effect's current progress, and the others adopt what it wrote.
//
// One goroutine calls run. Other goroutines only poke the channels, and call
// expectedHead and acknowledge.
type delivery struct {
	// These fields never change.
	conn    *connection
	backend effects.Backend
	session string

	// cursor is the Number of the last effect that the delivery is done with. It is set
	// by seek, and from then on belongs to the goroutine that calls run.
	cursor int64

	// Each of these channels has room for one value.
	added       chan struct{} // the session has new effects
	headChanged chan struct{} // the session's head is not the expected one
	acked       chan struct{} // the client has acknowledged awaitedID

	mu sync.Mutex
	// expected is the head with which the delivery has nothing to do. Only Open is set
	// while it waits for an open effect, and only Last while it waits for a new one.
	expected store.OutboxHead
	// awaitedID is the ID of the effect whose ack the delivery waits for, or empty.
	awaitedID string
}

func newDelivery(c *connection) *delivery {
	return &delivery{
		conn:        c,
		backend:     c.service.backend,
		session:     c.room.session,
		added:       make(chan struct{}, 1),
		headChanged: make(chan struct{}, 1),
		acked:       make(chan struct{}, 1),
	}
}

// expectedHead returns the head that was last given to expect.
func (d *delivery) expectedHead() store.OutboxHead {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.expected
}

// expect publishes what the delivery is about to wait for: a change from head and,
// unless ackID is empty, an ack with that ID.
func (d *delivery) expect(head store.OutboxHead, ackID string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.expected = head
	d.awaitedID = ackID
	// An ack that is left over from the previous effect must not count for this one.
	select {
	case <-d.acked:
	default:
	}
}

// seek sets the cursor of a new connection, so that it begins at the session's first
// open effect, or else with the next to be added.
//
// A client may name the last effect that it received, as afterID. The connection then
// begins after that effect, if that is earlier. If the session has no effect with that
// ID, the connection begins at the oldest.
func (d *delivery) seek(ctx context.Context, afterID string) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	head, err := d.readHead(ctx)
	if err != nil {
		return err
	}
	d.cursor = head.Last
	if head.Open != 0 {
		d.cursor = head.Open - 1
	}
	if afterID == "" {
		return nil
	}
	received, err := d.numberOf(ctx, afterID)
	if err != nil {
		return err
	}
	d.cursor = min(d.cursor, received)
	return nil
}

// numberOf returns the Number of the session's effect with an ID, or 0 if it has none.
func (d *delivery) numberOf(ctx context.Context, id string) (int64, error) {
	// The ID is the client's text, which a store may refuse if it is malformed.
	wellFormed := label.Required("after", id) == nil
	if !wellFormed {
		return 0, nil
	}
	found, err := d.backend.Effects(ctx, store.EffectQuery{ID: id, Session: d.session})
	if err != nil || len(found) == 0 {
		return 0, err
	}
	return found[0].Number, nil
}

// run delivers effects until ctx ends, the socket fails or the store closes.
func (d *delivery) run(ctx context.Context) error {
	for {
		err := d.deliverNew(ctx)
		if err != nil && !errors.Is(err, errEarlierReopened) {
			return err
		}
		if err := d.deliverReopened(ctx); err != nil {
			return err
		}
	}
}

// deliverNew delivers the effects after the cursor, and waits for more. It returns nil
// or errEarlierReopened when something may have changed behind the cursor.
func (d *delivery) deliverNew(ctx context.Context) error {
	for {
		count, err := d.deliverPage(ctx, d.cursor, deliveryPageSize)
		if err != nil {
			return err
		}
		if count >= deliveryPageSize {
			continue
		}
		d.expect(store.OutboxHead{Last: d.cursor}, "")
		select {
		case <-d.added:
		case <-d.headChanged:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// deliverReopened delivers the open effects behind the cursor, until there is none. An
// effect turns up there when it is retried, or is given the Number of a removed one.
func (d *delivery) deliverReopened(ctx context.Context) error {
	for {
		head, err := d.fetchHead(ctx)
		if err != nil {
			return err
		}
		// If the session's last effects were removed, their Numbers may be given out again.
		d.cursor = min(d.cursor, head.Last)
		openBehindCursor := head.Open != 0 && head.Open <= d.cursor
		if !openBehindCursor {
			return nil
		}
		// Only the open effect is read, so the finished ones after it are not sent again.
		_, err = d.deliverPage(ctx, head.Open-1, 1)
		if err != nil && !errors.Is(err, errEarlierReopened) {
			return err
		}
	}
}

// deliverPage delivers up to limit effects that follow a Number, and returns how many
// there were. It never moves the cursor back.
func (d *delivery) deliverPage(ctx context.Context, after int64, limit int) (int, error) {
	query := store.EffectQuery{Session: d.session, After: after, Limit: limit}
	page, err := retry.Fetch(ctx, d.backend.RetryPolicy(), func() ([]store.Effect, error) {
		return d.backend.Effects(ctx, query)
	})
	if err != nil {
		return 0, err
	}
	for i := range page {
		if err := d.deliver(ctx, &page[i]); err != nil {
			return 0, err
		}
		d.cursor = max(d.cursor, page[i].Number)
	}
	return len(page), nil
}

// deliver sends an effect if it is for clients, and returns nil once it is finished.
func (d *delivery) deliver(ctx context.Context, effect *store.Effect) error {
	if !effects.ForClients(effect.Type) {
		return d.waitForRunner(ctx, effect)
	}
	frame, err := effectFrame(effect)
	if err != nil {
		// No client can be sent this effect. It is failed, so that the session goes on.
		if effect.Status.Open() {
			d.logGivingUp(ctx, effect, err)
		}
		return d.finish(ctx, effect, consumer.Permanent(err))
	}
	d.conn.room.markAnswered(frame.RequestID)
	if !effect.Status.Open() {
		// The effect was finished without this client, which still gets it, once.
		return d.conn.send(frame)
	}
	return d.deliverOpen(ctx, effect, frame)
}

// waitForRunner returns nil once one of the application's own effects is finished.
func (d *delivery) waitForRunner(ctx context.Context, effect *store.Effect) error {
	for effect.Status.Open() {
		d.expect(store.OutboxHead{Open: effect.Number}, "")
		// The watcher may have handled the effect's end before it could see the expectation.
		if err := d.refreshStatus(ctx, effect); err != nil {
			return err
		}
		if !effect.Status.Open() {
			return nil
		}
		select {
		case <-d.headChanged:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// refreshStatus finds out from the session's head what has become of an open effect.
// If it is no longer open, the caller's copy is marked completed: a delivery need not
// know whether it succeeded, failed or was removed. If an earlier effect is open, the
// error is errEarlierReopened.
func (d *delivery) refreshStatus(ctx context.Context, effect *store.Effect) error {
	head, err := d.fetchHead(ctx)
	if err != nil {
		return err
	}
	if head.Open != 0 && head.Open < effect.Number {
		return errEarlierReopened
	}
	if head.Open != effect.Number {
		effect.Status = store.EffectCompleted
	}
	return nil
}

// readHead returns the session's head, which is zero if the session has no effects.
func (d *delivery) readHead(ctx context.Context) (store.OutboxHead, error) {
	heads, err := d.backend.OutboxHeads(ctx, []string{d.session})
	return heads[d.session], err
}

// fetchHead is readHead, repeated for as long as the store is failing.
func (d *delivery) fetchHead(ctx context.Context) (store.OutboxHead, error) {
	return retry.Fetch(ctx, d.backend.RetryPolicy(), func() (store.OutboxHead, error) {
		return d.readHead(ctx)
	})
}

func (d *delivery) logGivingUp(ctx context.Context, effect *store.Effect, cause error) {
	d.backend.Log.ErrorContext(ctx, "conversation: gave up on an effect",
		"id", effect.ID, "session", effect.Session, "error", cause)
}
