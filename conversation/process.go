package conversation

import (
	"context"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// errCancelled is the cause with which a cancel ends a processor's context.
var errCancelled = errors.New("conversation: the request was cancelled")

// handleEvent is the consumer's handler, so ctx carries the consumer's lease, and no
// two calls for one session overlap. It makes one attempt at an inbound event, and
// returns nil once the event's outcome is stored.
func (s *Service) handleEvent(ctx context.Context, env eventhub.Envelope) error {
	key, event, err := parseInbound(&env)
	if err != nil {
		return consumer.Permanent(fmt.Errorf("conversation: the event did not come through Submit: %w", err))
	}
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}

	checkpoint, err := retry.Fetch(ctx, s.backend.RetryPolicy(), func() (store.Checkpoint, error) {
		return readCheckpoint(ctx, s.backend, env.Session)
	})
	if err != nil {
		return err
	}
	// The consumer saves its progress later than the checkpoint, so after a crash it
	// repeats events that have their outcome.
	if checkpoint.Processed >= env.Cursor.Seq() {
		return nil
	}

	room := s.rooms.acquire(env.Session)
	defer s.rooms.release(room)
	update, err := s.decideOutcome(ctx, room, &attempt{
		key:          key,
		event:        event,
		env:          env,
		number:       consumer.AttemptOf(ctx),
		checkpoint:   checkpoint,
		maxReplySize: s.config.MaxReplySize,
	})
	if err != nil {
		return err
	}
	if err := s.saveOutcome(ctx, update); err != nil {
		return err
	}
	room.notifyEffectsAdded()
	return nil
}

// parseInbound returns the session key and the Event of an inbound event in the log.
func parseInbound(env *eventhub.Envelope) (Key, Event, error) {
	key, err := ParseKey(env.Session)
	if err != nil {
		return Key{}, Event{}, err
	}
	event, err := eventOf(env)
	return key, event, err
}

// decideOutcome makes an attempt and returns what to store for the event: its reply, its
// cancellation or its final failure. An error means that the event is to be tried again.
func (s *Service) decideOutcome(ctx context.Context, room *room, a *attempt) (store.OutboxUpdate, error) {
	update, err := s.runAttempt(ctx, room, a)
	if err == nil {
		return update, nil
	}
	// After a shutdown or the loss of its lease, the consumer counts no attempt.
	interrupted := ctx.Err() != nil || errors.Is(err, storage.FenceOf(ctx).Lost())
	if interrupted {
		return store.OutboxUpdate{}, err
	}
	if errors.Is(err, errCancelled) {
		return a.cancelledOutcome()
	}
	if delay, again := s.config.Retry.Next(a.number, err); again {
		return store.OutboxUpdate{}, consumer.RetryAfter(delay, err)
	}
	// The event does not become a dead letter, because retrying one would process it
	// after the session's later events.
	guard.WithError(s.backend.Log, err).
		Error("conversation: gave up on an event", "id", a.env.ID, "session", a.env.Session, "attempt", a.number)
	return a.failedOutcome(err)
}

// runAttempt runs the processor and returns what to store for its reply. It returns
// errCancelled if the request is cancelled before the processor starts or while it runs.
func (s *Service) runAttempt(ctx context.Context, room *room, a *attempt) (store.OutboxUpdate, error) {
	requestCtx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)

	// The order of these two steps leaves no gap: the room hears of every cancel from
	// now on, and the log has the earlier ones.
	room.beginRequest(a.event.RequestID, cancel)
	defer room.endRequest()
	if err := s.checkNotCancelled(ctx, a); err != nil {
		return store.OutboxUpdate{}, err
	}

	processorCtx, stop := context.WithTimeout(requestCtx, s.config.Timeout)
	defer stop()
	a.show = func(text string, reset bool) error {
		return s.publishToken(processorCtx, room, token{RequestID: a.event.RequestID, Text: text, Reset: reset})
	}
	state, err := s.process(processorCtx, a)
	if errors.Is(context.Cause(requestCtx), errCancelled) {
		return store.OutboxUpdate{}, errCancelled
	}
	if err != nil {
		return store.OutboxUpdate{}, err
	}
	// A processor that was interrupted and returned nil may have left half a reply.
	if processorCtx.Err() != nil {
		return store.OutboxUpdate{}, context.Cause(processorCtx)
	}

	update, err := a.replyOutcome(state)
	if err != nil {
		return store.OutboxUpdate{}, consumer.Permanent(err)
	}
	return update, nil
}

// checkNotCancelled returns errCancelled if the log has a cancel for the attempt's request.
func (s *Service) checkNotCancelled(ctx context.Context, a *attempt) error {
	cancels := eventhub.Filter{Session: a.env.Session, Names: []string{cancelName}}
	result, err := retry.Fetch(ctx, s.backend.RetryPolicy(), func() (searchResult, error) {
		return s.searchLog(ctx, cancels, a.env.Cursor.Seq(), a.event.RequestID)
	})
	if err != nil {
		return err
	}
	if result.found {
		return errCancelled
	}
	return nil
}

// saveOutcome stores an update under the consumer's lease, which ctx carries. It
// waits out an outage, however long, rather than have the processor run again. For the
// same reason it goes on for a few seconds after ctx has ended.
func (s *Service) saveOutcome(ctx context.Context, update store.OutboxUpdate) error {
	writeCtx, cancel := grace.Extend(ctx)
	defer cancel()
	write := func() error { return s.backend.AddEffects(writeCtx, storage.FenceOf(ctx), update) }
	held := lease.From(ctx)
	if held == nil {
		// The hub's Instrument has replaced the context, and so dropped the lease.
		// The write is then not fenced.
		return s.backend.RetryPolicy().Do(writeCtx, write)
	}
	return s.backend.RetryPolicy().Do(writeCtx, func() error { return held.Write(writeCtx, write) })
}
