package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

func consumerRows() []row {
	history := onSQLite(hubHistory)
	return []row{
		{
			name:        "Consumer catching up",
			ours:        onSQLite(catchUp(1)),
			peer:        history,
			peerName:    "History",
			n:           300_000,
			targetSpeed: 0.5,
		},
		{
			name:        "Consumer catching up, 4 sessions at once",
			ours:        onSQLite(catchUp(4)),
			peer:        history,
			peerName:    "History",
			n:           300_000,
			targetSpeed: 0.5,
		},
		{
			name:        "Consumer catching up, a tenth of the backlog",
			ours:        onSQLite(catchUp(1)),
			peer:        history,
			peerName:    "History",
			n:           30_000,
			targetSpeed: 0.5,
		},
		{
			name:        "Consumer, from calling Commit to the handler",
			ours:        onSQLite(commitToHandler),
			peer:        onSQLite(loneCommit),
			peerName:    "Commit, with no consumer",
			n:           2000,
			targetSpeed: 0.5,
		},
	}
}

// consume runs a new consumer until its handler has had n events and its progress is
// saved. The handler calls visit with the number of events so far. Those calls may
// overlap unless concurrency is 1.
func consume(ctx context.Context, hub *eventhub.Hub, name string, concurrency, n int, visit func(seen int)) error {
	running, stop := context.WithTimeout(ctx, time.Minute)
	defer stop()
	var seen atomic.Int64
	runErr := consumer.Run(running, hub, consumer.Config{
		Name:        name,
		Concurrency: concurrency,
		Handler: func(context.Context, eventhub.Envelope) error {
			count := int(seen.Add(1))
			visit(count)
			if count == n {
				stop()
			}
			return nil
		},
	})
	status, statusErr := consumer.Get(ctx, hub, name)
	if statusErr == nil && concurrency == 1 && status.Lag > 0 {
		statusErr = fmt.Errorf("the consumer stopped %d events behind", status.Lag)
	}
	return errors.Join(runErr, statusErr, expectCount(int(seen.Load()), n))
}

// catchUp has two consumers work off a backlog of n events, one after the other. The first
// is for the time, and the second for the memory.
func catchUp(concurrency int) hubWork {
	return func(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
		if err := publishAll(ctx, hub, n); err != nil {
			return result{}, err
		}
		r, timeErr := timed(n, func() error {
			return consume(ctx, hub, "timed", concurrency, n, func(int) {})
		})

		heap := newHeapWatch(n)
		heapErr := consume(ctx, hub, "weighed", concurrency, n, heap.visit)
		r.note = fmt.Sprintf("holds at most %d KiB, with %d events behind", heap.peakKiB(), n)
		return r, errors.Join(timeErr, heapErr)
	}
}

// commitTimes has two samples for each event, both counted from the call of Commit.
type commitTimes struct {
	untilReturn  []time.Duration
	untilHandled []time.Duration
}

// commitEach commits one event at a time. After each it calls awaitHandler, which returns
// the time at which the event was handled.
func commitEach(ctx context.Context, hub *eventhub.Hub, n int, awaitHandler func() time.Time) (commitTimes, error) {
	var times commitTimes
	for i := range n {
		began := time.Now()
		if _, err := hub.Commit(ctx, sessionAt(i), eventAt(i)); err != nil {
			return commitTimes{}, err
		}
		times.untilReturn = append(times.untilReturn, time.Since(began))
		handledAt := awaitHandler()
		times.untilHandled = append(times.untilHandled, handledAt.Sub(began))
	}
	return times, nil
}

// loneCommit measures the median time of a Commit when no consumer runs.
func loneCommit(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	times, err := commitEach(ctx, hub, n, time.Now)
	if err != nil {
		return result{}, err
	}
	return result{each: percentile(times.untilReturn, 0.5)}, nil
}

// commitToHandler measures the median time from the call of Commit to the handler. It
// commits the next event as soon as the last is handled, so the commits compete with the
// consumer's saves for the disk.
func commitToHandler(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	handled := make(chan time.Time, n)
	ended := make(chan error, 1)
	go func() {
		defer close(handled) // so that the commits do not wait for a consumer that has failed
		ended <- consume(ctx, hub, "prompt", 1, n, func(int) { handled <- time.Now() })
	}()
	times, commitErr := commitEach(ctx, hub, n, func() time.Time { return <-handled })
	consumeErr := <-ended
	if err := errors.Join(commitErr, consumeErr); err != nil {
		return result{}, err
	}
	note := fmt.Sprintf("99th percentile %s; Commit itself took %s",
		formatDuration(percentile(times.untilHandled, 0.99)), formatDuration(percentile(times.untilReturn, 0.5)))
	return result{each: percentile(times.untilHandled, 0.5), note: note}, nil
}
