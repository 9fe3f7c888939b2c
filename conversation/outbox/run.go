package outbox

import (
	"context"
	"errors"
	"maps"
	"strconv"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// Handler does one effect, and may get it again after a crash. Its error or panic
// fails the attempt; see [consumer.Permanent] and [consumer.RetryAfter].
//
// ctx ends when the context of [Run] does, at the timeout, or once the runner finds that
// another has taken over. From then on [Add] and [eventhub.Hub.Commit] refuse it.
type Handler func(ctx context.Context, effect Effect) error

// Config sets up a runner. Only Handlers is required. A limit or a duration that is
// not positive takes its default.
type Config struct {
	// Handlers holds a handler for each type of effect that this runner does. An effect
	// of another type waits for a runner that has one, and its session waits with it.
	Handlers map[string]Handler

	// Concurrency is how many sessions are served at once. Default: 32.
	Concurrency int
	// Retry is the schedule for an effect that fails. After the last attempt the
	// effect is [Failed] and its session goes on.
	Retry consumer.Retry
	// Timeout ends the context of one attempt. Default: 1 minute.
	Timeout time.Duration
	// LeaseTTL is how long the effects of a process that has died wait for another
	// process. Default: 15 s. The least is 10 ms.
	LeaseTTL time.Duration
	// PollInterval is how often the runner looks for effects of which the store gave
	// no hint. Default: 500 ms.
	PollInterval time.Duration
}

const (
	defaultConcurrency = 32
	defaultTimeout     = time.Minute
)

// Validate refuses a Config that [Run] would refuse.
func (c Config) Validate() error {
	if len(c.Handlers) == 0 {
		return invalid.Errorf("outbox: Config.Handlers is empty")
	}
	for kind, handler := range c.Handlers {
		if err := label.Required("a type in Config.Handlers", kind); err != nil {
			return invalid.Errorf("outbox: %w", err)
		}
		if handler == nil {
			return invalid.Errorf("outbox: the handler of %q is nil", kind)
		}
		if effects.ForClients(kind) {
			return invalid.Errorf("outbox: the type %q is reserved for package conversation", kind)
		}
	}
	return c.Retry.Validate()
}

// withDefaults returns c with its defaults filled in, and with its own copy of Handlers.
func (c Config) withDefaults() Config {
	c.Handlers = maps.Clone(c.Handlers)
	c.Concurrency = defaults.PositiveOr(c.Concurrency, defaultConcurrency)
	c.Timeout = defaults.PositiveOr(c.Timeout, defaultTimeout)
	c.PollInterval = defaults.PositiveOr(c.PollInterval, effects.DefaultPoll)
	c.LeaseTTL = effects.LeaseTTL(c.LeaseTTL)
	return c
}

// Run does effects until ctx ends, and then waits for the handlers and returns nil.
// It outlasts a store that fails, and logs the failures with the hub's logger. It
// returns early for a wrong Config, and for a hub or store that has closed.
func Run(ctx context.Context, hub *eventhub.Hub, config Config) error {
	if err := config.Validate(); err != nil {
		return err
	}
	backend, err := effects.Open(hub)
	if err != nil {
		return err
	}
	config = config.withDefaults()
	for {
		err := runWithLease(ctx, backend, config)
		if ctx.Err() != nil {
			return nil
		}
		if !errors.Is(err, store.ErrLeaseLost) {
			return err
		}
		backend.Log.WarnContext(ctx, "outbox: the runner lost its lease")
	}
}

// runWithLease acquires a lease, does effects under it, and returns why it has stopped.
func runWithLease(ctx context.Context, backend effects.Backend, config Config) error {
	held, err := retry.Fetch(ctx, backend.RetryPolicy(), func() (*lease.Held, error) {
		return acquireFreeLease(ctx, backend.Leases, config.LeaseTTL)
	})
	if err != nil {
		return err
	}
	defer held.Release()
	return newRunner(backend, config, held).run(ctx)
}

// acquireFreeLease acquires the first of "outbox/1", "outbox/2" and so on that is free.
// Runners do not compete for one lease: each has its own, to show that it is alive.
// The names are reused so that crashes do not leave ever more leases in the store.
func acquireFreeLease(ctx context.Context, leases store.Leases, ttl time.Duration) (*lease.Held, error) {
	for n := 1; ; n++ {
		held, err := lease.Acquire(ctx, leases, "outbox/"+strconv.Itoa(n), ttl)
		if !errors.Is(err, store.ErrLeaseHeld) {
			return held, err
		}
	}
}
