package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"time"
)

// row is one line of the table: the same work, done by eventhub and by a peer.
type row struct {
	name string
	ours side
	// peer may be nil. The row then reports only eventhub's time.
	peer     side
	peerName string
	// n is the number of events for each run. A slow peer gets fewer, in peerN.
	n     int
	peerN int
	// targetSpeed is the least ratio of our speed to the peer's, or 0 for no target.
	targetSpeed float64
	// bothNotes prints the peer's note after ours.
	bothNotes bool
}

// side does the work of n events, with dir for its files. It fails unless all the work
// was done, so that nothing looks fast by losing events.
type side func(dir string, n int) (result, error)

// result is what one run of one side has measured.
type result struct {
	// each is the time per event or, in a row about latency, the median latency.
	each time.Duration
	// note is whatever else the run has found.
	note string
}

// table runs the rows, and prints each as a line of Markdown as soon as it is done.
func table(out io.Writer, rows []row, rounds int) error {
	fmt.Fprintln(out, "| Work | eventhub | Peer | Peer's time | Speed | Target | Notes |")
	fmt.Fprintln(out, "|---|--:|---|--:|--:|---|---|")
	for _, r := range rows {
		ours, peer, err := r.measure(rounds)
		if err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
		r.print(out, ours, peer)
	}
	return nil
}

// measure returns the median result of each side. The sides take turns, so that a change
// in the machine's load affects both.
func (r row) measure(rounds int) (ours, peer result, err error) {
	var ourResults, peerResults []result
	for range rounds {
		ourResult, ourErr := runSide(r.ours, r.n)
		peerResult, peerErr := runSide(r.peer, cmp.Or(r.peerN, r.n))
		if err := errors.Join(ourErr, peerErr); err != nil {
			return result{}, result{}, err
		}
		ourResults = append(ourResults, ourResult)
		peerResults = append(peerResults, peerResult)
	}
	return median(ourResults), median(peerResults), nil
}

// runSide runs a side once, in a new directory and on a collected heap. A nil side gives
// the zero result.
func runSide(work side, n int) (result, error) {
	if work == nil {
		return result{}, nil
	}
	dir, err := os.MkdirTemp("", "eventhub-bench")
	if err != nil {
		return result{}, err
	}
	runtime.GC()
	r, err := work(dir, n)
	return r, errors.Join(err, os.RemoveAll(dir))
}

// median sorts the results by their times, and returns the one in the middle.
func median(results []result) result {
	slices.SortFunc(results, func(a, b result) int { return cmp.Compare(a.each, b.each) })
	return results[len(results)/2]
}

func (r row) print(out io.Writer, ours, peer result) {
	if r.peer == nil {
		fmt.Fprintf(out, "| %s | %s | | | | | %s |\n", r.name, formatDuration(ours.each), ours.note)
		return
	}
	note := ours.note
	if r.bothNotes && peer.note != "" {
		note += ", against " + peer.note
	}
	speed := float64(peer.each) / float64(ours.each)
	fmt.Fprintf(out, "| %s | %s | %s | %s | %.2fx | %s | %s |\n",
		r.name, formatDuration(ours.each), r.peerName, formatDuration(peer.each), speed, r.verdict(speed), note)
}

// verdict says whether a speed meets the row's target, if it has one.
func (r row) verdict(speed float64) string {
	switch {
	case r.targetSpeed <= 0:
		return ""
	case speed < r.targetSpeed:
		return fmt.Sprintf("%.2gx, **missed**", r.targetSpeed)
	default:
		return fmt.Sprintf("%.2gx, met", r.targetSpeed)
	}
}

// formatDuration returns d with up to three digits, in the unit that suits it.
func formatDuration(d time.Duration) string {
	switch {
	case d < time.Microsecond:
		return fmt.Sprintf("%d ns", d)
	case d < time.Millisecond:
		return fmt.Sprintf("%.3g µs", float64(d)/float64(time.Microsecond))
	case d < time.Second:
		return fmt.Sprintf("%.3g ms", float64(d)/float64(time.Millisecond))
	default:
		return fmt.Sprintf("%.3g s", d.Seconds())
	}
}
