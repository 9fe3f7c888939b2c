package workflow

import (
	"github.com/eventhub-go/eventhub"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// advancePhase is the handler that a list of phases stands for. If env is an
// agent's, of is its job.
func (e *engine[S]) advancePhase(env eventhub.Envelope, of *job) error {
	if len(e.phases) == 0 {
		return nil
	}
	ph := e.phase(e.progress.visit.phase)
	switch event := env.Event.(type) {
	case eventhub.WorkflowStarted:
		e.emit(eventhub.PhaseEntered{Phase: e.phases[0].Name})
	case eventhub.PhaseEntered:
		return e.enter(ph)
	case eventhub.AgentCompleted:
		if of.started.Phase != "" {
			return e.fill(ph)
		}
	case eventhub.InputReceived:
		if e.asker(event) != nil {
			e.exit(ph)
		}
	case eventhub.PhaseExited:
		if event.Reason == eventhub.ExitNext {
			return e.moveOn(ph)
		}
	default:
	}
	return nil
}

func (e *engine[S]) enter(ph *phase[S]) (err error) {
	if ph.question != nil {
		return e.ask(ph.question(e.state))
	}
	if e.tasks, e.base = nil, e.state; ph.fansOut {
		if e.base, err = e.decodeState(e.encoded); err != nil { // a copy that no update can change
			return err
		}
	}
	if ph.tasks != nil {
		e.tasks = ph.tasks(e.base)
	}
	return e.fill(ph)
}

// fill starts as many of the phase's agents as may work, or ends it after the last.
func (e *engine[S]) fill(ph *phase[S]) error {
	v := &e.progress.visit
	if v.started == len(e.tasks) && v.working == 0 {
		e.exit(ph)
	}
	for i := v.started; i < min(len(e.tasks), v.started+ph.parallel-v.working); i++ {
		if err := e.start(e.tasks[i], e.base, ph.Name, i); err != nil {
			return err
		}
	}
	return nil
}

func (e *engine[S]) exit(ph *phase[S]) {
	reason := eventhub.ExitNext
	if ph.Terminal {
		reason = eventhub.ExitTerminal
	}
	e.emit(eventhub.PhaseExited{Phase: ph.Name, Reason: reason})
}

func (e *engine[S]) moveOn(ph *phase[S]) error {
	next := ph.Next
	if ph.Route != nil {
		next = ph.Route(e.state)
	}
	if e.phase(next) == nil {
		return invalid.Errorf("phase %q leads to %q, which is not a phase", ph.Name, next)
	}
	e.emit(eventhub.PhaseEntered{Phase: next, FromPhase: ph.Name})
	return nil
}
