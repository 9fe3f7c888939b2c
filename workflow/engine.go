package workflow

import (
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

// anyEngine is the pure part of a run: it calls the definition's functions, and stores
// and starts nothing. It is an [engine] with the type of the state hidden, so that the
// rest of a run needs no type parameter.
type anyEngine interface {
	// step handles the next event of the backlog, which must not be empty. The caller
	// must fold the consequences into the progress before the next step. After an error the
	// engine must not be used again.
	step() (stepResult, error)
	// finished reports whether the run is to complete.
	finished() bool
	// inputOf makes the input of a job again, for a run that is being resumed.
	inputOf(j *job, stateAt stateReader) (jobInput, error)
}

// stepResult is what handling one event leads to.
type stepResult struct {
	// state is the whole state afterwards, whether or not it has changed.
	state  eventhub.Value
	events []eventhub.Event
	// jobInputs has an entry for each agent:started in events, in the same order.
	jobInputs []jobInput
}

// jobInput is what a worker needs to do a job: the agent, and its first request.
type jobInput struct {
	agent   *agent
	request provider.Request
}

// engine is the pure part of a run whose state is of type S. It belongs to the
// run's loop, with which it shares the progress: the engine dequeues events, and the
// loop folds them.
type engine[S any] struct {
	*plan[S]
	progress *progress

	state S
	// encoded is the state as JSON. Within a step it lags until recordState.
	encoded eventhub.Value
	// untilHolds is the result of [Definition.Until] after the last change of state.
	untilHolds bool

	// phaseTasks are those of the present phase, and promptState is what their prompts see.
	phaseTasks  []task[S]
	promptState S

	current stepDraft
}

// stepDraft collects what the step under way has done. The progress learns of that
// only after the step.
type stepDraft struct {
	stepResult
	// stateTouched is true once a function that may change the state has been called.
	stateTouched bool
	// requests counts the jobs that the step has started, by request hash.
	requests map[string]int
	// questions has the IDs of the questions that the step has asked.
	questions map[string]bool
}

// reset makes the draft ready for the next step, and keeps its maps.
func (d *stepDraft) reset() {
	d.stepResult = stepResult{}
	d.stateTouched = false
	clear(d.requests)
	clear(d.questions)
}

// finished is true as soon as Until holds. After a terminal phase it first lets the
// handlers see the run's own events that are left in the backlog.
func (e *engine[S]) finished() bool {
	phasesDone := e.progress.visit.terminal && len(e.progress.backlog.events) == 0
	return e.untilHolds || phasesDone
}

func (e *engine[S]) step() (stepResult, error) {
	input := e.progress.dequeue()
	e.current.reset()
	if err := e.handle(input); err != nil {
		return stepResult{}, err
	}

	// An answer always gets a consequence, so that the tape shows when it was handled.
	_, isAnswer := input.env.Event.(eventhub.InputReceived)
	if isAnswer && len(e.current.events) == 0 {
		e.emit(eventhub.Custom{Name: handledName})
	}
	if len(e.current.events) > 0 && e.progress.steps >= e.maxSteps {
		return stepResult{}, fmt.Errorf("%w: the limit is %d (Definition.MaxSteps)", ErrStepLimit, e.maxSteps)
	}
	e.current.state = e.encoded
	return e.current.stepResult, nil
}

// handle calls the definition's functions for one event. The order of the calls is the
// order of the consequences on the tape, and the fold relies on it.
func (e *engine[S]) handle(input stepInput) error {
	if err := e.applyEvent(input.env); err != nil {
		return err
	}
	if err := e.applyOutputs(input.outputs); err != nil {
		return err
	}
	if err := e.runHandlers(input.env); err != nil {
		return err
	}
	if e.current.stateTouched {
		if err := e.recordState(input.env); err != nil {
			return err
		}
	}
	if e.untilHolds {
		return nil
	}
	phaseErr := e.advancePhase(input)
	agentsErr := e.activateAgents(input.env)
	return errors.Join(phaseErr, agentsErr)
}

func (e *engine[S]) emit(event eventhub.Event) {
	e.current.events = append(e.current.events, event)
}

func (e *engine[S]) setState(state S) {
	e.state = state
	e.current.stateTouched = true
}

// applyEvent puts the run's input, or the answer to a phase's question, in the state.
func (e *engine[S]) applyEvent(env eventhub.Envelope) error {
	switch event := env.Event.(type) {
	case eventhub.WorkflowStarted:
		state, err := e.initialState(event.Input)
		if err != nil {
			return err
		}
		e.setState(state)
	case eventhub.InputReceived:
		if ph := e.phaseThatAsked(event); ph != nil {
			e.setState(ph.applyAnswer(e.state, event))
		}
	default:
	}
	return nil
}

// applyOutputs puts the outputs of finished jobs in the state.
func (e *engine[S]) applyOutputs(jobs []*job) error {
	for _, j := range jobs {
		state, err := e.taskOf(j).applyOutput(e.state, j.output)
		if err != nil {
			return err
		}
		e.setState(state)
	}
	return nil
}

// taskOf returns the task that a job was started for.
func (e *engine[S]) taskOf(j *job) task[S] {
	if j.inPhase() {
		return e.phaseTasks[j.Index]
	}
	return e.findReactive(j.started.Agent).task
}

// runHandlers calls the handlers that match an event, and emits what they return.
func (e *engine[S]) runHandlers(env eventhub.Envelope) error {
	name := env.Name()
	_, isCustom := env.Event.(eventhub.Custom)
	for _, h := range e.handlers {
		matches := h.name == name || isCustom && h.name == anyCustom
		if !matches {
			continue
		}
		state, events, err := h.handle(env, e.state)
		if err != nil {
			return err
		}
		e.setState(state)
		for _, event := range events {
			if err := e.emitFromHandler(event); err != nil {
				return err
			}
		}
	}
	return nil
}

// emitFromHandler emits an event that a handler has returned, if handlers may emit it.
// A WorkflowFailed becomes the step's error.
func (e *engine[S]) emitFromHandler(event eventhub.Event) error {
	switch event := event.(type) {
	case eventhub.WorkflowFailed:
		return errors.New(event.Error)
	case eventhub.InputRequested:
		return e.ask(event)
	case eventhub.Custom:
		if !isReservedName(event.Name) {
			e.emit(event)
			return nil
		}
	default:
	}
	return invalid.Errorf("a handler may emit Custom, InputRequested and WorkflowFailed values, but not a %T named %q",
		event, eventhub.NameOf(event))
}

// ask emits a question. One without an ID gets a unique one when it is staged.
func (e *engine[S]) ask(question eventhub.InputRequested) error {
	_, askedEarlier := e.progress.questions.asked[question.ID]
	if askedEarlier || e.current.questions[question.ID] {
		return invalid.Errorf("the question %q is asked while it is still open", question.ID)
	}
	if question.Type == eventhub.InputChoice && len(question.Options) == 0 {
		return invalid.Errorf("the choice %.80q has no options", question.Prompt)
	}
	if question.ID != "" {
		e.current.questions[question.ID] = true
	}
	e.emit(question)
	return nil
}

// recordState puts a state:updated before the step's other events, if the state has
// changed. The run's first has the whole state, and later ones have patches.
func (e *engine[S]) recordState(cause eventhub.Envelope) error {
	encoded := eventhub.ValueOf(e.state)
	if encoded.Err() != nil {
		return invalid.Errorf("the state cannot be encoded: %w", encoded.Err())
	}
	update := eventhub.StateUpdated{State: encoded}
	if _, first := cause.Event.(eventhub.WorkflowStarted); !first {
		patch, inverse := statepatch.Diff(e.encoded.String(), encoded.String())
		if patch == "" {
			return nil
		}
		update = eventhub.StateUpdated{Patches: rawValue(patch), InversePatches: rawValue(inverse)}
	}
	e.encoded = encoded
	e.current.events = slices.Insert(e.current.events, 0, eventhub.Event(update))
	e.checkUntil()
	return nil
}

// checkUntil brings untilHolds up to date with the state.
func (e *engine[S]) checkUntil() {
	e.untilHolds = e.until != nil && e.until(e.state)
}

// activateAgents starts a job for each of [Definition.Agents] that an event activates.
func (e *engine[S]) activateAgents(env eventhub.Envelope) error {
	for _, r := range e.reactive {
		if !glob.Any(r.activatesOn, env.Name()) {
			continue
		}
		if r.when != nil && !r.when(e.state) {
			continue
		}
		if err := e.startJob(r.task, e.state, "", 0); err != nil {
			return err
		}
	}
	return nil
}

// startJob emits the agent:started for a task, with a prompt made from state. Outside a
// phase, phase is "" and index is 0.
func (e *engine[S]) startJob(t task[S], state S, phase string, index int) error {
	input := t.input(state)
	hash, err := provider.Hash(t.agent.provider.Info(), input.request)
	if err != nil {
		return fmt.Errorf("agent %q: %w", t.name, err)
	}
	e.current.requests[hash]++
	context := jobContext{
		Index:      index,
		Item:       t.item,
		Request:    hash,
		Occurrence: e.progress.jobs.occurrences[hash] + e.current.requests[hash],
	}
	e.emit(eventhub.AgentStarted{Agent: t.name, Phase: phase, Context: eventhub.ValueOf(context), Attempt: 1})
	e.current.jobInputs = append(e.current.jobInputs, input)
	return nil
}
