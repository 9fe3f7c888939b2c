package workflow

import (
	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// advancePhase is the handler that a list of phases stands for. A phase is entered in
// one step, starts its agents or asks its question in the next, and exits in the step
// that finds its work done. Handling that exit enters the next phase.
func (e *engine[S]) advancePhase(input stepInput) error {
	if len(e.phases) == 0 {
		return nil
	}
	ph := e.findPhase(e.progress.visit.phase)
	switch event := input.env.Event.(type) {
	case eventhub.WorkflowStarted:
		e.emit(eventhub.PhaseEntered{Phase: e.phases[0].Name})
	case eventhub.PhaseEntered:
		return e.beginPhase(ph)
	case eventhub.AgentCompleted:
		if input.job.inPhase() {
			return e.continuePhase(ph)
		}
	case eventhub.InputReceived:
		if e.phaseThatAsked(event) != nil {
			e.exitPhase(ph)
		}
	case eventhub.PhaseExited:
		if event.Reason == eventhub.ExitNext {
			return e.enterNextPhase(ph)
		}
	default:
	}
	return nil
}

// phaseThatAsked returns the present phase if answer is to its question, or else nil.
func (e *engine[S]) phaseThatAsked(answer eventhub.InputReceived) *phase[S] {
	visit := &e.progress.visit
	ph := e.findPhase(visit.phase)
	if ph == nil || ph.applyAnswer == nil || visit.question != answer.ID {
		return nil
	}
	return ph
}

// beginPhase asks a phase's question or starts its first agents. A phase with nothing
// to do exits at once.
func (e *engine[S]) beginPhase(ph *phase[S]) error {
	if ph.question != nil {
		return e.ask(ph.question(e.state))
	}
	promptState := e.state
	if ph.fansOut {
		// Some prompts are made after the updates of earlier items, which may change the
		// state in place. So the prompts get a deep copy.
		var err error
		promptState, err = e.decodeState(e.encoded)
		if err != nil {
			return err
		}
	}
	e.setPhaseTasks(ph, promptState)
	return e.continuePhase(ph)
}

// setPhaseTasks makes the tasks of a phase from the state that its prompts are to see.
func (e *engine[S]) setPhaseTasks(ph *phase[S], promptState S) {
	e.promptState = promptState
	e.phaseTasks = nil
	if ph.tasks != nil {
		e.phaseTasks = ph.tasks(promptState)
	}
}

// continuePhase starts as many of a phase's agents as may work at once, or exits the
// phase if all have finished.
func (e *engine[S]) continuePhase(ph *phase[S]) error {
	visit := &e.progress.visit
	if visit.started == len(e.phaseTasks) && visit.working == 0 {
		e.exitPhase(ph)
		return nil
	}
	room := ph.parallel - visit.working
	end := min(visit.started+room, len(e.phaseTasks))
	for i := visit.started; i < end; i++ {
		if err := e.startJob(e.phaseTasks[i], e.promptState, ph.Name, i); err != nil {
			return err
		}
	}
	return nil
}

func (e *engine[S]) exitPhase(ph *phase[S]) {
	reason := eventhub.ExitNext
	if ph.Terminal {
		reason = eventhub.ExitTerminal
	}
	e.emit(eventhub.PhaseExited{Phase: ph.Name, Reason: reason})
}

// enterNextPhase enters the phase that follows ph, by its Next or its Route.
func (e *engine[S]) enterNextPhase(ph *phase[S]) error {
	next := ph.Next
	if ph.Route != nil {
		next = ph.Route(e.state)
	}
	if e.findPhase(next) == nil {
		return invalid.Errorf("phase %q leads to %q, which is not a phase", ph.Name, next)
	}
	e.emit(eventhub.PhaseEntered{Phase: next, FromPhase: ph.Name})
	return nil
}
