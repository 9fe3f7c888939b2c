package eventhub

import (
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/hub/persist"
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
	c, err := h.reserve(ctx, session, event, options)
	if err == nil {
		err = h.await(ctx, []*commit{c}, &c.job)
	}
	if err != nil {
		return Envelope{}, err
	}
	return c.result, c.err
}

// Prepare returns the envelope that [Hub.Publish] would make, with its ID and
// time, and publishes nothing. With [Hub.CommitAll] it serves to store events
// together that name each other as causes.
func (h *Hub) Prepare(ctx context.Context, session string, event Event, options ...PublishOption) (env Envelope, err error) {
	if h.instrument != nil {
		var done func(Envelope, error)
		ctx, done = h.watchPublish(ctx, session, event, true, options)
		defer func() { done(env, err) }()
	}
	var d draft
	err = h.stamped(ctx, &d, session, event, options)
	if err == nil && d.key != "" {
		err = errKeyNeedsCommit
	}
	if err != nil {
		return Envelope{}, err
	}
	return d.envelope(), nil
}

func (h *Hub) stamped(ctx context.Context, d *draft, session string, event Event, options []PublishOption) error {
	if err := h.draft(ctx, d, session, event, options); err != nil {
		return err
	}
	return h.bus.Locked(func() { h.stamp(&d.record) })
}

// CommitAll is [Hub.Commit] for envelopes from [Hub.Prepare] or from a tape. It
// stores all of them, side by side, or none. One whose ID the log has already is
// neither stored nor delivered again, so the call is safe to repeat.
func (h *Hub) CommitAll(ctx context.Context, envelopes []Envelope) ([]Envelope, error) {
	if len(envelopes) == 0 {
		return nil, nil
	}
	commits, jobs := make([]*commit, 0, len(envelopes)), make([]*storeJob, 0, len(envelopes))
	for i, env := range envelopes {
		c, err := h.reserve(ctx, env.Session, env.Event, []PublishOption{AsRecorded(env)})
		if err != nil {
			h.unreserve(commits)
			return nil, err
		}
		c.job.Joined = i > 0
		commits, jobs = append(commits, c), append(jobs, &c.job)
	}
	if err := h.await(ctx, commits, jobs...); err != nil {
		return nil, err
	}
	stored := make([]Envelope, len(commits))
	for i, c := range commits {
		if stored[i] = c.result; c.err != nil {
			return nil, c.err
		}
	}
	return stored, nil
}

// reserve checks an event and waits until the subscribers have room for it.
func (h *Hub) reserve(ctx context.Context, session string, event Event, options []PublishOption) (*commit, error) {
	if _, err := h.store(); err != nil {
		return nil, err
	}
	c := &commit{hub: h, done: make(chan struct{})}
	if err := h.draft(ctx, &c.draft, session, event, options); err != nil {
		return nil, err
	}
	if ctx.Err() != nil {
		return nil, fmt.Errorf("eventhub: the event was not stored: %w", context.Cause(ctx))
	}
	c.stored = true
	if err := h.bus.Reserve(ctx, c.address(), &c.record, c.size, func() { h.stamp(&c.record) }); err != nil {
		return nil, err
	}
	// A repeat goes to the store under the first event's ID. The store then
	// returns that event, or stores it now if its own commit failed.
	c.repeat = c.dedupes && h.repeats(&c.draft, false)
	c.job.Entry, c.job.Size, c.job.Done = c.entry(ctx), c.size, c.finish
	return c, nil
}

func (h *Hub) unreserve(commits []*commit) {
	for _, c := range commits {
		h.bus.Settle(c.address(), nil, 0)
	}
}

// await hands the jobs of commits to the store subscriber. It returns nil once
// each has its result.
func (h *Hub) await(ctx context.Context, commits []*commit, jobs ...*storeJob) (err error) {
	if h.instrument != nil {
		began := time.Now()
		defer func() { h.watchCommit(ctx, time.Since(began), commits[len(commits)-1], err) }()
	}
	h.writer.Submit(jobs...)
	done := commits[len(commits)-1].done
	select {
	case <-done:
		return nil
	case <-ctx.Done():
	}
	if h.writer.Withdraw(jobs...) {
		h.unreserve(commits)
		return h.explain(fmt.Errorf("eventhub: the event was not stored: %w", context.Cause(ctx)))
	}
	select {
	case <-done:
		return nil
	default:
		return h.explain(fmt.Errorf("eventhub: the event may still be stored: %w", context.Cause(ctx)))
	}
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
	if tx == nil {
		return uuid.Nil, invalid.Briefly("the transaction is nil")
	}
	var d draft
	if err = h.stamped(ctx, &d, session, event, options); err != nil {
		return uuid.Nil, err
	}
	return tx.Append(ctx, d.entry(ctx))
}

type storeJob = persist.Commit[Entry, Receipt]

type commit struct {
	draft
	hub    *Hub
	job    storeJob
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
