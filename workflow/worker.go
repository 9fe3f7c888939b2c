package workflow

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/provider"
)

// maxRetryDelay is where the doubling of [Agent.RetryDelay] stops.
const maxRetryDelay = time.Minute

// worker does one job: it calls the model (worker_model.go) and the tools that the model
// asks for (worker_tools.go) in turn, until the model gives a valid output.
//
// The loop makes a worker, and from then on its fields belong to the goroutine that runs
// [worker.main]. It never sees the run's state or progress. It publishes deltas itself,
// and sends all other events to the loop in reports. It calls no model or tool until
// the events before that call are stored, so a resumed job repeats one call at most.
type worker struct {
	run   *run
	agent *agent
	// occurrence is what all the job's requests are recorded under.
	occurrence int
	// began is the time of the agent:started that this worker was made for.
	began time.Time

	// started is the agent:started of the present attempt, and attempt is its envelope.
	started eventhub.AgentStarted
	attempt eventhub.Envelope

	conversation conversation
	// unsent are the events for the next report.
	unsent []eventhub.Envelope
}

// report is a worker's message to the loop.
type report struct {
	events []eventhub.Envelope
	// stored is closed by the loop once the events are stored. It is nil in a worker's
	// last report, for which nobody waits.
	stored chan struct{}

	// Only the last report has these. Its err is nil if the job has completed.
	agent   string
	attempt eventhub.Envelope
	err     error
}

func (r report) isLast() bool { return r.stored == nil }

// newWorker returns a worker that goes on from where the job's events end. The last of
// those must be the agent:started of the attempt that it is to make.
func newWorker(r *run, j *job, input jobInput) *worker {
	w := &worker{
		run:          r,
		agent:        input.agent,
		occurrence:   max(j.Occurrence, 1), // A tape from another runtime has none.
		began:        j.events[len(j.events)-1].Time,
		conversation: conversation{request: input.request},
	}
	for _, env := range j.events {
		w.fold(env)
	}
	return w
}

// fold moves the worker past one of its job's events, whether stored or just made.
func (w *worker) fold(env eventhub.Envelope) {
	if started, ok := env.Event.(eventhub.AgentStarted); ok {
		w.started = started
		w.attempt = env
		return
	}
	w.conversation.fold(env)
}

// main is the worker's goroutine. It always sends a last report, even if users' code
// panics or calls runtime.Goexit.
func (w *worker) main(ctx context.Context) {
	err := guard.ErrGoexit
	defer func() {
		last := report{agent: w.started.Agent, attempt: w.attempt, err: err}
		if err == nil {
			last.events = w.unsent
		}
		w.send(last)
	}()
	err = guard.Call(func() error { return w.work(ctx) })
}

// work returns nil once the job's agent:completed is among the unsent events.
func (w *worker) work(ctx context.Context) error {
	failures := 0 // It counts failed turns in a row.
	for {
		if err := w.callTools(ctx); err != nil {
			return err
		}
		if err := w.flush(ctx); err != nil {
			return err
		}
		if turns := w.conversation.turns; turns >= w.agent.maxTurns {
			return fmt.Errorf("the model has not finished after %d turns (Agent.MaxTurns)", turns)
		}

		done, err := w.runTurn(ctx)
		if done {
			return err
		}
		if err == nil {
			failures = 0
			continue
		}
		failures++
		if err := w.retry(ctx, err, failures); err != nil {
			return err
		}
	}
}

// retry ends the attempt whose turn failed with cause, waits, and begins the next. It
// returns an error if there is to be no next attempt.
func (w *worker) retry(ctx context.Context, cause error, failures int) error {
	delay, transient := provider.Retryable(cause)
	curable := transient || errors.Is(cause, ErrOutput)
	if !curable || failures >= w.agent.attempts || ctx.Err() != nil {
		return cause
	}
	if transient && delay == 0 {
		first := w.agent.retryDelay
		delay = backoff.Delay(failures, first, max(first, maxRetryDelay))
	}

	failed := eventhub.AgentFailed{Agent: w.started.Agent, Error: errorText(cause), WillRetry: true}
	if err := w.addEvent(failed, w.attempt); err != nil {
		return err
	}
	if err := w.flush(ctx); err != nil {
		return err
	}
	if err := backoff.Sleep(ctx, delay); err != nil {
		return err
	}
	next := w.started
	next.Attempt++
	return w.addEvent(next, w.attempt)
}

// prepare makes the envelope of an event that has the actor and trace of its cause.
func (w *worker) prepare(event eventhub.Event, cause eventhub.Envelope) (eventhub.Envelope, error) {
	return w.run.rt.hub.Prepare(eventhub.WithCause(w.run.ctx, cause), w.run.session, event)
}

// addEvent prepares an event for the next report, and folds it.
func (w *worker) addEvent(event eventhub.Event, cause eventhub.Envelope) error {
	env, err := w.prepare(event, cause)
	if err != nil {
		return err
	}
	w.unsent = append(w.unsent, env)
	w.fold(env)
	return nil
}

// flush reports the unsent events. It returns nil once they are stored, and an error
// if the run is stopping. The loop may store them even then.
func (w *worker) flush(ctx context.Context) error {
	if len(w.unsent) > 0 {
		stored := make(chan struct{})
		w.send(report{events: w.unsent, stored: stored})
		w.unsent = nil
		select {
		case <-stored:
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// send hands a report to the loop. It does not give up when the run's context ends,
// because a loop that is stopping still takes reports.
func (w *worker) send(r report) {
	select {
	case w.run.inbox.reports <- r:
	case <-w.run.done:
	}
}
