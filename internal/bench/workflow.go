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
		{
			name:        "Workflow: state of a 100,000-event session",
			ours:        onSQLite(readStates),
			peer:        onSQLite(readStates),
			peerName:    "10,000 events",
			n:           100_000,
			peerN:       10_000,
			targetSpeed: 0.5,
		},
		{
			name:        "Workflow: a turn in a run of 2,000",
			ours:        longRun(keepFew),
			peer:        longRun(keepFew),
			peerName:    "in a run of 200",
			n:           2000,
			peerN:       200,
			targetSpeed: 10.0 / 12,
			bothNotes:   true,
		},
		{
			name:        "Workflow: the same, the state growing each turn",
			ours:        longRun(keepAll),
			peer:        longRun(keepAll),
			peerName:    "in a run of 200",
			n:           2000,
			peerN:       200,
			targetSpeed: 10.0 / 12,
			bothNotes:   true,
		},
		{
			name: "Workflow: 1,000 runs streaming at once, until all end",
			ours: onSQLite(concurrentRuns),
			n:    1000,
		},
	}
}

// notes is the input and the state of the workflow that these rows run.
type notes struct {
	// Turns is the number of turns so far. The run ends when it reaches Wanted.
	Turns, Wanted int
	// Recent has a note of each of the last few turns.
	Recent []string
}

// notesWorkflow has one phase, in which an agent writes a note, and repeats that.
type notesWorkflow = workflow.Workflow[notes, notes]

// How many notes the state keeps. With keepAll it grows with every turn.
const (
	keepFew = 20
	keepAll = 1 << 30
)

// A turn publishes five events for its phase, and the rest are deltas.
const (
	eventsPerTurn = 100
	deltasPerTurn = eventsPerTurn - 5
)

// replyOf returns a scripted reply with that many deltas.
func replyOf(count int) provider.Reply {
	var reply provider.Reply
	for i := range count {
		reply.Deltas = append(reply.Deltas, deltas[i%len(deltas)])
	}
	return reply
}

// notesDefinition defines a [notesWorkflow] whose model always gives the same reply.
func notesDefinition(keep int, reply provider.Reply) workflow.Definition[notes, notes] {
	writer := workflow.Agent[notes, string]{
		Name:     "writer",
		Provider: provider.ScriptFunc(func(provider.Request) provider.Reply { return reply }),
		Prompt:   func(n notes) string { return fmt.Sprint("Write note ", n.Turns) },
		Update: func(n notes, text string) notes {
			n.Turns++
			n.Recent = append(n.Recent, fmt.Sprintf("%5d %.34s", n.Turns, text))
			if excess := len(n.Recent) - keep; excess > 0 {
				n.Recent = n.Recent[excess:]
			}
			return n
		},
	}
	return workflow.Definition[notes, notes]{
		Name:   "notes",
		Until:  func(n notes) bool { return n.Turns == n.Wanted },
		Phases: []workflow.Phase[notes]{{Name: "write", Next: "write", Do: writer}},
	}
}

// withNotes gives work a workflow on a new runtime, and closes the runtime afterwards.
func withNotes(
	hub *eventhub.Hub, keep int, reply provider.Reply, work func(*notesWorkflow) (result, error),
) (result, error) {
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	if err != nil {
		return result{}, err
	}
	w, err := workflow.New(runtime, notesDefinition(keep, reply))
	if err != nil {
		return result{}, err
	}
	r, err := work(w)
	return r, errors.Join(err, runtime.Close(context.Background()))
}

// readStates times reading the state at positions all over a session of n events, with no cache.
func readStates(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	return withNotes(hub, keepFew, replyOf(deltasPerTurn), func(w *notesWorkflow) (result, error) {
		run, err := w.Run(ctx, notes{Wanted: n / eventsPerTurn})
		if err != nil {
			return result{}, err
		}
		const reads = 997 // a prime, so that the positions fall on every part of a turn
		return timed(reads, func() error {
			for i := 1; i <= reads; i++ {
				position := int64(i * n / reads)
				if _, err := workflow.StateAt(ctx, hub, run.Session, position); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

// longRun times each turn of a run of n turns, and reports how much disk a turn takes.
func longRun(keep int) side {
	timeTurns := onSQLite(func(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
		return withNotes(hub, keep, replyOf(deltasPerTurn), func(w *notesWorkflow) (result, error) {
			return timed(n, func() error {
				_, err := w.Run(ctx, notes{Wanted: n})
				return err
			})
		})
	})
	return func(dir string, n int) (result, error) {
		r, err := timeTurns(dir, n)
		if err != nil {
			return r, err
		}
		file, err := os.Stat(filepath.Join(dir, sqliteFile))
		if err != nil {
			return r, err
		}
		r.note = fmt.Sprintf("%.1f KiB of disk a turn", float64(file.Size())/float64(n)/1024)
		return r, nil
	}
}

// concurrentRuns starts n runs at once, and times them until all have ended. Each streams 100
// deltas, 33 ms apart, as a model would. Their memory is measured halfway through.
func concurrentRuns(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	const deltasPerRun = 100
	allDeltas := int64(n * deltasPerRun)
	reply := replyOf(deltasPerRun)
	reply.Delay = 33 * time.Millisecond
	return withNotes(hub, 1, reply, func(w *notesWorkflow) (result, error) {
		var seen, memory atomic.Int64
		before := liveMemory()
		observer := workflow.WithObserver(eventhub.Observer{
			OnTextDelta: func(eventhub.TextDelta) {
				count := seen.Add(1)
				if count == allDeltas/2 {
					memory.Store(liveMemory() - before)
				}
			},
		})
		errs := make([]error, n)
		r, err := timed(1, func() error {
			var runs sync.WaitGroup
			for i := range n {
				runs.Go(func() { _, errs[i] = w.Run(ctx, notes{Wanted: 1}, observer) })
			}
			runs.Wait()
			return errors.Join(errs...)
		})
		if err != nil {
			return r, err
		}
		if seen.Load() != allDeltas {
			return r, fmt.Errorf("the observers saw %d of %d deltas", seen.Load(), allDeltas)
		}
		perRun := uint64(max(memory.Load(), 0)) / uint64(max(n, 1))
		r.note = fmt.Sprintf("the models take 3.3 s; %s of heap and stacks a run", humanize.IBytes(perRun))
		return r, nil
	})
}
