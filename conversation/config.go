package conversation

import (
	"net/http"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// Config sets up a [Service]. Only Authorize is required. A limit or a duration that
// is not positive takes its default.
type Config struct {
	// Authorize decides whether r may read and write the session. Any error gives a
	// 403, and its text stays on the server. To let anybody in, use [AllowAll].
	Authorize func(r *http.Request, key Key) error
	// Origins lists the other sites, such as "https://app.example.com", whose pages
	// may connect. Default: none.
	Origins []string

	// Concurrency is how many sessions are processed at once. Default: 256.
	Concurrency int
	// Retry is the schedule for a processor that fails. Default delays: 0.5, 2 and 5 s.
	Retry consumer.Retry
	// Timeout ends the context of one attempt. Default: 5 minutes.
	Timeout time.Duration
	// StoreTokens also publishes each token to the log, which takes it to the clients
	// of other nodes. Without it those clients get only the finished reply.
	StoreTokens bool
	// Effects runs the application's own types of effect, if it has Handlers. Its
	// LeaseTTL and PollInterval default to those below.
	Effects outbox.Config

	// MaxMessageSize limits an event's text and data together, in bytes. Default: 64 KiB.
	MaxMessageSize int
	// MaxReplySize limits a reply, in bytes. Default: 1 MiB.
	MaxReplySize int
	// MaxQueued limits a session's unprocessed events, including the one that is being
	// processed. Default: 32.
	MaxQueued int
	// MaxConnections limits the connections to this Service. Default: 10,000.
	MaxConnections int
	// MaxSessionConnections limits the connections of one session. Default: 16.
	MaxSessionConnections int

	// PingInterval is how often a connection is pinged. Default: 20 s.
	PingInterval time.Duration
	// WriteTimeout is how long a client may take over a pong, or over a write of up to
	// 32 KiB, before it is dropped. Default: 20 s.
	WriteTimeout time.Duration
	// AckTimeout is how long a connected client may take to acknowledge a reply before
	// the attempt has failed. Default: 10 s.
	AckTimeout time.Duration
	// Redelivery is the schedule for a reply that was not acknowledged in time.
	// Default: ten attempts in about an hour.
	Redelivery consumer.Retry

	// LeaseTTL is how long the work of a process that has died waits for another process.
	// Default: 15 s. The least is 10 ms.
	LeaseTTL time.Duration
	// PollInterval is how often the Service looks for a free lease, and for effects of
	// which the store gave no hint. Default: 500 ms.
	PollInterval time.Duration
}

// AllowAll is the [Config.Authorize] that lets anybody who can reach the server read
// and write every session.
func AllowAll(*http.Request, Key) error { return nil }

func (c *Config) check() error {
	if c.Authorize == nil {
		return invalid.Errorf("conversation: Config.Authorize is required; " +
			"to let anybody into every session, set it to conversation.AllowAll")
	}
	for _, origin := range c.Origins {
		if !isOrigin(origin) {
			return invalid.Errorf(`conversation: Config.Origins takes origins such as "https://app.example.com", `+
				`with no wildcard or path, not %q`, origin)
		}
	}
	if err := c.Retry.Validate(); err != nil {
		return err
	}
	if err := c.Redelivery.Validate(); err != nil {
		return err
	}
	if len(c.Effects.Handlers) > 0 {
		return c.Effects.Validate()
	}
	return nil
}

// isOrigin reports whether text is one origin: a scheme and a host, with no wildcard.
func isOrigin(text string) bool {
	if strings.Contains(text, "*") {
		return false
	}
	// Only the validation of net/http is used here, not its protection.
	err := http.NewCrossOriginProtection().AddTrustedOrigin(text)
	return err == nil
}

func (c *Config) setDefaults() {
	c.Concurrency = defaults.PositiveOr(c.Concurrency, 256)
	c.Timeout = defaults.PositiveOr(c.Timeout, 5*time.Minute)
	c.MaxMessageSize = defaults.PositiveOr(c.MaxMessageSize, 64<<10)
	c.MaxReplySize = defaults.PositiveOr(c.MaxReplySize, 1<<20)
	c.MaxQueued = defaults.PositiveOr(c.MaxQueued, 32)
	c.MaxConnections = defaults.PositiveOr(c.MaxConnections, 10_000)
	c.MaxSessionConnections = defaults.PositiveOr(c.MaxSessionConnections, 16)
	c.PingInterval = defaults.PositiveOr(c.PingInterval, 20*time.Second)
	c.WriteTimeout = defaults.PositiveOr(c.WriteTimeout, 20*time.Second)
	c.AckTimeout = defaults.PositiveOr(c.AckTimeout, 10*time.Second)
	c.PollInterval = defaults.PositiveOr(c.PollInterval, effects.DefaultPoll)
	c.LeaseTTL = effects.LeaseTTL(c.LeaseTTL)
	c.Effects.LeaseTTL = defaults.PositiveOr(c.Effects.LeaseTTL, c.LeaseTTL)
	c.Effects.PollInterval = defaults.PositiveOr(c.Effects.PollInterval, c.PollInterval)
	if len(c.Retry.Delays) == 0 {
		c.Retry.Delays = []time.Duration{500 * time.Millisecond, 2 * time.Second, 5 * time.Second}
	}
}
