package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"sync/atomic"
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
func scaleTable(out io.Writer, sizes ...int) (err error) {
	dir, err := os.MkdirTemp("", "eventhub-bench")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	log := &largeLog{path: filepath.Join(dir, "events.db")}
	fmt.Fprintln(out, "| Stored events | Work | Time | Most heap |\n|--:|---|--:|--:|")
	for _, size := range sizes {
		if err = log.measureAt(context.Background(), out, size); err != nil {
			return err
		}
	}
	return nil
}

type largeLog struct {
	path  string
	size  int
	store *sqlite.Store
	hub   *eventhub.Hub
}

func (l *largeLog) measureAt(ctx context.Context, out io.Writer, size int) error {
	last := size / 10
	if err := l.open(ctx); err != nil {
		return err
	}
	if err := errors.Join(l.grow(ctx, size-last), l.close(ctx)); err != nil {
		return err
	}
	const behind = 1000
	for _, work := range []struct {
		name string
		per  int
		do   func() error
	}{
		{"Open the store", 1, func() error { return l.open(ctx) }},
		{"Publish then Flush the last tenth, per event", last, func() error { return l.grow(ctx, size) }},
		{"Resume 1,000 events before the head, and catch up", 1, func() error { return l.follow(ctx, eventhub.Filter{}, size-behind, behind) }},
		{"Follow one run of 1,000 events from the start", 1, func() error { return l.follow(ctx, eventhub.Filter{Session: runAt(size / 2)}, 0, runLength) }},
		{"Follow a name, one event in 100,000, from the start", 1, func() error { return l.follow(ctx, eventhub.Filter{Names: []string{rareName}}, 0, size/rareEvery) }},
	} {
		var r result
		most, err := mostHeap(func() (err error) {
			r, err = timed(work.per, work.do)
			return err
		})
		if err != nil {
			return fmt.Errorf("%s: %w", work.name, err)
		}
		fmt.Fprintf(out, "| %d | %s | %s | %.1f MiB |\n", size, work.name, brief(r.each), float64(most)/(1<<20))
	}
	err := l.close(ctx)
	if file, statErr := os.Stat(l.path); statErr == nil {
		fmt.Fprintf(out, "| %d | The file has %d bytes per event | | |\n", size, file.Size()/int64(size))
	}
	return err
}

func (l *largeLog) open(ctx context.Context) (err error) {
	if l.store, err = sqlite.Open(ctx, l.path); err == nil {
		l.hub = eventhub.New(eventhub.Config{Store: l.store})
	}
	return err
}

func (l *largeLog) close(ctx context.Context) error {
	return errors.Join(l.hub.Close(ctx), l.store.Close())
}

func runAt(i int) string {
	return fmt.Sprintf("run-%06d", i/(runLength*len(sessions))*len(sessions)+i%len(sessions))
}

func (l *largeLog) grow(ctx context.Context, size int) error {
	for ; l.size < size; l.size++ {
		event := eventAt(l.size)
		if l.size%rareEvery == rareEvery-1 {
			event = eventhub.Custom{Name: rareName}
		}
		if _, err := l.hub.Publish(ctx, runAt(l.size), event); err != nil {
			return err
		}
	}
	return errors.Join(l.hub.Flush(ctx), expectStored(ctx, l.hub, size))
}

// follow returns once it has got that many events after a seq.
func (l *largeLog) follow(ctx context.Context, filter eventhub.Filter, after, want int) error {
	head, err := l.hub.Head(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for _, err := range l.hub.Follow(ctx, filter, eventhub.NewCursor(head.Log(), int64(after))) {
		if want--; want == 0 || err != nil {
			return err
		}
	}
	return nil
}

// mostHeap samples how far the heap grows during work, garbage included.
func mostHeap(work func() error) (int64, error) {
	debug.FreeOSMemory()
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	var most atomic.Int64
	before, done := heap(), make(chan struct{})
	go func() {
		for tick := time.Tick(50 * time.Millisecond); ; {
			select {
			case <-tick:
				most.Store(max(most.Load(), heap()))
			case <-done:
				return
			}
		}
	}()
	err := work()
	done <- struct{}{}
	return max(most.Load(), heap()) - before, err
}
