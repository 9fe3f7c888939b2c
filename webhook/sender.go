package webhook

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Sender delivers to endpoints that may come and go. It stores their progress but
// not the endpoints themselves, so add them again after a restart. Its methods are
// safe for concurrent use.
type Sender struct {
	// Each endpoint becomes a target (target.go). While Run runs, each target has a
	// goroutine that runs its consumer, whose handler is target.deliver (deliver.go).
	// A target that replaces another starts its consumer only once the other's has ended.

	hub    *eventhub.Hub
	config Config
	allow  allowList

	// running counts the goroutines of the targets. It is added to only under the lock
	// and while runCtx is set, so never once Run waits for it.
	running sync.WaitGroup

	// mu guards the fields below, and each target's cancel and done.
	mu      sync.Mutex
	targets map[string]*target // by the endpoint's name
	// runCtx is what the targets run under. It is nil when none may be started: outside
	// Run, and while Run waits for them to end.
	runCtx context.Context
	// failRun ends Run with an error. It is set for the whole of a Run, and only then.
	failRun context.CancelCauseFunc
}

// New checks config and returns a Sender that is yet to be run.
func New(hub *eventhub.Hub, config Config) (*Sender, error) {
	if min(config.Timeout, config.MaxRetryAfter) < 0 {
		return nil, invalid.Errorf("the webhook Config has a negative duration")
	}
	config = config.withDefaults()
	allow, err := parseAllowList(config.Allow)
	if err != nil {
		return nil, err
	}
	if err := config.validateShared(); err != nil {
		return nil, err
	}
	if _, err := storage.As[store.Consumers](hub.Store()); err != nil {
		return nil, err
	}

	s := &Sender{hub: hub, config: config, allow: allow, targets: map[string]*target{}}
	// Printing the Sender would show the secrets, because fmt does not call the Format
	// method of a value in an unexported field.
	s.config.Endpoints = nil
	for _, endpoint := range config.Endpoints {
		if s.targets[endpoint.Name] != nil {
			return nil, invalid.Errorf("two webhook endpoints are named %q", endpoint.Name)
		}
		t, err := newTarget(endpoint, &s.config, s.allow)
		if err != nil {
			return nil, endpointError(endpoint.Name, err)
		}
		s.targets[t.name] = t
	}
	return s, nil
}

// Run delivers until ctx ends, and then returns nil. It returns early once an
// endpoint finds the hub or its store closed, or if the Start of one of
// [Config.Endpoints] is not in the hub's log.
func (s *Sender) Run(ctx context.Context) error {
	runCtx, failRun := context.WithCancelCause(ctx)
	defer failRun(nil)
	if err := s.beginRun(runCtx, failRun); err != nil {
		return err
	}
	<-runCtx.Done()
	s.finishRun()
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(runCtx)
}

// beginRun starts all targets, unless another Run is under way.
func (s *Sender) beginRun(runCtx context.Context, failRun context.CancelCauseFunc) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failRun != nil {
		return invalid.Errorf("the webhook Sender is running already")
	}
	s.runCtx = runCtx
	s.failRun = failRun
	for _, t := range s.targets {
		s.start(t, nil)
	}
	return nil
}

// finishRun waits for the targets, whose context has ended, and then lets Run be called again.
func (s *Sender) finishRun() {
	s.mu.Lock()
	s.runCtx = nil
	s.mu.Unlock()

	s.running.Wait() // without the lock, which each target needs in order to end

	s.mu.Lock()
	s.failRun = nil
	s.mu.Unlock()
}

// Add adds an endpoint, before Run or during it. One with the same name is
// replaced and hands on its progress, which is how to rotate a secret or change a URL.
// After an error nothing has changed.
func (s *Sender) Add(ctx context.Context, endpoint Endpoint) error {
	t, err := newTarget(endpoint, &s.config, s.allow)
	if err != nil {
		return endpointError(endpoint.Name, err)
	}
	if err := s.checkStart(ctx, endpoint.Start); err != nil {
		return endpointError(endpoint.Name, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	replaced := s.stop(t.name)
	s.start(t, replaced)
	s.targets[t.name] = t
	return nil
}

// checkStart refuses a Start that is not in the hub's log. The endpoint's consumer
// would refuse it too, but that would end Run, and with it every other endpoint.
func (s *Sender) checkStart(ctx context.Context, start eventhub.Cursor) error {
	if start.IsZero() {
		return nil
	}
	head, err := s.hub.Head(ctx)
	if err != nil {
		return err
	}
	if err := start.Check(head, 0); err != nil {
		return invalid.Errorf("its Start: %w", err)
	}
	return nil
}

// Remove stops an endpoint in every process, and forgets its progress and its dead
// letters. It also accepts the name of an endpoint that only the store still knows.
func (s *Sender) Remove(ctx context.Context, name string) error {
	s.mu.Lock()
	_, wasAdded := s.targets[name]
	stopped := s.stop(name)
	delete(s.targets, name)
	s.mu.Unlock()

	if stopped != nil {
		select {
		case <-stopped:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	err := consumer.Remove(ctx, s.hub, ConsumerName(name))
	if wasAdded && errors.Is(err, eventhub.ErrNotFound) {
		return nil // its consumer had yet to run
	}
	return err
}

// start gives t its goroutine, if the Sender is running. If replaced is not nil, the
// consumer starts once that is closed. The caller holds the lock.
func (s *Sender) start(t *target, replaced <-chan struct{}) {
	if s.runCtx == nil {
		return
	}
	ctx, cancel := context.WithCancel(s.runCtx)
	done := make(chan struct{})
	t.cancel = cancel
	t.done = done
	s.running.Go(func() {
		defer close(done)
		defer cancel()
		defer t.transport.CloseIdleConnections()
		if replaced != nil {
			<-replaced
		}
		err := consumer.Run(ctx, s.hub, t.consumer)
		s.onConsumerEnded(t, err)
	})
}

// onConsumerEnded acts on what a target's consumer has returned.
func (s *Sender) onConsumerEnded(t *target, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case errors.Is(err, consumer.ErrRemoved):
		// It was removed from elsewhere. A target that has replaced it since must stay.
		if s.targets[t.name] == t {
			delete(s.targets, t.name)
		}
	case err != nil:
		s.failRun(endpointError(t.name, err))
	}
}

// stop tells the named target to end, and returns a channel that is closed once it has.
// It returns nil if there is no such target, or it was never started. The caller holds
// the lock.
func (s *Sender) stop(name string) <-chan struct{} {
	t := s.targets[name]
	if t == nil || t.cancel == nil {
		return nil
	}
	t.cancel()
	return t.done
}

// endpointError says which endpoint err is about.
func endpointError(name string, err error) error {
	return fmt.Errorf("webhook: endpoint %.64q: %w", name, err)
}
