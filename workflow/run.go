package workflow

import (
	"context"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
)

// run is one session's run, for as long as this process owns it. It holds what the
// run's goroutines share. What only the event loop may touch is in [loop].
//
// A few words recur. The tape is the session's stored events. A step is the handling of
// one event, and its consequences are the events that it leads to. (The exported [Step],
// what a phase does, is called an action in here.) A job is one activation of an agent,
// made of attempts, which are made of turns, each one call of the model. A run parks when
// it leaves memory to wait for an answer.
//
// A [Definition] is checked once and becomes a [plan] (plan.go). A [Workflow] is a plan on
// a runtime. Each run has an [engine], which is the plan with that run's state. The types
// [anyWorkflow] and [anyEngine] only hide the type parameters of those two.
//
// # The life of a run
//
//  1. Start (run_start.go) or resume (run_resume.go), on the caller's goroutine. The
//     runtime registers the run and takes its lease (lease.go). The lease fences every
//     commit, so a process that has lost the run cannot write another step.
//  2. Fold the tape (tape.go, progress.go). The stored events give the run's [progress]
//     and its state, and those two give its [engine]. A new run folds one event, its
//     workflow:started.
//  3. Loop (run_loop.go), on a goroutine of its own. In each step the engine (engine.go)
//     handles the next event with the definition's functions, and returns the result: a
//     change of state and new events. The loop stages those, which folds them into the
//     progress at once and queues them for the next commit.
//  4. Commit (run_commit.go), when nothing is left to handle or the batch is full. Only
//     then do agents start, tools run and input handlers get their questions. So a crash
//     loses only steps that can be repeated.
//  5. Wait for other goroutines. A [worker] (worker.go) runs each agent and reports its
//     events. The watcher (run_signals.go) passes on answers and requests to pause, which
//     any process may write to the tape. Either sends the loop back to point 3.
//  6. Stop (run_stop.go). The loop waits for the workers, stores why the run stops, and
//     releases the lease. A run that leaves memory unfinished begins again at point 1, by
//     Resume or by [Runtime.Serve] (serve.go).
//
// # Goroutines
//
// A run has no lock. The goroutine that starts or resumes it fills in its fields, and
// they do not change once the loop has started, except for result. Workers, the watcher
// and input handlers reach the loop only through the inbox. The loop reaches them by
// closing a report's channel or by ending a context.
//
// [Runtime.Close] may see a run that is still being filled in. It uses only session,
// cancel and done, which are set before the run is registered, and then result.
type run struct {
	rt      *Runtime
	session string
	options options
	held    *lease.Held
	// subscription feeds the observer of [WithObserver]. It is nil without one.
	subscription *eventhub.Subscription

	// ctx carries the run's tenant, actor and trace. It ends when the run is to stop,
	// and its cause says why.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// writeCtx is for commits. It outlasts ctx, so that the tape gets its last events.
	// It ends when the lease is lost or released, or when [Runtime.Close] returns.
	writeCtx context.Context

	inbox inbox

	// begun is closed once the run is under way: its first events, if any, are stored,
	// and its watcher has started. It stays open if the run stops before that.
	begun chan struct{}
	// done is closed when the run has stopped and has released its lease.
	done chan struct{}
	// result belongs to the loop until done is closed. Then anyone may read it.
	result runResult
}

// inbox holds the channels on which other goroutines talk to a run's loop.
type inbox struct {
	// reports come from workers.
	reports chan report
	// signals come from the watcher. They are answers and requests to pause.
	signals chan eventhub.Envelope
	// failures come from the watcher and from input handlers. It has room for one.
	failures chan error
}

func newInbox() inbox {
	return inbox{
		reports:  make(chan report),
		signals:  make(chan eventhub.Envelope),
		failures: make(chan error, 1),
	}
}

// fail asks the loop to fail the run. It never waits.
func (in inbox) fail(err error) {
	select {
	case in.failures <- err:
	default: // The failure that is already waiting will stop the run.
	}
}

// runResult says how a run's time in this process ended.
type runResult struct {
	// err is why the run stopped, or nil if it completed.
	err error
	// storeErr is why the tape lacks the run's last events, or nil if it has them. It
	// ends up nil after a lost lease too, because the tape is then another's to write.
	storeErr error
	// committed is true if any of the loop's commits has succeeded.
	committed bool
	// state is the last state on the tape.
	state eventhub.Value
	// exitPhase is the phase in which the run completed, if it did.
	exitPhase string
}

// awaitBegun returns nil once the run is under way. A run that has stopped already
// counts as begun if it stored something, since its tape then tells the rest, or if it
// only waits for an answer.
func (r *run) awaitBegun(ctx context.Context) error {
	select {
	case <-r.begun:
		return nil
	case <-r.done:
		if r.result.committed || errors.Is(r.result.err, errParked) {
			return nil
		}
		return r.result.err
	case <-ctx.Done():
		return fmt.Errorf("workflow: the run %q may still begin: %w", r.session, context.Cause(ctx))
	}
}
