package effects

import (
	"context"
	"errors"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// DefaultPoll is how often to look for effects of which the store gave no hint.
const DefaultPoll = 500 * time.Millisecond

// pauseFactor is how many times as long as a check took [Backend.Watch] pauses after
// it. A flood of hints thus keeps the store busy for about a fifth of the time.
const pauseFactor = 4

// Check reads the outbox for [Backend.Watch], and returns the time that it spent in
// the store. The argument is true for the first check and for each poll, and false
// after a hint or a wake-up.
type Check func(polled bool) (spent time.Duration, err error)

// Watch calls check at once, and then after each hint from the store, each value on
// wakeUp, and each poll interval. All calls are on the caller's goroutine.
//
// Its error is never nil: it returns when ctx ends, check fails, or a poll finds that
// the hub or its store has closed.
func (b Backend) Watch(ctx context.Context, interval time.Duration, wakeUp <-chan struct{}, check Check) error {
	var poll wake.Alarm
	poll.Set(interval)
	defer poll.Stop()

	polled := true
	for {
		// The channel is taken before the check, so a change during the check is not missed.
		hint := storage.Changed(b.Hub.Store(), store.TopicEffects)
		spent, err := check(polled)
		if err != nil {
			return err
		}
		if err := backoff.Sleep(ctx, min(pauseFactor*spent, interval)); err != nil {
			return err
		}

		polled = false
		select {
		case <-hint:
		case <-wakeUp:
		case <-poll.Rung():
			poll.Set(interval)
			polled = true
			// A check need not touch the hub or the store, and so may never see them close.
			if _, err := b.Hub.Head(ctx); errors.Is(err, eventhub.ErrClosed) {
				return err
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
