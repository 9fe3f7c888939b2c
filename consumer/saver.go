package consumer

import (
	"context"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// Publishers may have to wait for the disk during a save. So after each save the saver
// waits saveGapFactor times as long as the save took, but at most maxSaveGap.
const (
	saveGapFactor = 20
	maxSaveGap    = 50 * time.Millisecond
)

// saver is the goroutine of a [pipeline] that writes the progress to the store. There
// is never more than one save under way, so an older one cannot overwrite a newer.
//
// The saver also fetches the dead letters that are marked for retry. On any other
// goroutine, a fetch could see a letter as still marked while its outcome was being
// saved, and queue it again.
//
// Its own fields belong to its goroutine.
type saver struct {
	*pipeline
	poll    wake.Alarm      // rings when it is time to fetch dead letters
	changed <-chan struct{} // is closed by the store's next hint
}

// startSaver starts the saver's goroutine, which ignores the end of ctx: progress is
// still saved while a handler is slow to notice that end. The function that it returns
// stops the goroutine, saves once more, and returns the error of that last save.
func startSaver(ctx context.Context, p *pipeline) (stop func() error) {
	loopCtx, stopLoop := context.WithCancel(context.WithoutCancel(ctx))
	// Stopping does not cancel a save under way. A server might commit it all the same,
	// after the last save, and so undo that.
	writeCtx, cancelWrites := grace.Extend(loopCtx)

	s := &saver{pipeline: p}
	var running sync.WaitGroup
	running.Go(func() { s.run(loopCtx, writeCtx) })
	return func() error {
		defer cancelWrites()
		stopLoop()
		running.Wait()
		return s.save(writeCtx)
	}
}

// run saves and fetches until ctx ends or the store fails for good. The saves use
// writeCtx.
func (s *saver) run(ctx, writeCtx context.Context) {
	s.poll.Set(s.config.PollInterval)
	defer s.poll.Stop()
	s.changed = s.nextChange()

	failures := 0 // in a row
	err := s.fetchLetters(ctx)
	for ctx.Err() == nil {
		if err == nil {
			failures = 0
		} else {
			failures++
			if !s.awaitStoreRetry(ctx, failures, err) {
				return
			}
			wake.Poke(s.scheduler.saveNeeded) // a save that failed has used up its signal
		}
		err = s.step(ctx, writeCtx)
	}
}

// step waits for the saver's next task, and does it.
func (s *saver) step(ctx, writeCtx context.Context) error {
	select {
	case <-s.scheduler.saveNeeded:
		began := time.Now()
		if err := s.save(writeCtx); err != nil {
			return err
		}
		s.waitBetweenSaves(ctx, time.Since(began))
		return nil

	case <-s.poll.Rung():
		s.poll.Set(s.config.PollInterval)
		return s.fetchLetters(ctx)

	case <-s.changed:
		// The hint does not say whether a lease was taken by force or a letter was marked.
		s.changed = s.nextChange()
		if err := s.held.Renew(ctx); err != nil {
			return err
		}
		return s.fetchLetters(ctx)

	case <-ctx.Done():
		return nil
	}
}

// waitBetweenSaves leaves the disk to publishers for a while, unless there is
// something urgent to do.
func (s *saver) waitBetweenSaves(ctx context.Context, saveTook time.Duration) {
	var gap wake.Alarm
	gap.Set(min(saveGapFactor*saveTook, maxSaveGap))
	defer gap.Stop()
	select {
	case <-gap.Rung():
	case <-s.scheduler.saveUrgent:
	case <-s.changed:
	case <-ctx.Done():
	}
}

// save writes the progress and the changes to dead letters in one fenced write. It
// returns [store.ErrLeaseLost] if somebody has taken the lease.
func (s *saver) save(ctx context.Context) error {
	snap := s.scheduler.snapshot()
	update := snap.progress.asUpdate(s.config.Name)
	update.Dead = snap.dead
	update.Revived = snap.revived
	err := s.held.Write(ctx, func() error {
		return s.consumers.SaveConsumer(ctx, s.held.Lease, update)
	})
	if err != nil {
		return err
	}
	lettersDone := s.scheduler.markSaved(&snap)
	if lettersDone {
		return s.fetchLetters(ctx) // the next page need not wait for a poll
	}
	return nil
}

// fetchLetters gives the scheduler one page of the dead letters that are marked for retry.
func (s *saver) fetchLetters(ctx context.Context) error {
	// Head fails once the hub has closed. A reader that waits for room would not notice
	// that, so this regular call looks out for it.
	if _, err := s.hub.Head(ctx); err != nil {
		return err
	}
	query := store.DeadLetterQuery{Consumer: s.config.Name, Retry: true, Limit: letterPage}
	letters, err := s.consumers.DeadLetters(ctx, query)
	s.scheduler.admitLetters(letters)
	return err
}
