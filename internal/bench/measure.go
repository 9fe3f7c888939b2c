package main

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// timed returns how long work takes for each of n events.
func timed(n int, work func() error) (result, error) {
	start := time.Now()
	err := work()
	return result{each: time.Since(start) / time.Duration(n)}, err
}

// callers is the number of goroutines in the rows that commit concurrently.
const callers = 64

// timedConcurrently is [timed] for n calls that are shared among the callers. A goroutine
// stops at its first error.
func timedConcurrently(n int, call func(i int) error) (result, error) {
	return timed(n, func() error {
		var errs [callers]error
		var done sync.WaitGroup
		for g := range callers {
			done.Go(func() {
				for i := g; i < n && errs[g] == nil; i += callers {
					errs[g] = call(i)
				}
			})
		}
		done.Wait()
		return errors.Join(errs[:]...)
	})
}

// percentile sorts samples and returns the one at fraction p.
func percentile(samples []time.Duration, p float64) time.Duration {
	slices.Sort(samples)
	return samples[int(p*float64(len(samples)-1))]
}

// counter counts the events of one subscriber. The padding gives it a cache line to
// itself, so that subscribers do not slow each other down by counting.
type counter struct {
	n int
	_ [120]byte
}

// expectAll returns an error unless each counter has reached exactly want.
func expectAll(counters []counter, want int) error {
	for i := range counters {
		if counters[i].n != want {
			return fmt.Errorf("subscriber %d handled %d of %d events", i, counters[i].n, want)
		}
	}
	return nil
}

// expectCount is [expectAll] for a single count.
func expectCount(got, want int) error {
	return expectAll([]counter{{n: got}}, want)
}

// statsAfterGC returns the statistics of memory without the garbage.
func statsAfterGC() runtime.MemStats {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats
}

// liveHeap returns the bytes of the objects that survive a collection.
func liveHeap() int64 {
	return int64(statsAfterGC().HeapAlloc)
}

// liveMemory is liveHeap with the goroutines' stacks.
func liveMemory() int64 {
	stats := statsAfterGC()
	return int64(stats.HeapAlloc + stats.StackInuse)
}

// heapAndStacks returns the bytes that the heap and the stacks occupy after a collection.
// Unlike liveHeap, it counts the free room between objects too.
func heapAndStacks() (heap, stacks int64) {
	stats := statsAfterGC()
	return int64(stats.HeapInuse), int64(stats.StackInuse)
}

// heapWatch finds the most that the live heap grows while n events are read. It collects
// garbage to do so, so it must not be used in a timed run. It is safe for concurrent use.
type heapWatch struct {
	// interval is the number of events between two samples.
	interval int
	before   int64

	// mu guards peakGrowth, and keeps two samples from overlapping.
	mu         sync.Mutex
	peakGrowth int64
}

func newHeapWatch(n int) *heapWatch {
	const samples = 10
	liveHeap() // a sync.Pool that publishing has filled is empty only after two collections
	return &heapWatch{interval: max(n/samples, 1), before: liveHeap()}
}

// visit takes a sample if one is due after that many events.
func (w *heapWatch) visit(seen int) {
	if seen%w.interval != 0 {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.peakGrowth = max(w.peakGrowth, liveHeap()-w.before)
}

// peakKiB returns the most growth that any sample has found.
func (w *heapWatch) peakKiB() int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.peakGrowth >> 10
}

// peakHeapGrowth samples how far the heap grows during work, garbage included. It forces no
// collection while work runs, so work may be timed.
func peakHeapGrowth(work func() error) (int64, error) {
	const sampleInterval = 50 * time.Millisecond
	debug.FreeOSMemory()
	var peak atomic.Int64
	before := heapWithGarbage()
	stop := make(chan struct{})
	go func() {
		tick := time.Tick(sampleInterval)
		for {
			select {
			case <-tick:
				peak.Store(max(peak.Load(), heapWithGarbage()))
			case <-stop:
				return
			}
		}
	}()
	err := work()
	stop <- struct{}{} // unlike a close, this waits for a sample that is under way
	return max(peak.Load(), heapWithGarbage()) - before, err
}

// heapWithGarbage returns the bytes of all objects that have not been collected.
func heapWithGarbage() int64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
