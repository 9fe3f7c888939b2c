package workflow

import (
	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// newEngine returns the engine for a run that stands at progress and state. It refuses
// a run that is at a phase or an agent that the definition no longer has. For a new run,
// state is zero and stateAt is not called.
func (p *plan[S]) newEngine(progress *progress, state eventhub.Value, stateAt stateReader) (anyEngine, error) {
	decoded, err := p.decodeState(state)
	if err != nil {
		return nil, err
	}
	e := &engine[S]{
		plan:     p,
		progress: progress,
		state:    decoded,
		encoded:  state,
		current:  stepDraft{requests: map[string]int{}, questions: map[string]bool{}},
	}
	if progress.steps > 0 { // Before the first step there is no state for Until to see.
		e.checkUntil()
	}

	for _, j := range progress.jobs.list {
		if !j.inPhase() && p.findReactive(j.started.Agent) == nil {
			return nil, p.missingError("agent", j.started.Agent)
		}
	}
	if err := e.restorePhase(stateAt); err != nil {
		return nil, err
	}
	return e, nil
}

// restorePhase makes the tasks of the present phase again, if it has jobs under way,
// and checks that they still match those jobs.
func (e *engine[S]) restorePhase(stateAt stateReader) error {
	visit := &e.progress.visit
	ph := e.findPhase(visit.phase)
	if ph == nil && visit.phase != "" {
		return e.missingError("phase", visit.phase)
	}
	if len(visit.jobs) == 0 {
		return nil
	}

	promptState, err := e.decodeStateAt(visit.promptPosition, stateAt)
	if err != nil {
		return err
	}
	e.setPhaseTasks(ph, promptState)
	for _, j := range visit.jobs {
		if j.Index >= len(e.phaseTasks) || e.phaseTasks[j.Index].name != j.started.Agent {
			return e.missingError("agent", j.started.Agent)
		}
	}
	return nil
}

// inputOf makes the prompt from the state that the job's first attempt saw, so that the
// request has the same hash and finds its recording.
func (e *engine[S]) inputOf(j *job, stateAt stateReader) (jobInput, error) {
	if j.inPhase() {
		return e.taskOf(j).input(e.promptState), nil
	}
	state, err := e.decodeStateAt(j.promptPosition, stateAt)
	if err != nil {
		return jobInput{}, err
	}
	return e.taskOf(j).input(state), nil
}

// decodeState decodes a stored state. Beside an error it returns as much as did decode.
func (p *plan[S]) decodeState(value eventhub.Value) (S, error) {
	state, err := decode[S](value)
	if err != nil {
		return state, invalid.Errorf("the stored state does not fit workflow %q: %w", p.name, err)
	}
	return state, nil
}

// decodeStateAt reads and decodes the state at a position.
func (p *plan[S]) decodeStateAt(position int64, stateAt stateReader) (S, error) {
	value, err := stateAt(position)
	if err != nil {
		var none S
		return none, err
	}
	return p.decodeState(value)
}

// missingError refuses a stored run that needs a phase or an agent that the plan lacks.
func (p *plan[S]) missingError(kind, name string) error {
	return invalid.Errorf("the run is at the %s %q, which workflow %q does not have", kind, name, p.name)
}
