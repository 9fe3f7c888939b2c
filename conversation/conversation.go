// Package conversation serves chats: events in, effects out through an outbox, over
// WebSocket.
//
//	client ── message ──▶ log ──▶ Processor ── tokens ──▶ client
//	                                  └─ checkpoint and reply, in one transaction
//	                                         └─▶ outbox ── final ──▶ client ── ack
//
// An event is stored before it is accepted. Each session's events are processed in
// order. However often a crash or a retry runs the [Processor], one outcome of each
// event is stored. The outcome is sent, always with the same ID, until a client of the
// session acknowledges it. Tokens are only a preview.
//
// Any number of processes may run a [Service] on one store. One of them runs the
// processors, and another takes over when it dies. All of them accept messages and
// deliver replies.
package conversation

import (
	"context"
	"crypto/rand"
	"math"
	"sync"
	"sync/atomic"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// consumerName is the name under which the progress of processing is stored.
const consumerName = "conversation"

// Service processes the conversations of one store, and is their WebSocket handler.
type Service struct {
	// A message passes through these files:
	//
	//  1. handler.go accepts a connection (connection.go), and receive.go reads its frames.
	//  2. inbound.go commits the message to the log.
	//  3. process.go is the consumer of those events, on the one node that has the lease.
	//     It calls the processor (turn.go), and saves the checkpoint and the outcome
	//     (attempt.go) in one transaction.
	//  4. Meanwhile the tokens go through the session's room (room.go) to its connections
	//     (send.go). relay.go carries tokens and cancels between nodes.
	//  5. delivery.go reads the outcome from the outbox, and ack.go sends it until it is
	//     acknowledged. watch.go wakes the deliveries when the outbox changes.
	//
	// Nodes share nothing but the store. What a Service holds in memory can be lost
	// without losing a message or an outcome.

	// These fields never change.
	backend effects.Backend
	config  Config
	// process is the Processor without its type parameter. It returns the new state as JSON.
	process func(context.Context, *attempt) (state string, err error)
	// nodeID tells the tokens that this Service has stored from those of other nodes.
	nodeID string

	slots   chan struct{} // holds a value for each event that is being processed
	logID   atomic.Uint64 // the log's ID, or zero until it has been read
	started atomic.Bool   // Run has been called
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
	backend, err := effects.Open(hub)
	if err != nil {
		return nil, err
	}
	if _, err := storage.As[store.Consumers](hub.Store()); err != nil {
		return nil, err
	}
	config.setDefaults()
	return &Service{
		backend: backend,
		config:  config,
		process: process.run,
		nodeID:  rand.Text(),
		slots:   make(chan struct{}, config.Concurrency),
	}, nil
}

// Run processes events and delivers effects until ctx ends. Then it closes the
// connections, waits for the processors and returns nil; what they had not finished is
// processed again by the next Run on the store.
//
// It outlasts a store that fails, and logs the failures with the hub's logger. It
// returns early for a hub or store that has closed. A Service runs once.
func (s *Service) Run(ctx context.Context) error {
	alreadyStarted := s.started.Swap(true)
	if alreadyStarted {
		return invalid.Errorf("conversation: Run was called before; make another Service")
	}
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)

	// The relay follows the log from here. The head is read before any event is
	// processed, so a cancel is either in the log when an attempt begins, or is relayed.
	head, err := retry.Fetch(ctx, s.backend.RetryPolicy(), func() (eventhub.Cursor, error) {
		return s.backend.Hub.Head(ctx)
	})
	if err != nil {
		stop(err) // the shutdown below still has connections to close
	}

	// The first loop to return stops the others.
	var loops sync.WaitGroup
	loops.Go(func() { stop(s.relay(running, head)) })
	loops.Go(func() { stop(s.watchOutbox(running)) })
	loops.Go(func() { stop(s.consume(running)) })
	if len(s.config.Effects.Handlers) > 0 {
		loops.Go(func() { stop(outbox.Run(running, s.backend.Hub, s.config.Effects)) })
	}

	<-running.Done()
	s.rooms.close()
	loops.Wait()
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(running)
}

// consume hands the inbound events to handleEvent whenever this node has the lease.
func (s *Service) consume(ctx context.Context) error {
	return consumer.Run(ctx, s.backend.Hub, consumer.Config{
		Name:    consumerName,
		Filter:  eventhub.Filter{Names: []string{inboundPattern}},
		Handler: s.handleEvent,
		// With one worker a consumer keeps the order of the whole log, and a session that
		// waits for a retry would hold up the others. So it gets at least two, and s.slots
		// enforces Config.Concurrency even when that is 1.
		Concurrency: max(s.config.Concurrency, 2),
		// The checkpoints catch an event that comes again, so the consumer need never
		// wait for its own progress to be saved.
		MaxUnsaved: math.MaxInt,
		// It is handleEvent that decides when to give up.
		Retry:        consumer.Retry{Attempts: math.MaxInt},
		LeaseTTL:     s.config.LeaseTTL,
		PollInterval: s.config.PollInterval,
	})
}
