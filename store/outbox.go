package store

import (
	"context"
	"time"
)

// EffectStatus is how far an effect has come.
type EffectStatus string

// An effect is open while it is pending or executing, and finished after that.
const (
	EffectPending   EffectStatus = "pending"
	EffectExecuting EffectStatus = "executing"
	EffectCompleted EffectStatus = "completed"
	EffectFailed    EffectStatus = "failed"
)

// Open reports whether the effect is yet to be finished.
func (s EffectStatus) Open() bool { return s == EffectPending || s == EffectExecuting }

// Effect is something to be done in the outside world.
type Effect struct {
	// Number orders effects. The store gives a new effect a higher Number than that
	// of any effect which it has.
	Number int64
	ID     string
	// Session groups the effects that must run in order.
	Session string
	// CheckpointID names the checkpoint that the effect was written with.
	CheckpointID string
	// Type selects the handler that runs the effect.
	Type string
	// Payload is JSON.
	Payload string
	// DedupeKey is unique in the store.
	DedupeKey string
	Created   time.Time
	EffectProgress
}

// EffectProgress is the part of an effect that changes.
type EffectProgress struct {
	Status   EffectStatus
	Attempts int64
	Error    string
	// Updated is when the progress last changed.
	Updated time.Time
	// LastAttempt is zero before the first attempt.
	LastAttempt time.Time
	// Due is the earliest time for the next attempt, or zero for at once.
	Due time.Time
	// Owner is the lease of the runner that is executing the effect, or zero.
	Owner Lease
}

// Checkpoint is what a session's processor left after an event.
type Checkpoint struct {
	Session, ID string
	// State is JSON.
	State string
	// Processed is the seq of that event.
	Processed int64
}

// OutboxUpdate is a checkpoint with the effects that belong to it. It is saved as a
// whole or not at all.
type OutboxUpdate struct {
	// Checkpoint, unless it is zero, replaces the checkpoint of its session. If the
	// stored one has the same or a higher Processed, the whole update is dropped
	// without an error.
	Checkpoint Checkpoint
	// IfLogged also drops the update unless the checkpoint's session still has the
	// event Processed, so that work under way cannot bring a deleted session back.
	IfLogged bool
	// Effects are added in order. One whose DedupeKey the store has already is left out.
	Effects []Effect
}

// EffectQuery selects effects by every field that is set.
type EffectQuery struct {
	ID, Session string
	Status      EffectStatus
	// After leaves out the effects up to and including this Number.
	After int64
	Limit int
}

// ReadyQuery selects the effects that could run now. Such an effect is the first
// open one of its session, is due, has one of Types, and has no Owner with time left.
type ReadyQuery struct {
	Now   time.Time
	Types []string
	// After leaves out the effects up to and including this Number.
	After int64
	Limit int
}

// OutboxHead is where a session's effects stand. Each field is a Number, or zero.
type OutboxHead struct {
	// Open is the first open effect, and Last the last of any status.
	Open, Last int64
}

// Outbox keeps effects and the checkpoints that they were written with. Deleting
// a session from the log removes its effects and its checkpoint; pruning does not.
type Outbox interface {
	// Checkpoint returns the session's checkpoint, or ErrNotFound.
	Checkpoint(ctx context.Context, session string) (Checkpoint, error)
	// AddEffects saves an update.
	AddEffects(ctx context.Context, fence Lease, update OutboxUpdate) error
	// Effects returns effects by rising Number.
	Effects(ctx context.Context, query EffectQuery) ([]Effect, error)
	// ReadyEffects returns effects by rising Number, without their payloads.
	ReadyEffects(ctx context.Context, query ReadyQuery) ([]Effect, error)
	// OutboxHeads returns the heads of those sessions that have effects.
	OutboxHeads(ctx context.Context, sessions []string) (map[string]OutboxHead, error)
	// NewestEffects maps the Number of each of the newest effects to its session.
	// It returns up to limit of them.
	NewestEffects(ctx context.Context, limit int) (map[int64]string, error)
	// UpdateEffect sets an effect's progress. It returns ErrNotFound unless the
	// store has that effect with the Status, Attempts and Owner of from.
	//
	// If from has an Owner other than fence, the effect is being taken over. While
	// that Owner has time left the error is ErrLeaseHeld. Otherwise the store also
	// releases the Owner's lease, so that it cannot be renewed.
	UpdateEffect(ctx context.Context, fence Lease, id string, from, to EffectProgress) error
	// PruneEffects removes up to limit finished effects that were last updated
	// before a time, and returns how many.
	PruneEffects(ctx context.Context, before time.Time, limit int) (int, error)
}

// OutboxTx adds effects within a transaction of the application's. It is implemented
// by a store's eventhub.Tx, not by the store.
type OutboxTx interface {
	// AddEffects adds effects as [OutboxUpdate.Effects] describes. They are seen once
	// the transaction has committed, and never if it rolls back.
	AddEffects(ctx context.Context, effects []Effect) error
}
