package conversation

import (
	"context"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/store"
)

// Processor answers one event. When it returns nil, the turn's State, Effects and
// reply are stored in one transaction. Its error or panic stores none of them and fails
// the attempt; see [consumer.Permanent] and [consumer.RetryAfter].
//
// A retry or a crash runs it again, so what must not happen twice belongs in Effects.
//
// ctx ends when the request is cancelled, at the timeout, and when this process stops
// processing; the attempt has then failed. Events that are published with ctx have the
// turn's event as their cause.
type Processor[S any] func(ctx context.Context, turn *Turn[S]) error

// Turn is one attempt at one event. Its methods are safe for concurrent use. A Turn
// that a test makes by itself only collects the reply.
type Turn[S any] struct {
	Key   Key
	Event Event
	// Envelope is the event as the log has it, with its ID, position and actor.
	Envelope eventhub.Envelope
	// Attempt counts from 1. An attempt that a crash cut short is not counted.
	Attempt int

	// CheckpointID is the ID of the event that was processed last, or empty.
	CheckpointID string
	// State is the state that that event left, or the zero S. With the processor's
	// changes it is stored in the next checkpoint, as up to 16 MiB of JSON.
	State S
	// Effects go into the outbox ahead of the reply. Their Session defaults to this
	// turn's, and their CheckpointID to the event's ID.
	Effects []outbox.Draft

	reply reply
}

// Token adds text to the reply and shows it to the connected clients, without waiting
// for them. A character may be split between two calls. After an error, such as a reply
// over [Config.MaxReplySize], the attempt fails whatever the processor returns.
func (t *Turn[S]) Token(text string) error { return t.reply.add(text) }

// SetReply replaces the reply so far, also on the clients' screens.
func (t *Turn[S]) SetReply(text string) error { return t.reply.replace(text) }

// Reply returns the reply so far.
func (t *Turn[S]) Reply() string { return t.reply.current() }

// run calls the processor for an attempt, and returns the new state as JSON. Even after
// a failure, it records in the attempt what the processor has produced.
func (p Processor[S]) run(ctx context.Context, a *attempt) (string, error) {
	turn := &Turn[S]{
		Key:          a.key,
		Event:        a.event,
		Envelope:     a.env,
		Attempt:      a.number,
		CheckpointID: a.checkpoint.ID,
		reply:        reply{maxSize: a.maxReplySize, show: a.show},
	}
	var state string
	processErr := guard.CallApart(func() (err error) {
		state, err = p.callWithState(ctx, turn, a.checkpoint)
		return err
	})

	text, shown, replyErr := turn.reply.close()
	a.replyText = text
	a.replyShown = shown
	a.drafts = turn.Effects
	// The reply's error comes first, since the processor may have ignored or reworded it.
	if replyErr != nil {
		return "", replyErr
	}
	return state, processErr
}

// callWithState calls the processor with the state of a checkpoint, and returns the new
// state as JSON. All of this is users' code, since S may have JSON methods of its own.
func (p Processor[S]) callWithState(ctx context.Context, turn *Turn[S], checkpoint store.Checkpoint) (string, error) {
	state, err := decodeState[S](checkpoint)
	if err != nil {
		return "", consumer.Permanent(err)
	}
	turn.State = state
	if err := p(ctx, turn); err != nil {
		return "", err
	}
	return encodeState(&turn.State)
}
