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
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Config sets up a [Sender].
type Config struct {
	// Allow lists where deliveries may go; an empty list allows nothing. An entry is
	// a host name, a pattern ("*.example.com", or "*" for any public host), an
	// address or a range ("10.0.0.0/8"). A name or an address may have a port.
	//
	// A name that resolves to a loopback, private, link-local or other special
	// address is refused when dialling, unless that address is listed too.
	Allow []string
	// Endpoints are there from the start. [Sender.Add] adds more.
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
	// another. Default: 15 s.
	LeaseTTL time.Duration
	// TLS, if set, gives private roots or client certificates.
	TLS *tls.Config
}

// LogValue implements [slog.LogValuer], leaving out the secrets and keys.
func (c Config) LogValue() slog.Value {
	return slog.GroupValue(slog.Any("allow", c.Allow), slog.Any("endpoints", c.Endpoints))
}

var defaultDelays = []time.Duration{
	time.Second, 5 * time.Second, 30 * time.Second, 2 * time.Minute, 5 * time.Minute, 15 * time.Minute, 40 * time.Minute,
	time.Hour, 2 * time.Hour, 4 * time.Hour, 8 * time.Hour, 8 * time.Hour, 8 * time.Hour,
}

// ConsumerName returns the name of an endpoint's consumer.
func ConsumerName(endpoint string) string { return "webhook:" + endpoint }

// Run delivers to the endpoints of config until ctx ends. It is [New] and [Sender.Run].
func Run(ctx context.Context, hub *eventhub.Hub, config Config) error {
	sender, err := New(hub, config)
	if err != nil {
		return err
	}
	return sender.Run(ctx)
}

// Sender delivers to endpoints that may come and go. It stores their progress but
// not the endpoints themselves, so add them again after a restart.
type Sender struct {
	hub    *eventhub.Hub
	config Config
	allow  allowList

	mu      sync.Mutex
	targets map[string]*target
	ctx     context.Context // of Run, while it runs
	fail    context.CancelCauseFunc
	running sync.WaitGroup
}

// New checks config and returns a Sender that is yet to be run.
func New(hub *eventhub.Hub, config Config) (*Sender, error) {
	if min(config.Timeout, config.MaxRetryAfter) < 0 {
		return nil, invalid.Errorf("the webhook Config has a negative duration")
	}
	config.Timeout, config.MaxRetryAfter = cmp.Or(config.Timeout, 15*time.Second), cmp.Or(config.MaxRetryAfter, time.Hour)
	if config.KeepAttempts = cmp.Or(config.KeepAttempts, 20); len(config.Retry.Delays) == 0 {
		config.Retry.Delays = defaultDelays
	}
	allow, badList := parseAllowList(config.Allow)
	_, badStore := storage.As[store.Consumers](hub.Store())
	shared := config.consumer(&Endpoint{}, new(target).deliver)
	if err := cmp.Or(badList, shared.Validate(), badStore); err != nil {
		return nil, err
	}
	s := &Sender{hub: hub, config: config, allow: allow, targets: map[string]*target{}}
	s.config.Endpoints = nil // fmt prints an unexported field without its Format method
	for _, endpoint := range config.Endpoints {
		if s.targets[endpoint.Name] != nil {
			return nil, invalid.Errorf("two webhook endpoints are named %q", endpoint.Name)
		}
		t, err := s.newTarget(endpoint)
		if err != nil {
			return nil, refused(endpoint.Name, err)
		}
		s.targets[t.name] = t
	}
	return s, nil
}

func refused(name string, err error) error {
	return fmt.Errorf("webhook: endpoint %.64q: %w", name, err)
}

// Run delivers until ctx ends, and then returns nil. It returns early once an
// endpoint finds the hub or its store closed, or if the Start of one of
// [Config.Endpoints] is not in the hub's log.
func (s *Sender) Run(ctx context.Context) error {
	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	s.mu.Lock()
	if s.fail != nil {
		s.mu.Unlock()
		return invalid.Errorf("the webhook Sender is running already")
	}
	s.ctx, s.fail = running, fail
	for _, t := range s.targets {
		s.start(t, nil)
	}
	s.mu.Unlock()

	<-running.Done()
	s.mu.Lock()
	s.ctx = nil
	s.mu.Unlock()
	s.running.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fail = nil; ctx.Err() != nil {
		return nil
	}
	return context.Cause(running)
}

// Add adds an endpoint, before Run or during it. One with the same name is
// replaced and hands on its progress, which is how to rotate a secret or change a URL.
// After an error nothing has changed.
func (s *Sender) Add(ctx context.Context, endpoint Endpoint) error {
	t, err := s.newTarget(endpoint)
	if err == nil && !endpoint.Start.IsZero() {
		err = s.checkStart(ctx, endpoint.Start)
	}
	if err != nil {
		return refused(endpoint.Name, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.start(t, s.targets[t.name].stop())
	s.targets[t.name] = t
	return nil
}

// checkStart refuses what would otherwise end Run, and with it every other endpoint.
func (s *Sender) checkStart(ctx context.Context, start eventhub.Cursor) error {
	head, err := s.hub.Head(ctx)
	if err != nil {
		return err
	}
	if err = start.Check(head, 0); err != nil {
		return invalid.Errorf("its Start: %w", err)
	}
	return nil
}

// Remove stops an endpoint in every process, and forgets its progress and its dead
// letters. It also takes the name of one that only the store still knows.
func (s *Sender) Remove(ctx context.Context, name string) error {
	s.mu.Lock()
	t := s.targets[name]
	delete(s.targets, name)
	stopped := t.stop()
	s.mu.Unlock()
	if stopped != nil {
		select {
		case <-stopped:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	err := consumer.Remove(ctx, s.hub, ConsumerName(name))
	if t != nil && errors.Is(err, eventhub.ErrNotFound) {
		return nil // it had yet to run
	}
	return err
}

// start runs t, if the Sender runs, once the target that it replaces has stopped.
func (s *Sender) start(t *target, replaced <-chan struct{}) {
	if s.ctx == nil {
		return
	}
	ctx, cancel := context.WithCancel(s.ctx)
	done := make(chan struct{})
	t.cancel, t.done = cancel, done
	s.running.Go(func() {
		defer close(done)
		defer cancel()
		defer t.transport.CloseIdleConnections()
		if replaced != nil {
			<-replaced
		}
		err := consumer.Run(ctx, s.hub, t.consumer)
		s.mu.Lock()
		defer s.mu.Unlock()
		switch {
		case err == nil:
		case !errors.Is(err, consumer.ErrRemoved):
			s.fail(refused(t.name, err))
		case s.targets[t.name] == t:
			delete(s.targets, t.name)
		}
	})
}

// stop ends t, which may be nil or not running, and returns what to wait for, if anything.
func (t *target) stop() <-chan struct{} {
	if t == nil || t.cancel == nil {
		return nil
	}
	t.cancel()
	return t.done
}
