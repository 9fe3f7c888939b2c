package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// The large log has runs of 1,000 events, 16 at a time, and a rare event in every 100,000.
const (
	runLength = 1000
	rareEvery = 100_000
	rareName  = "invoice.overdue"
)

// scaleTable grows one SQLite log to each size in turn, and measures it there.
func scaleTable(out io.Writer, sizes ...int) error {
	dir, err := os.MkdirTemp("", "eventhub-bench")
	if err != nil {
		return err
	}
	log := &largeLog{path: filepath.Join(dir, sqliteFile)}
	fmt.Fprintln(out, "| Stored events | Work | Time | Most heap |")
	fmt.Fprintln(out, "|--:|---|--:|--:|")
	for _, size := range sizes {
		if err := log.measureAt(context.Background(), out, size); err != nil {
			return errors.Join(err, os.RemoveAll(dir))
		}
	}
	return os.RemoveAll(dir)
}

// largeLog is a SQLite log that is closed and opened again as it grows.
type largeLog struct {
	path string
	// size is the number of events that have been published to it.
	size int
	// store and hub are replaced by each call of open.
	store *sqlite.Store
	hub   *eventhub.Hub
}

// scaleStep is one line of the table.
type scaleStep struct {
	name string
	// events is what the time is divided by. It is 1 for a step that is timed as a whole.
	events int
	run    func() error
}

// measureAt grows the log to size, and prints the lines of the table for that size.
func (l *largeLog) measureAt(ctx context.Context, out io.Writer, size int) error {
	// All but the last tenth is published without timing it.
	lastTenth := size / 10
	if err := l.open(ctx); err != nil {
		return err
	}
	growErr := l.growTo(ctx, size-lastTenth)
	closeErr := l.close(ctx)
	if err := errors.Join(growErr, closeErr); err != nil {
		return err
	}

	for _, step := range l.steps(ctx, size, lastTenth) {
		var r result
		heap, err := peakHeapGrowth(func() error {
			var err error
			r, err = timed(step.events, step.run)
			return err
		})
		if err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
		fmt.Fprintf(out, "| %d | %s | %s | %.1f MiB |\n", size, step.name, formatDuration(r.each), float64(heap)/(1<<20))
	}

	closeErr = l.close(ctx)
	if file, err := os.Stat(l.path); err == nil {
		fmt.Fprintf(out, "| %d | The file has %d bytes per event | | |\n", size, file.Size()/int64(size))
	}
	return closeErr
}

// steps returns what is measured at a size. The steps must run in order, on a closed log that
// lacks its last tenth.
func (l *largeLog) steps(ctx context.Context, size, lastTenth int) []scaleStep {
	const behind = 1000
	return []scaleStep{
		{
			name:   "Open the store",
			events: 1,
			run:    func() error { return l.open(ctx) },
		},
		{
			name:   "Publish then Flush the last tenth, per event",
			events: lastTenth,
			run:    func() error { return l.growTo(ctx, size) },
		},
		{
			name:   "Resume 1,000 events before the head, and catch up",
			events: 1,
			run:    func() error { return l.follow(ctx, eventhub.Filter{}, size-behind, behind) },
		},
		{
			name:   "Follow one run of 1,000 events from the start",
			events: 1,
			run:    func() error { return l.follow(ctx, eventhub.Filter{Session: runAt(size / 2)}, 0, runLength) },
		},
		{
			name:   "Follow a name, one event in 100,000, from the start",
			events: 1,
			run:    func() error { return l.follow(ctx, eventhub.Filter{Names: []string{rareName}}, 0, size/rareEvery) },
		},
	}
}

func (l *largeLog) open(ctx context.Context) error {
	store, err := sqlite.Open(ctx, l.path)
	if err != nil {
		return err
	}
	l.store = store
	l.hub = eventhub.New(eventhub.Config{Store: store})
	return nil
}

func (l *largeLog) close(ctx context.Context) error {
	return errors.Join(l.hub.Close(ctx), l.store.Close())
}

// runAt returns the session of event i. The runs of one wave take turns until all have ended,
// and then the next wave starts.
func runAt(i int) string {
	wave := i / (runLength * sessionCount)
	return fmt.Sprintf("run-%06d", wave*sessionCount+i%sessionCount)
}

// growTo publishes events until the log has size of them, and waits until they are stored.
func (l *largeLog) growTo(ctx context.Context, size int) error {
	for l.size < size {
		event := eventAt(l.size)
		if l.size%rareEvery == rareEvery-1 {
			event = eventhub.Custom{Name: rareName}
		}
		if _, err := l.hub.Publish(ctx, runAt(l.size), event); err != nil {
			return err
		}
		l.size++
	}
	flushErr := l.hub.Flush(ctx)
	return errors.Join(flushErr, expectStored(ctx, l.hub, size))
}

// follow follows the log from afterSeq on, and returns once it has got want events.
func (l *largeLog) follow(ctx context.Context, filter eventhub.Filter, afterSeq, want int) error {
	head, err := l.hub.Head(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	got := 0
	for _, err := range l.hub.Follow(ctx, filter, eventhub.NewCursor(head.Log(), int64(afterSeq))) {
		if err != nil {
			return err
		}
		got++
		if got == want {
			break
		}
	}
	return nil
}
