// Package store defines the optional storage interfaces, for those who write a
// store of their own. Applications do not need it.
//
// Every store implements the root package's Store, which is the log and all that
// the hub itself needs. Each further interface adds features. A feature that lacks
// one which it needs returns an error that matches [errors.ErrUnsupported].
//
//	Feature               Needs                       Also uses, if present
//	Hub.Prune, Retention  eventhub.Pruner
//	consumer              Leases, Consumers           Notifier
//	webhook               Leases, Consumers           Notifier
//	conversation          Leases, Consumers, Outbox   Notifier
//	outbox                Leases, Outbox              Notifier
//	provider.Recorder     Recordings
//	workflow              Leases, Recordings          Snapshots
//	Hub.PublishTx         eventhub.Tx
//	outbox.AddTx          eventhub.Tx, OutboxTx
//
// The last two rows are not about the store itself, but about the value that it
// makes of a transaction of the application's. Without [Notifier] a feature finds
// changes by polling, and without [Snapshots] a run's state is rebuilt from its
// first event.
//
// Package storetest checks every interface in the table: its Run checks those of
// the store, and its RunTx those of a transaction.
//
// A wrapper around a store keeps these features if it has a method
// Unwrap() eventhub.Store.
//
// # Rules for all interfaces
//
//   - All methods of a store are safe for concurrent use.
//   - A change is durable once its call has returned nil.
//   - A seq is the number of an event in the log, as Cursor.Seq returns it.
//   - Times have whole milliseconds, and come back in UTC.
//   - A limit that is not positive sets none.
//   - ErrNotFound stands for any error that matches eventhub.ErrNotFound.
//   - A parameter named fence is a [Lease] that guards the write.
package store
