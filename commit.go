package eventhub

import (
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/internal/hub/persist"
)

// Commit is [Hub.Publish] for an event that must not be lost. It returns once
// the event is on disk, with its position and cursor, and only then do the
// subscribers get it. Concurrent calls share one write.
//
// While the store fails, Commit waits and the hub retries. An error means one of these:
//   - [ErrNotStored]: the store refused the event. Nobody has it.
//   - The context's cause: ctx ended first. If a write had begun, the event may still
//     be stored and delivered, and the error says so.
//   - [ErrClosed]: the hub or the store has closed. If a write had begun, the log may
//     have the event.
//   - Any error of [Hub.Publish], or [ErrNoStore]: the event never went to the store.
//
// Give the event an [IdempotencyKey], and the call can be repeated after any error
// without storing the event twice.
func (h *Hub) Commit(ctx context.Context, session string, event Event, options ...PublishOption) (Envelope, error) {
	if h.instrument == nil {
		return h.commitOne(ctx, session, event, options)
	}
	ctx, done := h.instrumentPublish(ctx, session, event, asCommit, options)
	env, err := h.commitOne(ctx, session, event, options)
	done(env, err)
	return env, err
}

func (h *Hub) commitOne(ctx context.Context, session string, event Event, options []PublishOption) (Envelope, error) {
	c, err := h.beginCommit(ctx, session, event, options)
	if err != nil {
		return Envelope{}, err
	}
	err = h.submit(ctx, []*commit{c}, []*storeJob{&c.job})
	if err != nil {
		return Envelope{}, err
	}
	return c.result, c.err
}

// CommitAll is [Hub.Commit] for envelopes from [Hub.Prepare] or from a log. It
// stores all of them, with no other event in between, or none. An envelope whose
// ID the log already has is neither stored nor delivered again, so the call is safe
// to repeat. The exception is a repeat whose own write had to be retried: subscribers
// may then get its events a second time, with the same IDs.
func (h *Hub) CommitAll(ctx context.Context, envelopes []Envelope) ([]Envelope, error) {
	if len(envelopes) == 0 {
		return nil, nil
	}
	commits := make([]*commit, 0, len(envelopes))
	jobs := make([]*storeJob, 0, len(envelopes))
	for i, env := range envelopes {
		c, err := h.beginCommit(ctx, env.Session, env.Event, []PublishOption{AsRecorded(env)})
		if err != nil {
			h.abandonCommits(commits)
			return nil, err
		}
		c.job.Joined = i > 0 // the store subscriber never splits joined jobs between writes
		commits = append(commits, c)
		jobs = append(jobs, &c.job)
	}

	err := h.submit(ctx, commits, jobs)
	if err != nil {
		return nil, err
	}
	stored := make([]Envelope, len(commits))
	for i, c := range commits {
		if c.err != nil {
			return nil, c.err
		}
		stored[i] = c.result
	}
	return stored, nil
}

// commit is one event of a Commit or a CommitAll, on its way first to the log and
// then to the subscribers. It takes these steps:
//
//  1. Begin (Hub.beginCommit, on the caller's goroutine). The event is checked, gets
//     its ID and time, and waits until the subscribers have room for it. Nothing is
//     queued yet. From here on the commit is pending, and Close waits for it.
//  2. Submit (Hub.submit). The job joins the store subscriber's queue, behind all
//     events published so far, and the caller waits.
//  3. Write and retry (internal/hub/persist, on the store subscriber's goroutine). The
//     job is appended in a batch with others, and a store keeps all of a batch or
//     none. A failed attempt is reported as a failure of the "store" subscriber,
//     and the same entries are tried again after a growing delay, without limit.
//     Only an error that matches ErrNotStored or ErrClosed ends the retries, or a
//     Close that gives up. For ErrNotStored the batch is split, so that only the
//     call with the refused event fails.
//  4. Detect a repeat (commit.isNewToSubscribers). An attempt that reported failure
//     may have stored the batch all the same, as when a connection drops just after
//     the database has committed. The retry has the same IDs, so the store adds
//     nothing and answers with the events that it has. Such an event is still new
//     to the subscribers, unlike one that an earlier call stored.
//  5. Finish (commit.finish, on the store subscriber's goroutine). The commit is no
//     longer pending, a new event is queued for the subscribers, and the caller wakes.
//
// So these are the outcomes:
//
//	What happens                       The caller gets         The log      Subscribers
//	stored, at once or on a retry      the envelope            has it once  get it once
//	an earlier call stored it          that call's envelope    has it once  nothing more (but see CommitAll)
//	the store refuses it               the store's error       lacks it     nothing
//	ctx ends while waiting for room    "backlog is full"       lacks it     nothing
//	ctx ends otherwise before step 3   "was not stored"        lacks it     nothing
//	ctx ends during step 3             "may still be stored"   as if the caller had waited
//	the store has been closed          ErrClosed               may have it  nothing
//	Close gives up, the write fails    ErrClosed               may have it  nothing
//	Close gives up, the write works    the envelope            has it once  nothing
//
// While the store is failing, the error of a caller that stops waiting for it also
// carries the store's latest error.
//
// A pending commit ends exactly once: in finish, or in Hub.abandonCommits if the job
// was never submitted or has been withdrawn. The caller sets the fields down to
// done before it submits the job, and nobody changes them later. Only finish writes
// result and err, and the caller reads them only once done is closed.
type commit struct {
	draft
	hub           *Hub
	job           storeJob
	repeatsRecent bool // Config.Dedupe gave it the ID of an earlier event
	done          chan struct{}

	result Envelope
	err    error
}

