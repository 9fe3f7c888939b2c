package consumer

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
)

// Config sets up a consumer. Name and Handler are required.
type Config struct {
	// Name is what the consumer's progress is stored under.
	Name string
	// Filter selects the events that the handler gets. Default: all.
	Filter eventhub.Filter
	// Handler may get an event again after a crash, with the same ID. Its error or
	// panic fails the attempt; see [Permanent], [RetryAfter] and [Pause].
	//
	// Events published with its context are reactions to the event that it is
	// handling. The context ends with Run's, or once the lease is known to be lost.
	// A Commit with it is refused as soon as the lease is lost, known or not.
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
	// Progress is saved while the handler goes on, at most 50 ms after the last save,
	// so only a fast handler gets near the limit. Default: 1,000, or twice
	// Concurrency if that is more.
	MaxUnsaved int
	// KeepAttempts is how many recent attempts [Status] shows. Default: none.
	// At most 1,000.
	KeepAttempts int
	// LeaseTTL is how long the work of a process that has died waits for another
	// process to take it over. Default: 15 s.
	LeaseTTL time.Duration
	// PollInterval is how often the consumer looks for a free lease, and for dead
	// letters that another process has marked for retry. New events do not wait for
	// it. Default: 1 s.
	PollInterval time.Duration
}

const (
	defaultMaxUnsaved   = 1000
	defaultPollInterval = time.Second

	// maxKeptAttempts bounds the stored progress, which each save writes whole.
	maxKeptAttempts = 1000
	minLeaseTTL     = 10 * time.Millisecond
)

// Validate refuses a Config that [Run] would refuse.
func (c Config) Validate() error {
	if err := c.checkOwnFields(); err != nil {
		return invalid.Errorf("%w", err)
	}
	if err := c.Retry.Validate(); err != nil {
		return err
	}
	return c.Filter.Validate()
}

// checkOwnFields checks the fields that have no Validate method of their own.
func (c Config) checkOwnFields() error {
	if err := label.Required("the consumer's Name", c.Name); err != nil {
		return err
	}
	negativeNumber := min(c.Concurrency, c.MaxUnsaved, c.KeepAttempts) < 0
	negativeDuration := min(c.Timeout, c.LeaseTTL, c.PollInterval) < 0
	switch {
	case c.Handler == nil:
		return errors.New("the consumer's Handler is nil")
	case negativeNumber || negativeDuration:
		return errors.New("the consumer's Config has a negative number or duration")
	case c.Concurrency > maxLanes:
		return fmt.Errorf("a Concurrency of %d is over the limit of %d", c.Concurrency, maxLanes)
	case c.KeepAttempts > maxKeptAttempts:
		return fmt.Errorf("KeepAttempts is %d, over the limit of %d", c.KeepAttempts, maxKeptAttempts)
	case c.MaxUnsaved > 0 && c.MaxUnsaved < c.Concurrency:
		return fmt.Errorf("MaxUnsaved counts the events in hand, so it must be at least the Concurrency of %d",
			c.Concurrency)
	case c.LeaseTTL > 0 && c.LeaseTTL < minLeaseTTL:
		return fmt.Errorf("a LeaseTTL of %s is too short to renew; use at least %s", c.LeaseTTL, minLeaseTTL)
	}
	return nil
}

// withDefaults fills in the zero fields of a valid Config.
func (c Config) withDefaults() Config {
	c.Concurrency = max(c.Concurrency, 1)
	c.MaxUnsaved = cmp.Or(c.MaxUnsaved, max(defaultMaxUnsaved, 2*c.Concurrency))
	c.LeaseTTL = cmp.Or(c.LeaseTTL, lease.DefaultTTL)
	c.PollInterval = cmp.Or(c.PollInterval, defaultPollInterval)
	return c
}
