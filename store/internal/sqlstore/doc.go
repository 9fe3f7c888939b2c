// Package sqlstore is the logic that the SQL stores share. It never asks which
// database it is on: whatever differs is a method of [Database] or [Tx], or a
// field of [Dialect].
//
// # Adding a database
//
// A new SQL store is a package beside sqlite and postgres, each of which answers
// this package in its file dialect.go. The new package supplies these things:
//
//  1. A schema with the tables, columns and unique indexes of sqlite/schema1.sql.
//     Every column is a 64-bit integer or text, and text sorts by its bytes. Open
//     brings the schema up to date with [Version] and [Migrate].
//  2. A [Tx], which runs statements. They use ? for arguments and name tables with
//     the prefix eventhub_, so a Tx may rewrite both. They need ON CONFLICT, row
//     values, LIMIT, and a VALUES list whose first column is named column1.
//  3. A [Database], which runs four kinds of transaction and passes hints between
//     processes. Each of its methods says what to do if the database has no use for it.
//  4. A [Dialect], with every field filled in.
//  5. A public Store type that embeds the [*Store] from [New]. Its Close calls
//     [Wake] with [HintEvents], so that a waiting follower finds the store closed.
//  6. An eventhub.Tx that writes within a transaction of the application's, using
//     [StdTx] and [Atomically]. It can append at once ([AppendIn], [InsertEffects],
//     [ExpectEvents]), which locks the log until the application commits. Or it can
//     stage its rows and move them later: see [Database.AfterStaged].
//
// Packages storetest and txtest check the result. Any such store can be the source
// of a [Copy]. To be a destination too, it supplies a [CopyDialect].
//
// # Locks
//
// The table eventhub_log has one row, which every change to the log updates first.
// Its lock makes the order of the seqs that of the commits, so a reader never finds
// a gap that is filled later. A transaction takes its locks in one order: the log,
// leases, the outbox, other rows.
//
// # Files
//
//   - database.go has the contracts above, and store.go the Store that uses them.
//   - log.go reads and locks the row of eventhub_log.
//   - append.go adds events, with the help of repeats.go and sessioncache.go.
//   - read.go reads pages of events, by the plan that readplan.go makes.
//   - blocks.go keeps the summaries that stand in for indexes on name and time.
//   - hints.go wakes those who wait for a change.
//   - sessions.go, prune.go, leases.go, consumers.go, outbox.go, snapshots.go and
//     recordings.go implement the methods that their names suggest.
//   - eventrow.go and effectrow.go convert between values and rows.
//   - row.go, query.go and stdtx.go are helpers for running SQL.
//   - schema.go migrates a database, and copy.go copies one store into another.
package sqlstore
