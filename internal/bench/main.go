// Command bench measures eventhub beside its peers and prints a table of ratios.
//
// Each row runs both sides in turn, several times, and takes the median of each.
// Everything runs in this process or on loopback, for a fixed number of events.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"
)

// result is one run of one side.
type result struct {
	each time.Duration // per event, or the latency
	note string        // what else the run found
}

// side does n events' work in the scratch directory dir.
type side func(dir string, n int) (result, error)

// row is one comparison. Without a peer it only reports.
type row struct {
	name        string
	ours, peer  side
	peerName    string
	n, peerN    int     // peerN defaults to n
	targetSpeed float64 // the least ratio of our speed to the peer's
	bothNotes   bool
}

func allRows() []row {
	return slices.Concat(fanoutRows(), logRows(), consumerRows(), sseRows(), providerRows(), workflowRows(), conversationRows(), postgresRows(), otelRows())
}

func main() {
	pattern := flag.String("run", "", "run only the rows whose name matches this regular expression")
	rounds := flag.Int("rounds", 5, "runs of each side")
	profile := flag.String("cpuprofile", "", "run only eventhub's side, and write a CPU profile to this file")
	scale := flag.Bool("scale", false, "print instead the table for 1 and 10 million stored events, which needs 3 GB of disk")
	flag.Parse()
	var err error
	if *scale {
		err = scaleTable(os.Stdout, 1_000_000, 10_000_000)
	} else {
		err = run(*pattern, *rounds, *profile)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(pattern string, rounds int, profile string) (err error) {
	match, err := regexp.Compile(pattern)
	if err != nil {
		return err
	}
	rows := slices.DeleteFunc(allRows(), func(r row) bool { return !match.MatchString(r.name) })
	if len(rows) == 0 || rounds < 1 {
		return errors.New("nothing to run: check -run and -rounds")
	}
	if profile != "" {
		file, err := os.Create(profile)
		if err == nil {
			err = pprof.StartCPUProfile(file)
		}
		if err != nil {
			return err
		}
		defer file.Close()
		defer pprof.StopCPUProfile()
		for i := range rows {
			rows[i].peer = nil
		}
	}
	fmt.Printf("%s, %s/%s, %d cores, median of %d\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), rounds)
	return table(os.Stdout, rows, rounds)
}

func table(out io.Writer, rows []row, rounds int) error {
	fmt.Fprintln(out, "| Work | eventhub | Peer | Peer's time | Speed | Target | Notes |\n|---|--:|---|--:|--:|---|---|")
	for _, r := range rows {
		var ours, peer []result
		for range rounds {
			if err := errors.Join(measure(&ours, r.ours, r.n), measure(&peer, r.peer, cmp.Or(r.peerN, r.n))); err != nil {
				return fmt.Errorf("%s: %w", r.name, err)
			}
		}
		we := median(ours)
		if r.peer == nil {
			fmt.Fprintf(out, "| %s | %s | | | | | %s |\n", r.name, brief(we.each), we.note)
			continue
		}
		they := median(peer)
		if they.note != "" && r.bothNotes {
			we.note += ", against " + they.note
		}
		speed, verdict := float64(they.each)/float64(we.each), ""
		if r.targetSpeed > 0 {
			if verdict = fmt.Sprintf("%.2gx, met", r.targetSpeed); speed < r.targetSpeed {
				verdict = fmt.Sprintf("%.2gx, **missed**", r.targetSpeed)
			}
		}
		fmt.Fprintf(out, "| %s | %s | %s | %s | %.2fx | %s | %s |\n", r.name, brief(we.each), r.peerName, brief(they.each), speed, verdict, we.note)
	}
	return nil
}

func measure(results *[]result, s side, n int) error {
	if s == nil {
		return nil
	}
	dir, err := os.MkdirTemp("", "eventhub-bench")
	if err != nil {
		return err
	}
	runtime.GC()
	r, err := s(dir, n)
	*results = append(*results, r)
	return errors.Join(err, os.RemoveAll(dir))
}

func median(results []result) result {
	slices.SortFunc(results, func(a, b result) int { return cmp.Compare(a.each, b.each) })
	return results[len(results)/2]
}

func brief(d time.Duration) string {
	switch {
	case d < time.Microsecond:
		return fmt.Sprintf("%d ns", d)
	case d < time.Millisecond:
		return fmt.Sprintf("%.3g µs", float64(d)/1e3)
	case d < time.Second:
		return fmt.Sprintf("%.3g ms", float64(d)/1e6)
	}
	return fmt.Sprintf("%.3g s", d.Seconds())
}

// timed returns how long work takes for each of n events.
func timed(n int, work func() error) (result, error) {
	start := time.Now()
	err := work()
	return result{each: time.Since(start) / time.Duration(n)}, err
}

// percentile sorts samples and returns the one at fraction p.
func percentile(samples []time.Duration, p float64) time.Duration {
	slices.Sort(samples)
	return samples[int(p*float64(len(samples)-1))]
}

// liveHeap returns the bytes in use after a collection.
func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// liveMemory is liveHeap with the goroutines' stacks.
func liveMemory() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc + stats.StackInuse)
}
