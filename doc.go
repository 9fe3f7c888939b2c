// Package eventhub is an embeddable event hub. An event is published once and
// gets its identity once; everything else is a subscriber, or a reader of the log.
//
//	                 ┌─ observer subscriber ── your callbacks
//	Publish ── Hub ──┼─ broadcast subscriber ─ Live: never waits for the store
//	                 └─ store subscriber ───── the log (memory, SQLite, Postgres)
//	                                             └─ History, Follow, consumers
//
// Each subscriber has its own goroutine and fails alone. The live side
// ([Hub.Subscribe], [Hub.Observe], [Hub.Live]) sees this process's events at once.
// The log side ([Hub.History], [Hub.Follow]) sees every process's events, only
// once they are committed, and is the only side that hands out cursors.
//
// Start with [New]. An [Event] is one of the types of an agent run, or an
// application's own, made with [Define].
//
// # Promises
//
//  1. Identity. An event has one ID, a UUIDv7, and one time. They are the same for
//     every subscriber and on replay.
//  2. Order. A goroutine's events keep their order everywhere. All live
//     subscribers see one order. The log has one order, with no gaps in a session's
//     positions. The two differ only where goroutines race and one of them commits.
//  3. No missed start. A subscription is active when the call that makes it returns.
//  4. Isolation. A subscriber's error, panic or runtime.Goexit is reported with its
//     name and the event; it goes on with the next event and nobody else notices.
//     A slow or stuck one delays no other. A handler may publish, subscribe and
//     close its own subscription.
//  5. Bounded, never silent. A subscriber's backlog is limited in bytes, by default
//     to 128 MiB. Below that Publish does not wait. At the limit its [Policy]
//     applies: skip the oldest and report how many (the default), make publishers
//     wait as long as their context allows (the store's default), or disconnect. A
//     stuck subscriber is named in the log and in [Hub.Stats].
//  6. The store may fail. Its subscriber keeps the events, retries with backoff and
//     catches up without duplicates, while the live side runs on. An event that can
//     never be stored is reported and does not hold up the rest.
//  7. Durability. When [Hub.Commit] or [Hub.Flush] returns nil the events survive
//     power loss. Commit stores first and fans out after; with an [IdempotencyKey],
//     a repeat returns the first envelope. [Hub.Publish] alone promises storage
//     only after a Flush or a Close.
//  8. Drain. [Hub.Close] delivers and stores all that was accepted, or says which
//     subscriber still had how many when its context ended. It leaves no goroutine
//     behind but one stuck in a handler. After it, calls return [ErrClosed].
//  9. Exact resume. Follow yields every stored event after the cursor once, in
//     order, across the change from history to live. A slow follower falls back to
//     the log and costs no memory. A pruned or foreign cursor gives a typed error.
//  10. Limits. An event over 4 MiB ([Config.MaxEventSize]), JSON nested deeper than
//     512, or a name or session with control characters or over 256 bytes is refused
//     at Publish, with the cause.
package eventhub
