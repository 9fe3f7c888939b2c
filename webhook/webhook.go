// Package webhook posts the log's events to HTTP endpoints, signed to the Standard
// Webhooks specification.
//
// Each endpoint is a consumer of its own (see package consumer), so it gets its
// events at least once and in order, and one that is down holds up no other. Its
// lag, recent attempts and dead letters are under its [ConsumerName].
package webhook

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

// Run delivers to the endpoints of config until ctx ends. It is [New] and [Sender.Run].
func Run(ctx context.Context, hub *eventhub.Hub, config Config) error {
	sender, err := New(hub, config)
	if err != nil {
		return err
	}
	return sender.Run(ctx)
}

// ConsumerName returns the name of an endpoint's consumer.
func ConsumerName(endpoint string) string { return "webhook:" + endpoint }

// Config sets up a [Sender].
type Config struct {
	// Allow lists where deliveries may go; an empty list allows nothing. An entry is
	// a host name, a pattern ("*.example.com", or "*" for any public host), an
	// address or a range ("10.0.0.0/8"). A name or an address may have a port.
	//
	// A name that resolves to a loopback, private, link-local or other special
	// address is refused when dialling, unless that address is listed too.
	Allow []string
	// Endpoints are the endpoints to begin with. [Sender.Add] adds more.
	Endpoints []Endpoint

	// Timeout limits one attempt, from dialling to the end of the answer. Default: 15 s.
	Timeout time.Duration
	// Retry is the schedule for a delivery that fails. Default Delays: thirteen,
	// from 1 s to 8 hours and 32 hours in all.
	Retry consumer.Retry
	// MaxRetryAfter caps the wait that a Retry-After header can ask for. Default: 1 hour.
	MaxRetryAfter time.Duration
	// KeepAttempts is how many recent attempts each endpoint's status shows. Default: 20.
	KeepAttempts int
	// LeaseTTL is how long the endpoints of a process that has died wait for
	// another process to take them over. Default: 15 s.
	LeaseTTL time.Duration
	// TLS, if set, gives private roots or client certificates.
	TLS *tls.Config
}

// LogValue implements [slog.LogValuer], leaving out the secrets and keys.
func (c Config) LogValue() slog.Value {
	return slog.GroupValue(slog.Any("allow", c.Allow), slog.Any("endpoints", c.Endpoints))
}

const (
	defaultTimeout       = 15 * time.Second
	defaultMaxRetryAfter = time.Hour
	defaultKeepAttempts  = 20
)

// defaultDelays span more than a day, even if jitter shortens every one of them.
var defaultDelays = []time.Duration{
	time.Second, 5 * time.Second, 30 * time.Second,
	2 * time.Minute, 5 * time.Minute, 15 * time.Minute, 40 * time.Minute,
	time.Hour, 2 * time.Hour, 4 * time.Hour, 8 * time.Hour, 8 * time.Hour, 8 * time.Hour,
}

// withDefaults fills in the zero fields, except those whose default is the consumer's.
func (c Config) withDefaults() Config {
	c.Timeout = cmp.Or(c.Timeout, defaultTimeout)
	c.MaxRetryAfter = cmp.Or(c.MaxRetryAfter, defaultMaxRetryAfter)
	c.KeepAttempts = cmp.Or(c.KeepAttempts, defaultKeepAttempts)
	if len(c.Retry.Delays) == 0 {
		c.Retry.Delays = defaultDelays
	}
	return c
}

// consumerConfig returns the settings of the consumer that delivers to an endpoint.
func (c *Config) consumerConfig(e *Endpoint, deliver eventhub.Handler) consumer.Config {
	// This is far below a consumer's default, so that a crash repeats few deliveries.
	const baseMaxUnsaved = 16
	return consumer.Config{
		Name:         ConsumerName(e.Name),
		Filter:       e.Filter,
		Handler:      deliver,
		Start:        e.Start,
		Concurrency:  e.Concurrency,
		Retry:        c.Retry,
		Timeout:      c.Timeout,
		MaxUnsaved:   baseMaxUnsaved + 2*max(e.Concurrency, 0),
		KeepAttempts: c.KeepAttempts,
		LeaseTTL:     c.LeaseTTL,
	}
}

// validateShared checks the settings that the consumers of all endpoints share, so that
// a wrong one is refused even while there is no endpoint.
func (c *Config) validateShared() error {
	unused := func(context.Context, eventhub.Envelope) error { return nil }
	return c.consumerConfig(&Endpoint{}, unused).Validate()
}
