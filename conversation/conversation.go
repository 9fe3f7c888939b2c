// Package conversation serves chats: events in, effects out through an outbox, over
// WebSocket.
//
//	client ── message ──▶ log ──▶ Processor ── tokens ──▶ client
//	                                  └─ checkpoint and reply, in one transaction
//	                                         └─▶ outbox ── final ──▶ client ── ack
//
// An event is stored before it is accepted. Each session's events are processed in
// order, and however often a crash or a retry runs the [Processor], one outcome of
// each is stored. That is sent, always with the same ID, until a client of the session
// acknowledges it. Tokens are only a preview.
//
// Any number of processes may run a [Service] on one store. One of them processes,
// another takes over when that dies, and all accept messages and deliver replies.
package conversation

import (
	"context"
	"crypto/rand"
	"errors"
	"math"
	"sync"
	"sync/atomic"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// consumerName is what the progress of processing is stored under.
const consumerName = "conversation"

// Service processes the conversations of one store, and is their WebSocket handler.
type Service struct {
	store   effects.Store
	config  Config
	process func(context.Context, *attempt) (state string, err error)
	node    string        // tells this Service's stored tokens from others'
	slots   chan struct{} // holds a value for each processor that runs
	logID   atomic.Uint64
	started atomic.Bool
	rooms   rooms
}

// New returns a service that hands each event to process. Start it with [Service.Run].
// A mistake in config is an error that matches [eventhub.ErrInvalid].
func New[S any](hub *eventhub.Hub, process Processor[S], config Config) (*Service, error) {
	if process == nil {
		return nil, invalid.Errorf("conversation: the processor is nil")
	}
	if err := config.check(); err != nil {
		return nil, err
	}
	box, err := effects.Open(hub)
	if err == nil {
		_, err = storage.As[store.Consumers](hub.Store())
	}
	if err != nil {
		return nil, err
	}
	config.setDefaults()
	return &Service{store: box, config: config, process: process.run, node: rand.Text(), slots: make(chan struct{}, config.Concurrency)}, nil
}

// Run processes events and delivers effects until ctx ends. Then it closes the
// connections, waits for the processors and returns nil; what they had not finished is
// processed again by the next Run on the store.
//
// It outlasts a store that fails, and logs the failures with the hub's logger. It
// returns early for a hub or store that has closed. A Service runs once.
func (s *Service) Run(ctx context.Context) error {
	if s.started.Swap(true) {
		return invalid.Errorf("conversation: Run was called before; make another Service")
	}
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var parts sync.WaitGroup
	start := func(part func(context.Context) error) { parts.Go(func() { stop(part(running)) }) }

	// Read before any event is processed, so that no cancel can slip by.
	head, err := effects.Fetch(ctx, s.store, func() (eventhub.Cursor, error) { return s.store.Hub.Head(ctx) })
	if err != nil {
		stop(err)
	}
	start(func(ctx context.Context) error { return s.relay(ctx, head) })
	start(s.watchOutbox)
	start(s.consume)
	if len(s.config.Effects.Handlers) > 0 {
		start(func(ctx context.Context) error { return outbox.Run(ctx, s.store.Hub, s.config.Effects) })
	}
	<-running.Done()
	s.rooms.close()
	parts.Wait()
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(running)
}

func (s *Service) consume(ctx context.Context) error {
	return consumer.Run(ctx, s.store.Hub, consumer.Config{
		Name: consumerName, Filter: eventhub.Filter{Names: []string{inboundPrefix + "*"}}, Handler: s.handle,
		// With one worker a consumer would keep the order of the whole log.
		Concurrency: max(s.config.Concurrency, 2),
		// The checkpoints catch repeats, and handle decides when to give up.
		MaxUnsaved: math.MaxInt, Retry: consumer.Retry{Attempts: math.MaxInt},
		LeaseTTL: s.config.LeaseTTL, PollInterval: s.config.PollInterval,
	})
}

// checkpoint returns the session's, which is zero before its first.
func checkpoint(ctx context.Context, box effects.Store, session string) (store.Checkpoint, error) {
	last, err := box.Checkpoint(ctx, session)
	if errors.Is(err, eventhub.ErrNotFound) {
		return store.Checkpoint{}, nil
	}
	return last, err
}

// StateOf returns the state in a session's last checkpoint, or the zero S before its first.
func StateOf[S any](ctx context.Context, hub *eventhub.Hub, key Key) (state S, err error) {
	if err = key.check(); err != nil {
		return state, err
	}
	box, err := effects.Open(hub)
	if err != nil {
		return state, err
	}
	last, err := checkpoint(ctx, box, key.String())
	if err != nil {
		return state, err
	}
	return decodeState[S](last)
}
