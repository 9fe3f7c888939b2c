// Package fanout hands items to many readers, each at its own pace. A hub uses
// one [Bus] for its subscribers, one for its live listeners and one for its
// followers.
//
// # Queues and segments
//
// A [Reader] attaches with a [Route], which selects the items that it wants.
// Readers with the same route share one queue and keep only a position in it, so
// a send costs the same for one of them as for a hundred. A position counts the
// items ever added to the queue. Queues are indexed by session and by tenant, so
// a send never looks at the queue of another session.
//
// A queue is a linked list of segments, which are arrays of slots. Senders append
// to the last segment, and the first is recycled once every reader has passed it.
//
//	head                         tail
//	[0 1 2 3] -> [4 5 6 7] -> [8 9 . .]
//	     ^          ^              ^
//	 reader A   reader B       reader C, which is parked
//
// # Reading: claim and acknowledge
//
// A reader claims an item when it starts work on it, and that moves its position
// past the item. The items that it has not claimed are its backlog. It
// acknowledges all that it has claimed by calling [Reader.Next] again.
//
// Next takes the bus's lock once and returns a batch, which is a slice of one
// segment. The segment is pinned until the reader comes back, so the reader can
// use the slots without the lock. Next claims the first item of the batch, and
// [Reader.Claim] claims each further one with a single compare-and-swap. A reader
// that is [Options.Batched] claims the whole batch in Next instead.
//
// # Freezing
//
// Because Claim takes no lock, holding the lock does not keep a position still.
// Whoever needs it to be still, such as a sender that is about to skip a reader's
// oldest items, first freezes the position by setting a flag in the same atomic
// word. The reader's next Claim fails, and the reader drops the rest of its batch
// and calls Next, which clears the flag. Until then only the holder of the lock
// can move the position. So an item is either claimed or skipped, never both.
//
// # Parking and the leader
//
// A reader with nothing to do parks: it joins its queue's list of parked readers
// and sleeps. A sender wakes only one of them, the leader, which wakes the rest
// once it runs. Otherwise fast readers would have the sender wake each of them
// for every item.
//
// # Full backlogs
//
// Each reader has a limit in bytes and a [Policy]. A send has two steps. First
// it is admitted, which may mean waiting for readers whose policy is [Wait], and
// may fail. Then it is added to every matching queue, which cannot fail, and at
// that point the readers with the other policies skip or are disconnected. So an
// item reaches all of its queues or none.
//
// # Flush and drain
//
// [Bus.Flush] leaves a marker with each reader that has work, at the present end
// of its queue, and waits until all of them have acknowledged that far.
//
// [Bus.Drain] refuses senders other than the readers themselves, and flushes
// until a flush passes in which nothing new was queued. It then closes the bus,
// so that Next returns [ErrClosed], and waits for each [Reader.Release].
//
// # Deadlock avoidance
//
// A reader's handler may send, flush and close, so a reader can come to wait for
// itself, directly or through others. The bus records which reader waits for
// which, and does not start a wait that would complete a cycle. Instead a flush
// leaves that reader out, and a send takes that backlog past its limit.
//
// # Goroutines and the lock
//
// One mutex, the bus's, orders all sends and guards every queue and most of each
// reader. An unexported method needs that lock held unless its comment says
// otherwise, and one that releases it for a while says so.
//
// Each reader has one reading goroutine at a time, which its user provides. The
// only goroutine that the package starts is that of the watchdog's timer.
//
// # Files
//
//	bus.go        Bus
//	send.go       admitting and queueing an item
//	route.go      finding the queues that an item belongs in
//	queue.go      a route's queue, and a reader's place in it
//	segment.go    the storage of a queue
//	reader.go     Reader
//	read.go       Next, More and parking
//	position.go   claiming and freezing
//	limit.go      backlog limits, skipping and disconnecting
//	ending.go     the ways in which a reader ends
//	flush.go      Flush
//	drain.go      Drain and Seal
//	deadlock.go   which reader is calling, and which waits for which
//	stats.go      a reader's counts
//	watchdog.go   finding stuck readers
//	list.go       the lists of parked and busy readers
//	condition.go  waiting for a change under the lock
package fanout
