package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func workflowRows() []row {
	return []row{
		{name: "Workflow: state of a 100,000-event session", ours: onSQLite(readStates), peer: onSQLite(readStates), peerName: "10,000 events", n: 100_000, peerN: 10_000, targetSpeed: 0.5},
		{name: "Workflow: a turn in a run of 2,000", ours: longRun(20), peer: longRun(20), peerName: "in a run of 200", n: 2000, peerN: 200, targetSpeed: 10.0 / 12, bothNotes: true},
		{name: "Workflow: the same, the state growing each turn", ours: longRun(1 << 30), peer: longRun(1 << 30), peerName: "in a run of 200", n: 2000, peerN: 200, targetSpeed: 10.0 / 12, bothNotes: true},
		{name: "Workflow: 1,000 runs streaming at once, until all end", ours: onSQLite(concurrentRuns), n: 1000},
	}
}

type notes struct {
	Turns, Wanted int
	Recent        []string
}

// eventsPerTurn is a phase's five events and its deltas.
const eventsPerTurn = 100

func replyOf(count int) (reply provider.Reply) {
	for i := range count {
		reply.Deltas = append(reply.Deltas, deltas[i%len(deltas)])
	}
	return reply
}

// withNotes gives work a workflow that takes turns and keeps a note of the last few.
func withNotes(hub *eventhub.Hub, keep int, reply provider.Reply, work func(*workflow.Workflow[notes, notes]) (result, error)) (result, error) {
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	if err != nil {
		return result{}, err
	}
	w, err := workflow.New(runtime, workflow.Definition[notes, notes]{
		Name:  "notes",
		Until: func(n notes) bool { return n.Turns == n.Wanted },
		Phases: []workflow.Phase[notes]{{Name: "write", Next: "write", Do: workflow.Agent[notes, string]{
			Name: "writer", Provider: provider.ScriptFunc(func(provider.Request) provider.Reply { return reply }),
			Prompt: func(n notes) string { return fmt.Sprint("Write note ", n.Turns) },
			Update: func(n notes, text string) notes {
				n.Turns++
				n.Recent = append(n.Recent, fmt.Sprintf("%5d %.34s", n.Turns, text))[max(len(n.Recent)+1-keep, 0):]
				return n
			},
		}}},
	})
	if err != nil {
		return result{}, err
	}
	r, err := work(w)
	return r, errors.Join(err, runtime.Close(context.Background()))
}

// readStates reads at positions all over a session of n events, with no cache.
func readStates(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	return withNotes(hub, 20, replyOf(eventsPerTurn-5), func(w *workflow.Workflow[notes, notes]) (result, error) {
		run, err := w.Run(ctx, notes{Wanted: n / eventsPerTurn})
		if err != nil {
			return result{}, err
		}
		const reads = 997
		return timed(reads, func() (err error) {
			for i := 1; i <= reads && err == nil; i++ {
				_, err = workflow.StateAt(ctx, hub, run.Session, int64(i*n/reads))
			}
			return err
		})
	})
}

func longRun(keep int) side {
	work := onSQLite(func(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
		return withNotes(hub, keep, replyOf(eventsPerTurn-5), func(w *workflow.Workflow[notes, notes]) (result, error) {
			return timed(n, func() error {
				_, err := w.Run(ctx, notes{Wanted: n})
				return err
			})
		})
	})
	return func(dir string, n int) (result, error) {
		r, err := work(dir, n)
		if err != nil {
			return r, err
		}
		file, err := os.Stat(filepath.Join(dir, "events.db"))
		if err == nil {
			r.note = fmt.Sprintf("%.1f KiB of disk a turn", float64(file.Size())/float64(n)/1024)
		}
		return r, err
	}
}

// concurrentRuns streams 100 deltas in each run, 33 ms apart, as a model would.
func concurrentRuns(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	const count = 100
	reply := replyOf(count)
	reply.Delay = 33 * time.Millisecond
	return withNotes(hub, 1, reply, func(w *workflow.Workflow[notes, notes]) (result, error) {
		var seen, memory atomic.Int64
		before := liveMemory()
		observer := workflow.WithObserver(eventhub.Observer{OnTextDelta: func(eventhub.TextDelta) {
			if seen.Add(1) == int64(n*count/2) {
				memory.Store(liveMemory() - before)
			}
		}})
		errs := make([]error, n)
		r, err := timed(1, func() error {
			var runs sync.WaitGroup
			for i := range n {
				runs.Go(func() { _, errs[i] = w.Run(ctx, notes{Wanted: 1}, observer) })
			}
			runs.Wait()
			return errors.Join(errs...)
		})
		if err == nil && seen.Load() != int64(n*count) {
			err = fmt.Errorf("the observers saw %d of %d deltas", seen.Load(), n*count)
		}
		r.note = fmt.Sprintf("the models take 3.3 s; %s of heap and stacks a run", humanize.IBytes(uint64(max(memory.Load(), 0))/uint64(max(n, 1))))
		return r, err
	})
}