// storeJob is a commit as the store subscriber sees it.
type storeJob = persist.Commit[Entry, Receipt]

// beginCommit checks an event and waits until the subscribers have room for it. The
// caller must pass the commit to submit or to abandonCommits.
func (h *Hub) beginCommit(ctx context.Context, session string, event Event, options []PublishOption) (*commit, error) {
	if err := h.checkStore(); err != nil {
		return nil, err
	}
	c := &commit{hub: h, done: make(chan struct{})}
	if err := h.fillDraft(ctx, &c.draft, session, event, options); err != nil {
		return nil, err
	}
	if ctx.Err() != nil {
		return nil, withdrawnError(ctx)
	}

	c.committed = true
	stamp := func() { h.stamp(&c.record) }
	err := h.bus.BeginSend(ctx, c.address(), &c.record, c.size, stamp)
	if err != nil {
		return nil, err
	}

	// A repeat goes to the store under the first event's ID. The store then
	// returns that event, or stores it now if its own commit failed.
	if c.dedupes {
		c.repeatsRecent = h.resolveRepeat(&c.draft, acceptedOnceStored)
	}
	c.job.Entry = c.entry(ctx)
	c.job.Size = c.size
	c.job.Done = c.finish
	return c, nil
}

// entry returns d as a store takes it, fenced by the lease in ctx if there is one.
func (d *draft) entry(ctx context.Context) Entry {
	return Entry{Envelope: d.envelope(), Key: d.key, Fence: storage.FenceOf(ctx)}
}

// abandonCommits ends pending commits that the store will never see.
func (h *Hub) abandonCommits(commits []*commit) {
	for _, c := range commits {
		h.bus.FinishSend(c.address(), nil, 0)
	}
}

// submit hands jobs, which are those of commits, to the store subscriber and waits.
// An error means that ctx ended first. After nil, each commit has its result or
// its own error.
func (h *Hub) submit(ctx context.Context, commits []*commit, jobs []*storeJob) error {
	if h.instrument == nil {
		h.writer.Submit(jobs...)
		return h.awaitFinished(ctx, commits, jobs)
	}
	began := time.Now()
	h.writer.Submit(jobs...)
	err := h.awaitFinished(ctx, commits, jobs)
	outcome := err
	if err == nil {
		outcome = commits[len(commits)-1].err
	}
	h.instrument.Committed(ctx, time.Since(began), outcome)
	return err
}

// awaitFinished waits for submitted commits. If ctx ends first it withdraws their
// jobs if it still can, and its error says whether the events may be stored.
func (h *Hub) awaitFinished(ctx context.Context, commits []*commit, jobs []*storeJob) error {
	allFinished := commits[len(commits)-1].done // commits are finished in order
	select {
	case <-allFinished:
		return nil
	case <-ctx.Done():
	}

	withdrawn := h.writer.Withdraw(jobs...)
	if withdrawn {
		h.abandonCommits(commits)
		return h.withStoreError(withdrawnError(ctx))
	}
	if wake.IsClosed(allFinished) {
		return nil // the result came just as ctx ended
	}
	// The store subscriber has the jobs in a batch, and will finish them without the caller.
	return h.withStoreError(fmt.Errorf("eventhub: the event may still be stored: %w", context.Cause(ctx)))
}

