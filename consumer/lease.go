package consumer

// This file is the life of a consumer's lease, in order. The lease lets only one of
// the processes that run a name do the work.
//
//  1. Waiting (runner.run). Every process asks for the lease again and again, about
//     once in each PollInterval. The store grants it when the holder has released it,
//     or has not renewed it for LeaseTTL.
//  2. Taking over (runner.acquireAndWork). The new holder loads the saved progress
//     and goes on from there. Nothing else passes between the processes, so events
//     that the old holder handled and did not save are handled again.
//  3. Holding (runner.work). lease.Held renews the lease in the background, three
//     times in each LeaseTTL. Saves, and commits with a handler's context, are fenced:
//     they carry the lease, and the store refuses them unless it is still current. So
//     an old holder cannot overwrite its successor, even before it knows of one.
//  4. Losing it (runner.work). The old holder learns of the loss when the store
//     refuses a renewal. It cancels the handlers' contexts, waits for the handlers,
//     drops its unsaved progress and goes back to step 1.
//  5. Taking it by force (withForcedLease). Rewind, Resume and Remove take the lease
//     without waiting, change what is stored, and release it. For the holder that is
//     step 4.

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

const (
	// firstLeaseDelay is the wait before the second try for a lease. It doubles with
	// each try, up to PollInterval or maxForceDelay.
	firstLeaseDelay = 10 * time.Millisecond
	// maxForceDelay is the longest wait between two tries to change a consumer by force.
	maxForceDelay = time.Second
)

func leaseName(consumer string) string { return "consumer/" + consumer }

// runner is one call of [Run], which may hold the lease many times or never.
type runner struct {
	stores
	config Config
	logger *slog.Logger

	// existed says that the runner has seen the consumer in the store. If it is missing
	// after that, it has been removed and must not be created again. Only the
	// goroutine of Run uses this field.
	existed bool
}

// run competes for the lease, and works whenever it has it. It returns nil once ctx
// ends, or an error that no further try would cure.
func (r *runner) run(ctx context.Context) error {
	waits := 0 // in a row, for the backoff
	for {
		changed := r.nextChange() // before the try, so that a change during it is not missed
		err := r.acquireAndWork(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, eventhub.ErrClosed), errors.Is(err, eventhub.ErrInvalid), errors.Is(err, ErrRemoved):
			return err
		case errors.Is(err, store.ErrLeaseLost):
			r.logger.WarnContext(ctx, "consumer: lost its lease")
			waits = 0 // a lease that was taken by force is soon free again
		case errors.Is(err, store.ErrLeaseHeld), errors.Is(err, errPaused):
			// These are the normal reasons to stand by.
		default:
			r.logger.ErrorContext(ctx, "consumer: cannot start", "error", err)
		}

		waits++
		select {
		case <-changed:
			waits = 0
		case <-time.After(backoff.Delay(waits, firstLeaseDelay, r.config.PollInterval)):
		case <-ctx.Done():
			return nil
		}
	}
}

// acquireAndWork tries once to take the lease, and then works for as long as it has
// it. It returns why it could not start, or why it stopped.
func (r *runner) acquireAndWork(ctx context.Context) error {
	// This first load keeps a paused consumer from taking the lease, and lets a process
	// that stands by notice that the consumer was removed.
	if _, _, err := r.loadStartingPoint(ctx); err != nil {
		return err
	}
	held, err := lease.Acquire(ctx, r.leases, leaseName(r.config.Name), r.config.LeaseTTL)
	if err != nil {
		return err
	}
	defer held.Release()

	// The old holder could save until the lease changed hands, so only progress that is
	// loaded under the lease is sure to be the latest.
	saved, head, err := r.loadStartingPoint(ctx)
	if err != nil {
		return err
	}
	if !r.existed {
		// Saving a new consumer at once fixes its start, and keeps retention from
		// pruning the events after that.
		if err := r.consumers.SaveConsumer(ctx, held.Lease, saved.asUpdate(r.config.Name)); err != nil {
			return err
		}
		r.existed = true
	}
	return r.work(ctx, held, saved, head)
}

