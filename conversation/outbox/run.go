package outbox

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// Handler does one effect, and may get it again after a crash. Its error or panic
// fails the attempt; see [consumer.Permanent] and [consumer.RetryAfter].
//
// ctx ends with Run's, at the timeout, or once the runner finds that another has
// taken over. From then on [Add] and [eventhub.Hub.Commit] refuse it.
type Handler func(ctx context.Context, effect Effect) error

// Config sets up a runner. Only Handlers is required. A limit or a duration that is
// not positive takes its default.
type Config struct {
	// Handlers holds one for each type that this runner takes. An effect of another
	// type waits for a runner that takes it, and its session waits with it.
	Handlers map[string]Handler

	// Concurrency is how many sessions are served at once. Default: 32.
	Concurrency int
	// Retry is the schedule for an effect that fails. After the last attempt the
	// effect is [Failed] and its session goes on.
	Retry consumer.Retry
	// Timeout ends the context of one attempt. Default: 1 minute.
	Timeout time.Duration
	// LeaseTTL is how long the effects of a process that has died wait for another.
	// Default: 15 s. The least is 10 ms.
	LeaseTTL time.Duration
	// PollInterval is how often it looks for effects of which the store gave no
	// hint. Default: 500 ms.
	PollInterval time.Duration
}

// Validate refuses a Config that [Run] would refuse.
func (c Config) Validate() error {
	if len(c.Handlers) == 0 {
		return invalid.Errorf("outbox: Config.Handlers is empty")
	}
	for kind, handler := range c.Handlers {
		switch err := label.Required("a type in Config.Handlers", kind); {
		case err != nil:
			return invalid.Errorf("outbox: %w", err)
		case handler == nil:
			return invalid.Errorf("outbox: the handler of %q is nil", kind)
		case effects.ForClients(kind):
			return invalid.Errorf("outbox: the type %q is reserved for package conversation", kind)
		}
	}
	return c.Retry.Validate()
}

func (c Config) withDefaults() Config {
	c.Handlers, c.Concurrency = maps.Clone(c.Handlers), cmp.Or(max(c.Concurrency, 0), 32)
	c.Timeout, c.PollInterval = cmp.Or(max(c.Timeout, 0), time.Minute), cmp.Or(max(c.PollInterval, 0), effects.DefaultPoll)
	c.LeaseTTL = effects.LeaseTTL(c.LeaseTTL)
	return c
}

// Run does effects until ctx ends, and then waits for the handlers and returns nil.
// It outlasts a store that fails, and logs the failures with the hub's logger. It
// returns early for a wrong Config, and for a hub or store that has closed.
func Run(ctx context.Context, hub *eventhub.Hub, config Config) error {
	box, err := effects.Open(hub)
	if err = cmp.Or(config.Validate(), err); err != nil {
		return err
	}
	config = config.withDefaults()
	for {
		held, err := effects.Fetch(ctx, box, func() (*lease.Held, error) { return acquire(ctx, box.Leases, config.LeaseTTL) })
		if err == nil {
			err = (&runner{
				store: box, config: config, types: slices.Sorted(maps.Keys(config.Handlers)), held: held,
				slots: make(chan struct{}, config.Concurrency), poked: make(chan struct{}, 1), serving: map[string]bool{},
			}).run(ctx)
			held.Release()
		}
		if ctx.Err() != nil {
			return nil
		}
		if !errors.Is(err, store.ErrLeaseLost) {
			return err
		}
		box.Log.WarnContext(ctx, "outbox: the runner lost its lease")
	}
}

// acquire takes the first free name, so that crashes leave no growing heap of leases.
func acquire(ctx context.Context, leases store.Leases, ttl time.Duration) (*lease.Held, error) {
	for n := 1; ; n++ {
		held, err := lease.Acquire(ctx, leases, "outbox/"+strconv.Itoa(n), ttl)
		if !errors.Is(err, store.ErrLeaseHeld) {
			return held, err
		}
	}
}