// withdrawnError is the error of a commit whose context ended before any write.
func withdrawnError(ctx context.Context) error {
	return fmt.Errorf("eventhub: the event was not stored: %w", context.Cause(ctx))
}

// finish takes the store's final answer. It runs on the store subscriber's
// goroutine, so committed events reach the live side in log order, even if their
// callers have stopped waiting. retried says that an attempt at the batch failed.
func (c *commit) finish(receipt Receipt, retried bool, err error) {
	var deliver *record // nil ends the pending send and delivers nothing
	c.err = err
	if err == nil {
		c.result = receipt.Stored(c.job.Entry)
		if c.isNewToSubscribers(receipt, retried) {
			deliver = &c.record
		}
	}
	c.hub.bus.FinishSend(c.address(), deliver, c.size)
	close(c.done)
}

// isNewToSubscribers reports whether the subscribers have yet to get the event,
// which the log now has. It also tells the window of [Config.Dedupe] that the event
// is accepted, so it must be called only once.
func (c *commit) isNewToSubscribers(receipt Receipt, retried bool) bool {
	if c.dedupes {
		// Of the calls that share an ID, the first to succeed delivers the event,
		// whichever of them stored it.
		acceptedBefore, remembered := c.hub.recent.Accept(c.content, c.id)
		if remembered {
			return !acceptedBefore
		}
	}
	if receipt.First == nil {
		return true
	}
	// The store calls it a repeat. If it repeats this commit's own ID, and an attempt
	// failed, that attempt may have stored the event, and then nobody has delivered it.
	// An earlier call with the same ID looks no different, and to deliver twice is
	// better than never.
	maybeStoredByFailedAttempt := retried && receipt.First.ID == c.id && !c.repeatsRecent
	return maybeStoredByFailedAttempt
}

// Prepare returns the envelope that [Hub.Publish] would make, with its ID and
// time, and publishes nothing. Use it with [Hub.CommitAll] to store several events
// at once when some of them name others as their cause.
func (h *Hub) Prepare(
	ctx context.Context, session string, event Event, options ...PublishOption,
) (env Envelope, err error) {
	if h.instrument != nil {
		var done func(Envelope, error)
		ctx, done = h.instrumentPublish(ctx, session, event, asCommit, options)
		defer func() { done(env, err) }()
	}
	var d draft
	err = h.fillAndStamp(ctx, &d, session, event, options)
	if err != nil {
		return Envelope{}, err
	}
	if d.key != "" {
		return Envelope{}, errKeyNeedsCommit
	}
	return d.envelope(), nil
}

// Tx is a transaction of the application's, as the Tx method of a store adapts it.
type Tx interface {
	// Append adds entry to the transaction. After an error the transaction is as it
	// was. Append returns the entry's ID, or the ID of the event that it repeats.
	Append(ctx context.Context, entry Entry) (ID, error)
}

// PublishTx writes the event within a transaction of the application's, so that
// the two commit or roll back together.
//
// The hub cannot see that transaction end, so the event reaches only the log side:
// [Hub.Follow], [Hub.History], SSE and consumers. It may overtake events that
// [Hub.Publish] has yet to store, and [Config.Dedupe] does not apply.
func (h *Hub) PublishTx(
	ctx context.Context, tx Tx, session string, event Event, options ...PublishOption,
) (id ID, err error) {
	if h.instrument != nil {
		var done func(Envelope, error)
		ctx, done = h.instrumentPublish(ctx, session, event, asPublish, options)
		defer func() { done(Envelope{ID: id}, err) }()
	}
	if tx == nil {
		return uuid.Nil, invalid.Briefly("the transaction is nil")
	}
	var d draft
	err = h.fillAndStamp(ctx, &d, session, event, options)
	if err != nil {
		return uuid.Nil, err
	}
	return tx.Append(ctx, d.entry(ctx))
}

// fillAndStamp is fillDraft for an event that gets its ID and time without being
// sent on the bus. It fails once the hub has closed.
func (h *Hub) fillAndStamp(ctx context.Context, d *draft, session string, event Event, options []PublishOption) error {
	if err := h.fillDraft(ctx, d, session, event, options); err != nil {
		return err
	}
	return h.bus.Locked(func() { h.stamp(&d.record) })
}
