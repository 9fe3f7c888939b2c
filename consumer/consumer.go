// Package consumer runs durable readers of the log: side effects that happen even
// when the process dies, and never hold up a publisher.
//
// A consumer has a name, under which the store keeps its progress. Its handler
// gets each stored event at least once and in order. A failed event is tried again
// on a schedule that survives a restart, and after the last attempt it becomes a
// dead letter. Of all processes that run a name, one holds its lease and does the
// work; when that dies, another takes over.
package consumer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// ErrRemoved ends a [Run] whose consumer has been removed.
var ErrRemoved = errors.New("consumer: removed")

// Config sets up a consumer. Name and Handler are required.
type Config struct {
	// Name is what its progress is stored under.
	Name   string
	Filter eventhub.Filter
	// Handler may get an event again after a crash, with the same ID. Its error or
	// panic fails the attempt; see [Permanent], [RetryAfter] and [Pause].
	//
	// Events published with its context are reactions to the one in hand. The
	// context ends with Run's, or once the lease is known to be lost. A Commit with
	// it is refused as soon as the lease is lost, known or not.
	Handler eventhub.Handler

	// Start is the cursor after which a consumer that has never run begins. Pass
	// [eventhub.Hub.Head] for new events only. Default: the oldest event.
	Start eventhub.Cursor
	// Concurrency above 1 handles that many sessions at once. Each keeps its order,
	// and one that fails or hangs holds up no other. Events without a session count
	// as one session. Default: one event at a time, in the order of the log.
	// At most 4,096.
	Concurrency int
	// Retry is the schedule for an event that fails.
	Retry Retry
	// Timeout ends the context of one attempt. Default: none.
	Timeout time.Duration

	// MaxUnsaved limits the events that a crash can make the handler see again.
	// Progress is saved beside the handler, at most 50 ms after the last save, so
	// only a fast one gets near the limit. Default: 1,000, or twice Concurrency.
	MaxUnsaved int
	// KeepAttempts is how many recent attempts [Status] shows. Default: none.
	// At most 1,000.
	KeepAttempts int
	// LeaseTTL is how long the work of a process that has died waits for another.
	// Default: 15 s.
	LeaseTTL time.Duration
	// PollInterval is how often it looks for a free lease, and for what another
	// process did to its dead letters. Events do not wait for it. Default: 1 s.
	PollInterval time.Duration
}

// maxKeptAttempts bounds the stored state, which each save writes whole.
const maxKeptAttempts = 1000

// Validate refuses a Config that [Run] would refuse.
func (c Config) Validate() error {
	err := label.Required("the consumer's Name", c.Name)
	switch {
	case c.Handler == nil:
		err = cmp.Or(err, errors.New("the consumer's Handler is nil"))
	case min(c.Concurrency, c.MaxUnsaved, c.KeepAttempts) < 0 || min(c.Timeout, c.LeaseTTL, c.PollInterval) < 0:
		err = cmp.Or(err, errors.New("the consumer's Config has a negative number or duration"))
	case c.Concurrency > maxLanes:
		err = cmp.Or(err, fmt.Errorf("a Concurrency of %d is over the limit of %d", c.Concurrency, maxLanes))
	case c.KeepAttempts > maxKeptAttempts:
		err = cmp.Or(err, fmt.Errorf("KeepAttempts is %d, over the limit of %d", c.KeepAttempts, maxKeptAttempts))
	case c.MaxUnsaved > 0 && c.MaxUnsaved < c.Concurrency:
		err = cmp.Or(err, fmt.Errorf("MaxUnsaved counts the events in hand, so it must be at least the Concurrency of %d", c.Concurrency))
	case c.LeaseTTL > 0 && c.LeaseTTL < 10*time.Millisecond:
		err = cmp.Or(err, fmt.Errorf("a LeaseTTL of %s is too short to renew; use at least 10ms", c.LeaseTTL))
	}
	if err != nil {
		return invalid.Errorf("%w", err)
	}
	return cmp.Or(c.Retry.Validate(), c.Filter.Validate())
}

