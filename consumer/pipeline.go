package consumer

import (
	"context"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/serving/follow"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// pipeline is the work that a runner does during one holding of the lease (lease.go).
// The next holding gets a new pipeline, which knows only what this one saved.
//
//	log ──> logReader ──> scheduler <──> workers ──> Config.Handler
//	                          └──> saver ──> store
//
// Its parts are these:
//   - One logReader (reader.go) follows the log and gives the events to the scheduler.
//   - The scheduler (scheduler.go) sorts them into lanes (lane.go), bounds the memory
//     that they hold (buffer.go), and keeps what has yet to be saved (unsaved.go).
//   - Config.Concurrency workers (worker.go) get jobs from the scheduler, call the
//     handler, and report each outcome.
//   - One saver (saver.go) writes the progress to the store, and fetches the dead
//     letters that are marked for retry.
//
// The reader, each worker and the saver have a goroutine each, and share this struct.
// Its fields never change. All the state that they share and change is in the scheduler.
type pipeline struct {
	*runner
	scheduler *scheduler

	held *lease.Held
	// end stops the whole pipeline. The first cause is what runner.work returns.
	end context.CancelCauseFunc
	// storeRetry waits out failures of the store. Failures of the handler follow
	// Config.Retry instead.
	storeRetry retry.Policy

	eventLog follow.Log
	logID    uint64 // turns a stored seq back into a cursor
}

// newPipeline returns a pipeline that goes on from saved. It starts no goroutine.
func newPipeline(r *runner, held *lease.Held, end context.CancelCauseFunc, saved progress, logID uint64) *pipeline {
	storeRetry := retry.Policy{
		Permanent: retry.OneOf(eventhub.ErrClosed, store.ErrLeaseLost),
		Report: func(ctx context.Context, failed retry.Failure) {
			r.logger.ErrorContext(ctx, "consumer: the store failed", "error", failed.Err)
		},
	}
	reportPruned := func(ctx context.Context, err error) {
		r.logger.ErrorContext(ctx,
			"consumer: events were pruned before it had read them; going on with the oldest", "error", err)
	}
	return &pipeline{
		runner:     r,
		scheduler:  newScheduler(&r.config, saved, end),
		held:       held,
		end:        end,
		storeRetry: storeRetry,
		eventLog:   follow.Log{Hub: r.hub, Retry: storeRetry, OnPruned: reportPruned},
		logID:      logID,
	}
}

// awaitStoreRetry takes the number of the store's failures in a row and the last error.
// It logs the error and waits until the next try is due. If the error is permanent or
// ctx has ended, it ends the pipeline instead and returns false.
func (p *pipeline) awaitStoreRetry(ctx context.Context, failures int, err error) bool {
	if final := p.storeRetry.Wait(ctx, failures, err); final != nil {
		p.end(final)
		return false
	}
	return true
}

// cursorAt returns the cursor from which the events after seq are read. For seq 0 that
// is the zero Cursor, which stands for the oldest event whatever has been pruned.
func (p *pipeline) cursorAt(seq int64) eventhub.Cursor {
	if seq == 0 {
		return eventhub.Cursor{}
	}
	return eventhub.NewCursor(p.logID, seq)
}