// loadStartingPoint returns the progress to go on from, and the head of the log. For
// a consumer that has never run, the progress is at Config.Start. It returns
// errPaused or [ErrRemoved] for a consumer that must not run.
func (r *runner) loadStartingPoint(ctx context.Context) (progress, eventhub.Cursor, error) {
	head, err := r.hub.Head(ctx)
	if err != nil {
		return progress{}, head, err
	}
	saved, err := r.loadProgress(ctx, r.config.Name)
	switch {
	case errors.Is(err, eventhub.ErrNotFound) && r.existed:
		return progress{}, head, fmt.Errorf("%w: %q", ErrRemoved, r.config.Name)
	case errors.Is(err, eventhub.ErrNotFound):
		if err := r.config.Start.Check(head, 0); err != nil {
			return progress{}, head, invalid.Errorf("the consumer's Start: %w", err)
		}
		return progress{Read: r.config.Start.Seq()}, head, nil
	case err != nil:
		return progress{}, head, err
	}
	r.existed = true
	if saved.Paused != "" {
		return progress{}, head, errPaused
	}
	return saved, head, nil
}

// work runs a [pipeline] under the lease until ctx ends, the lease is lost, the hub
// closes or a handler pauses the consumer. It returns which of those it was, once all
// of the pipeline's goroutines have ended.
//
// The lease is known to be lost when a renewal is refused. Besides the renewals in
// the background, the pipeline renews at once whenever it has a reason for doubt:
//   - before a job, if the lease's time is up by this process's clock (worker.prepare);
//   - when a handler fails because the fence refused its commit (worker.wasInterrupted);
//   - when the fence refuses a save (saver.save);
//   - when the store hints that a lease was taken by force (saver.step).
//
// If the time was merely up and nobody has taken the lease, the renewal succeeds and
// the work goes on.
func (r *runner) work(ctx context.Context, held *lease.Held, saved progress, head eventhub.Cursor) error {
	// From here on a refused renewal ends ctx, and with it the handlers' contexts.
	ctx, end := held.Bind(ctx)
	defer end(nil)
	p := newPipeline(r, held, end, saved, head.Log())

	var working sync.WaitGroup
	working.Go(func() { logReader{p}.run(ctx) })
	fenced := held.Fence(ctx)
	for range r.config.Concurrency {
		worker{p}.start(fenced, &working)
	}
	stopSaver := startSaver(ctx, p)

	<-ctx.Done()
	p.scheduler.stop()
	working.Wait()

	// After a loss the fence refuses the last save. That is no failure: the new holder
	// handles those events again.
	err := stopSaver()
	if err != nil && !errors.Is(err, store.ErrLeaseLost) {
		r.logger.ErrorContext(context.WithoutCancel(ctx),
			"consumer: stopped with progress unsaved, so some events will come again", "error", err)
	}
	return context.Cause(ctx)
}

// withForcedLease calls change while it holds the consumer's lease, which it takes
// from whoever has it. From that moment the old holder's saves are refused, so they
// cannot undo the change. Afterwards the lease is free, and the runner that gets it
// loads the changed progress.
//
// If another forced change takes the lease in turn and the fence refuses this one,
// change is called again under a new lease.
func (s stores) withForcedLease(ctx context.Context, name string, change func(fence store.Lease) error) error {
	const force = true
	for tries := 1; ; tries++ {
		fence, err := s.leases.AcquireLease(ctx, leaseName(name), lease.DefaultTTL, force)
		if err != nil {
			return err
		}
		changeErr := change(fence)
		if !errors.Is(changeErr, store.ErrLeaseLost) {
			releaseErr := s.releaseForcedLease(ctx, fence)
			if changeErr != nil {
				return changeErr
			}
			return releaseErr
		}
		if err := backoff.Sleep(ctx, backoff.Delay(tries, firstLeaseDelay, maxForceDelay)); err != nil {
			return err
		}
	}
}

// releaseForcedLease frees the lease even if ctx has ended. Otherwise the consumer
// would stand still until the lease ran out.
func (s stores) releaseForcedLease(ctx context.Context, fence store.Lease) error {
	ctx, cancel := grace.Detach(ctx)
	defer cancel()
	return s.leases.ReleaseLease(ctx, fence)
}
