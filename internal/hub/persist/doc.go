// Package persist is the store subscriber. One goroutine writes whatever has
// queued as one batch, with no timer, and keeps that batch for as long as the
// store fails.
//
// # Published entries and commits
//
// Entries arrive in two ways. A published entry comes through the fan-out bus, and
// nobody waits for it. A [Commit] comes through [Writer.Submit], and its caller is
// told the result. A batch holds published entries first and commits after them,
// and a commit never overtakes what was published before it.
//
// # When the store fails
//
// A batch is written from front to back, in parts. Each part is one call of
// [Log.Append], which stores all of it or none. The first part is the whole batch,
// and usually there is no other. A part that has been stored stays stored, and its
// commits are told so at once, whatever happens to the rest. An attempt that does
// not succeed ends in one of these ways:
//
//   - A transient error, which is any error not named below. The writer reports
//     it, waits, and tries the same part again, with no limit on the attempts. New
//     entries queue behind the batch meanwhile. The failed attempt may have stored
//     the part after all. The store recognizes the repeats, and [Commit.Done] is
//     told that there was a retry.
//   - A refusal, which matches [Log.Refused]. Some entry of the part can never be
//     stored, so the writer halves the part until that entry is alone, and rejects
//     it. The other entries are stored, in parts that double again after each
//     success. Commits that are [Commit.Joined] are never split between parts, so
//     they are stored or rejected together.
//   - A closed store, whose error matches [fanout.ErrClosed]. The whole part is
//     rejected, with no retry and no halving.
//   - A panic or a runtime.Goexit in the store. It counts as a transient error, and
//     a new goroutine goes on with the same batch.
//   - A shutdown: the context given to [Start] has ended. The writer stops. Every
//     commit without a result fails with [fanout.ErrClosed], even one that the last
//     attempt may have stored. The unwritten published entries are dropped, and it
//     is [fanout.Bus.Drain] that reports them.
//
// A rejected commit gets the store's error. A rejected published entry is reported
// to [Log.Failed] and counted as lost, which [Writer.WatchLosses] tells the next flush.
//
// # Files
//
//	writer.go    Writer, and the life of its goroutine
//	commit.go    submitting and withdrawing commits
//	batch.go     the batch, and how it divides into parts
//	gather.go    filling the next batch
//	write.go     writing a batch, and each kind of failure
//	failures.go  telling callers of outages and lost entries
package persist
