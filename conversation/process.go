package conversation

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

var errCancelled = errors.New("conversation: the request was cancelled")

// The payloads of the effects that go to clients.
type (
	messagePayload struct {
		Content   string `json:"content"`
		RequestID string `json:"requestId"`
		IsFinal   bool   `json:"isFinal"`
	}
	errorPayload struct {
		RequestID string `json:"requestId"`
		Retryable bool   `json:"retryable"`
	}
	cancelledPayload struct {
		RequestID string `json:"requestId"`
	}
)

// handle is the consumer's handler. It returns nil once the event has its outcome.
func (s *Service) handle(ctx context.Context, env eventhub.Envelope) error {
	key, keyErr := ParseKey(env.Session)
	event, err := eventOf(&env)
	if err = cmp.Or(keyErr, err); err != nil {
		return consumer.Permanent(fmt.Errorf("conversation: the event did not come through Submit: %w", err))
	}
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	last, err := effects.Fetch(ctx, s.store, func() (store.Checkpoint, error) { return checkpoint(ctx, s.store, env.Session) })
	if err != nil || last.Processed >= env.Cursor.Seq() {
		return err
	}
	room := s.rooms.enter(env.Session)
	defer s.rooms.leave(room)

	a := &attempt{key: key, event: event, env: env, number: consumer.AttemptOf(ctx), last: last, limit: s.config.MaxReplySize}
	update, err := s.try(ctx, room, a)
	if err != nil {
		if ctx.Err() != nil || errors.Is(err, storage.FenceOf(ctx).Lost()) {
			return err // the consumer counts no attempt
		}
		if update, err = s.judge(a, err); err != nil {
			return err
		}
	}
	if err = s.save(ctx, update); err == nil {
		room.announce()
	}
	return err
}

// try runs the processor, unless the request has been cancelled, and returns what to store.
func (s *Service) try(ctx context.Context, room *room, a *attempt) (update store.OutboxUpdate, err error) {
	turn, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	// The room hears of later cancels, and the log has the earlier ones.
	defer room.begin(a.event.RequestID, cancel)()
	cancelled, err := effects.Fetch(ctx, s.store, func() (bool, error) {
		_, found, err := s.find(ctx, room.session, cancelName, a.env.Cursor.Seq(), a.event.RequestID)
		return found, err
	})
	if cancelled {
		err = errCancelled
	}
	if err != nil {
		return update, err
	}

	timed, stop := context.WithTimeout(turn, s.config.Timeout)
	defer stop()
	a.show = func(text string, reset bool) error { return s.show(timed, room, token{a.event.RequestID, text, reset}) }
	state, err := s.process(timed, a)
	if errors.Is(context.Cause(turn), errCancelled) {
		return update, errCancelled
	}
	// A processor that was interrupted and returned nil may have left half a reply.
	if err = cmp.Or(err, context.Cause(timed)); err != nil {
		return update, err
	}
	update, err = a.outcome(state, effects.SendMessage, eventhub.ValueOf(messagePayload{a.content, a.event.RequestID, true}))
	return update, consumer.Permanent(err)
}

// judge returns what to store after a failed attempt, or the error that asks for another.
func (s *Service) judge(a *attempt, cause error) (store.OutboxUpdate, error) {
	a.drafts = nil
	if errors.Is(cause, errCancelled) {
		return a.outcome(a.last.State, effects.SendCancelled, eventhub.ValueOf(cancelledPayload{a.event.RequestID}))
	}
	if delay, again := s.config.Retry.Next(a.number, cause); again {
		return store.OutboxUpdate{}, consumer.RetryAfter(delay, cause)
	}
	// It is no dead letter, since a retry of that would come after the session's later events.
	effects.Failure(s.store.Log, cause).Error("conversation: gave up on an event", "id", a.env.ID, "session", a.env.Session, "attempt", a.number)
	_, retryable := consumer.Retry{}.Next(1, cause)
	return a.outcome(a.last.State, effects.SendError, eventhub.ValueOf(errorPayload{a.event.RequestID, retryable}))
}

// outcome returns the checkpoint, the attempt's effects and, if a client awaits one, a last
// effect of the given kind.
func (a *attempt) outcome(state, kind string, payload eventhub.Value) (update store.OutboxUpdate, err error) {
	id, session := a.env.ID.String(), a.env.Session
	update.Checkpoint, update.IfLogged = store.Checkpoint{Session: session, ID: id, State: cmp.Or(state, "null"), Processed: a.env.Cursor.Seq()}, true
	add := func(e store.Effect, refusal error) {
		update.Effects, err = append(update.Effects, e), cmp.Or(err, refusal)
	}
	for _, d := range a.drafts {
		add(effects.New(cmp.Or(d.Session, session), cmp.Or(d.CheckpointID, id), d.Type, d.Payload))
	}
	if a.event.Kind == UserMessage || a.shown {
		add(effects.New(session, id, kind, payload))
	}
	return update, err
}

// save waits out an outage, however long, rather than have the processor run again.
func (s *Service) save(ctx context.Context, update store.OutboxUpdate) error {
	writes, cancel := grace.Extend(ctx)
	defer cancel()
	fence := storage.FenceOf(ctx)
	return s.store.Insist(writes, func() error {
		for {
			err := s.store.AddEffects(writes, fence, update)
			if !errors.Is(err, store.ErrLeaseLost) {
				return err
			}
			if err = s.store.Leases.RenewLease(writes, fence, s.config.LeaseTTL); err != nil {
				return err
			}
		}
	})
}