func (c Config) withDefaults() Config {
	c.Concurrency, c.MaxUnsaved = max(c.Concurrency, 1), cmp.Or(c.MaxUnsaved, max(1000, 2*c.Concurrency))
	c.LeaseTTL, c.PollInterval = cmp.Or(c.LeaseTTL, lease.DefaultTTL), cmp.Or(c.PollInterval, time.Second)
	return c
}

// Run runs a consumer until ctx ends, and then waits for the handler, saves its
// progress and returns nil. It outlasts a store that fails, and logs the failures
// with the hub's logger. It returns early for a wrong Config, a hub or store that
// has closed, and [ErrRemoved].
func Run(ctx context.Context, hub *eventhub.Hub, config Config) error {
	if err := config.Validate(); err != nil {
		return err
	}
	config = config.withDefaults()
	config.Handler = hub.Instrumented(config.Name, config.Handler)
	s, err := open(hub)
	if err != nil {
		return err
	}
	r := &runner{stores: s, config: config, log: hub.Logger().With("consumer", config.Name)}
	for waits := 1; ; waits++ {
		changed := s.changed()
		switch err := r.try(ctx); {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, eventhub.ErrClosed), errors.Is(err, eventhub.ErrInvalid), errors.Is(err, ErrRemoved):
			return err
		case errors.Is(err, store.ErrLeaseLost):
			r.log.WarnContext(ctx, "consumer: lost its lease")
			waits = 1
		case !errors.Is(err, store.ErrLeaseHeld) && !errors.Is(err, errPaused):
			r.log.ErrorContext(ctx, "consumer: cannot start", "error", err)
		}
		select {
		case <-changed:
			waits = 0
		case <-time.After(backoff.Delay(waits, 10*time.Millisecond, config.PollInterval)):
		case <-ctx.Done():
			return nil
		}
	}
}

// stores is a hub with the storage that consumers need.
type stores struct {
	hub       *eventhub.Hub
	leases    store.Leases
	consumers store.Consumers
}

func open(hub *eventhub.Hub) (s stores, err error) {
	if s.leases, err = storage.As[store.Leases](hub.Store()); err == nil {
		s.consumers, err = storage.As[store.Consumers](hub.Store())
	}
	s.hub = hub
	return s, err
}

func (s stores) changed() <-chan struct{} {
	return storage.Changed(s.hub.Store(), store.TopicConsumers)
}

func leaseName(consumer string) string { return "consumer/" + consumer }

// runner is one call of Run.
type runner struct {
	stores
	config  Config
	log     *slog.Logger
	existed bool
}

// try does the work for as long as it has the lease, and returns why it stopped.
func (r *runner) try(ctx context.Context) error {
	if _, _, err := r.current(ctx); err != nil {
		return err
	}
	held, err := lease.Acquire(ctx, r.leases, leaseName(r.config.Name), r.config.LeaseTTL)
	if err != nil {
		return err
	}
	defer held.Release()
	saved, head, err := r.current(ctx)
	if err == nil && !r.existed {
		err = r.consumers.SaveConsumer(ctx, held.Lease, saved.update(r.config.Name))
		r.existed = err == nil
	}
	if err != nil {
		return err
	}
	return newTenure(r, held, saved, head).run(ctx)
}

// current returns the stored progress, or that of a new consumer.
func (r *runner) current(ctx context.Context) (saved progress, head eventhub.Cursor, err error) {
	if head, err = r.hub.Head(ctx); err != nil {
		return saved, head, err
	}
	switch saved, err = r.load(ctx, r.config.Name); {
	case errors.Is(err, eventhub.ErrNotFound) && r.existed:
		err = fmt.Errorf("%w: %q", ErrRemoved, r.config.Name)
	case errors.Is(err, eventhub.ErrNotFound):
		if saved.Read, err = r.config.Start.Seq(), r.config.Start.Check(head, 0); err != nil {
			err = invalid.Errorf("the consumer's Start: %w", err)
		}
	case err == nil:
		if r.existed = true; saved.Paused != "" {
			err = errPaused
		}
	}
	return saved, head, err
}
