package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

func logRows() []row {
	return []row{
		{
			name:        "Publish then Flush, fsynced",
			ours:        onSQLite(hubAppend),
			peer:        onJetStream(false, jetStreamAppend),
			peerName:    "JetStream, async, no fsync",
			n:           300_000,
			targetSpeed: 1.2,
		},
		{
			name:        "Commit from 64 goroutines",
			ours:        onSQLite(hubCommit),
			peer:        onJetStream(true, jetStreamCommit),
			peerName:    "JetStream, SyncAlways",
			n:           64_000,
			peerN:       6400,
			targetSpeed: 8,
		},
		{
			name:        "History, decoded",
			ours:        onSQLite(hubHistory),
			peer:        onJetStream(false, jetStreamHistory),
			peerName:    "JetStream ordered consumer",
			n:           300_000,
			targetSpeed: 1,
		},
	}
}

// hubWork is a [side] that is given its hub, so that it can run on any store.
type hubWork func(ctx context.Context, hub *eventhub.Hub, n int) (result, error)

// sqliteFile is the name of the database in the directory of a side.
const sqliteFile = "events.db"

// onSQLite gives work a hub on a new SQLite file, and closes both afterwards.
func onSQLite(work hubWork) side {
	return func(dir string, n int) (result, error) {
		ctx := context.Background()
		store, err := sqlite.Open(ctx, filepath.Join(dir, sqliteFile))
		if err != nil {
			return result{}, err
		}
		hub := eventhub.New(eventhub.Config{Store: store})
		r, err := work(ctx, hub, n)
		return r, errors.Join(err, hub.Close(ctx), store.Close())
	}
}

// expectStored returns an error unless the log has exactly n events.
func expectStored(ctx context.Context, hub *eventhub.Hub, n int) error {
	head, err := hub.Head(ctx)
	if err != nil {
		return err
	}
	if head.Seq() != int64(n) {
		return fmt.Errorf("stored %d of %d events", head.Seq(), n)
	}
	return nil
}

// hubAppend times publishing from one goroutine, with a single Flush at the end.
func hubAppend(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	r, err := timed(n, func() error { return publishAll(ctx, hub, n) })
	return r, errors.Join(err, expectStored(ctx, hub, n))
}

// hubCommit times concurrent commits, each of which waits for the disk.
func hubCommit(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	r, err := timedConcurrently(n, func(i int) error {
		_, err := hub.Commit(ctx, sessionAt(i), eventAt(i))
		return err
	})
	return r, errors.Join(err, expectStored(ctx, hub, n))
}

// hubHistory reads a log of n events twice: once for the time, and once for the memory.
func hubHistory(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	if err := publishAll(ctx, hub, n); err != nil {
		return result{}, err
	}
	read := func(visit func(seen int)) error {
		seen := 0
		for _, err := range hub.History(ctx, eventhub.Filter{}, eventhub.Cursor{}) {
			if err != nil {
				return err
			}
			seen++
			visit(seen)
		}
		return expectCount(seen, n)
	}
	r, timeErr := timed(n, func() error { return read(func(int) {}) })

	heap := newHeapWatch(n)
	heapErr := read(heap.visit)
	r.note = fmt.Sprintf("holds at most %d KiB", heap.peakKiB())
	return r, errors.Join(timeErr, heapErr)
}
