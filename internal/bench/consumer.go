package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

func consumerRows() []row {
	history := onSQLite(hubHistory)
	return []row{
		{name: "Consumer catching up", ours: onSQLite(catchUp(1)), peer: history, peerName: "History", n: 300_000, targetSpeed: 0.5},
		{name: "Consumer catching up, 4 sessions at once", ours: onSQLite(catchUp(4)), peer: history, peerName: "History", n: 300_000, targetSpeed: 0.5},
		{name: "Consumer catching up, a tenth of the backlog", ours: onSQLite(catchUp(1)), peer: history, peerName: "History", n: 30_000, targetSpeed: 0.5},
		{name: "Consumer, from calling Commit to the handler", ours: onSQLite(commitToHandler), peer: onSQLite(loneCommit), peerName: "Commit, with no consumer", n: 2000, targetSpeed: 0.5},
	}
}

// consume runs a new consumer until its handler has had n events and its progress
// is saved. It tells visit how many it has had, and runs one visit at a time only
// if concurrency is 1.
func consume(ctx context.Context, hub *eventhub.Hub, name string, concurrency, n int, visit func(seen int)) error {
	running, stop := context.WithTimeout(ctx, time.Minute)
	defer stop()
	var seen atomic.Int64
	err := consumer.Run(running, hub, consumer.Config{
		Name: name, Concurrency: concurrency,
		Handler: func(context.Context, eventhub.Envelope) error {
			count := int(seen.Add(1))
			if visit(count); count == n {
				stop()
			}
			return nil
		},
	})
	status, statusErr := consumer.Get(ctx, hub, name)
	if statusErr == nil && concurrency == 1 && status.Lag > 0 {
		statusErr = fmt.Errorf("the consumer stopped %d events behind", status.Lag)
	}
	return errors.Join(err, statusErr, expectAll([]counter{{n: int(seen.Load())}}, n))
}

func catchUp(concurrency int) hubWork {
	return func(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
		if err := publishAll(ctx, hub, n); err != nil {
			return result{}, err
		}
		r, err := timed(n, func() error { return consume(ctx, hub, "timed", concurrency, n, func(int) {}) })
		liveHeap() // empties the pools that publishing filled
		var mu sync.Mutex
		before, most := liveHeap(), int64(0)
		err = errors.Join(err, consume(ctx, hub, "weighed", concurrency, n, func(seen int) {
			if seen%max(n/10, 1) == 0 {
				mu.Lock()
				defer mu.Unlock()
				most = max(most, liveHeap()-before)
			}
		}))
		r.note = fmt.Sprintf("holds at most %d KiB, with %d events behind", most>>10, n)
		return r, err
	}
}

// commitEach commits one event at a time and calls then after each. It returns the
// times from each call of Commit to its return, and to the time that then gives.
func commitEach(ctx context.Context, hub *eventhub.Hub, n int, then func() time.Time) (own, whole []time.Duration, err error) {
	for i := 0; i < n && err == nil; i++ {
		began := time.Now()
		if _, err = hub.Commit(ctx, sessionAt(i), eventAt(i)); err == nil {
			own = append(own, time.Since(began))
			whole = append(whole, then().Sub(began))
		}
	}
	return own, whole, err
}

func loneCommit(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	own, _, err := commitEach(ctx, hub, n, time.Now)
	if err != nil {
		return result{}, err
	}
	return result{each: percentile(own, 0.5)}, nil
}

// commitToHandler commits the next event as soon as the last is handled, so the
// commits compete with the consumer's saves for the disk.
func commitToHandler(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	handled, ended := make(chan time.Time, n), make(chan error, 1)
	go func() {
		defer close(handled)
		ended <- consume(ctx, hub, "prompt", 1, n, func(int) { handled <- time.Now() })
	}()
	own, whole, err := commitEach(ctx, hub, n, func() time.Time { return <-handled })
	if err = errors.Join(err, <-ended); err != nil {
		return result{}, err
	}
	note := fmt.Sprintf("99th percentile %s; Commit itself took %s", brief(percentile(whole, 0.99)), brief(percentile(own, 0.5)))
	return result{each: percentile(whole, 0.5), note: note}, nil
}
