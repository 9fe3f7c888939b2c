// Package store names the optional storage interfaces, for those who write a
// store of their own. Applications do not need it.
//
// A store must be an [eventhub.Store], which is the log. Each interface here adds
// a feature, and a feature whose interface is missing returns an error that
// matches [errors.ErrUnsupported]:
//
//	[Leases] and [Consumers]             packages consumer and webhook
//	[Leases], [Consumers] and [Outbox]   package conversation
//	[Leases] and [Snapshots]             package workflow
//	[Recordings]                         package provider
//
// A wrapper around a store keeps these features if it has a method
// Unwrap() eventhub.Store.
//
// Each name is an alias: follow it to the contract, which package storetest checks.
package store

import "github.com/eventhub-go/eventhub/internal/base/storage"

type (
	// Leases gives each piece of work one owner at a time.
	Leases = storage.Leases
	// Lease is one holding of a name, by which writes are fenced.
	Lease = storage.Lease

	// Consumers keeps the progress and the dead letters of consumers.
	Consumers = storage.Consumers
	// Consumer is the progress of a durable reader of the log.
	Consumer = storage.Consumer
	// ConsumerUpdate is progress and dead letters that are saved together.
	ConsumerUpdate = storage.ConsumerUpdate
	// DeadLetter is an event that a consumer gave up on.
	DeadLetter = storage.DeadLetter
	// DeadLetterQuery selects dead letters.
	DeadLetterQuery = storage.DeadLetterQuery

	// Snapshots keeps the states of runs beside the log.
	Snapshots = storage.Snapshots
	// Snapshot is a run's state after one of its events.
	Snapshot = storage.Snapshot

	// Recordings keeps the answers of models.
	Recordings = storage.Recordings
	// Recording is one answer of a model.
	Recording = storage.Recording
	// RecordingKey names a recording.
	RecordingKey = storage.RecordingKey
	// RecordingQuery selects recordings.
	RecordingQuery = storage.RecordingQuery

	// Outbox keeps effects and checkpoints.
	Outbox = storage.Outbox
	// OutboxTx adds effects within a transaction of the application's.
	OutboxTx = storage.OutboxTx
	// OutboxUpdate is a checkpoint and effects that are saved together.
	OutboxUpdate = storage.OutboxUpdate
	// OutboxHead is where a session's effects stand.
	OutboxHead = storage.OutboxHead
	// Checkpoint is what a session's processor left after an event.
	Checkpoint = storage.Checkpoint
	// Effect is something to be done in the outside world.
	Effect = storage.Effect
	// EffectProgress is the part of an effect that changes.
	EffectProgress = storage.EffectProgress
	// EffectStatus is "pending", "executing", "completed" or "failed".
	EffectStatus = storage.EffectStatus
	// EffectQuery selects effects.
	EffectQuery = storage.EffectQuery
	// ReadyQuery selects the effects that could run now.
	ReadyQuery = storage.ReadyQuery

	// Notifier gives hints that spare those who poll the wait.
	Notifier = storage.Notifier
	// Topic is the kind of change that a hint is about.
	Topic = storage.Topic
)

// The topics of a [Notifier].
const (
	TopicConsumers = storage.TopicConsumers
	TopicEffects   = storage.TopicEffects
)

// The errors of [Leases] and of fenced writes. A missing record is [eventhub.ErrNotFound].
var (
	ErrLeaseHeld = storage.ErrLeaseHeld
	ErrLeaseLost = storage.ErrLeaseLost
)
