package workflow

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

// machine is the pure part of a run, and the only one that knows the state's type.
type machine interface {
	// step handles the next event.
	step() (outcome, error)
	// finished reports whether the run is to complete.
	finished() bool
	// order returns the work of a job that is on the tape.
	order(j *job, stateAt func(int64) (eventhub.Value, error)) (order, error)
}

// outcome is what handling one event leads to.
type outcome struct {
	state  eventhub.Value
	events []eventhub.Event
	// orders has one for each agent:started in events.
	orders []order
}

// order is what an agent is to ask its model first.
type order struct {
	agent   *agent
	request provider.Request
}

type engine[S any] struct {
	*plan[S]
	progress *progress
	state    S
	encoded  eventhub.Value
	reached  bool // Until holds

	// The present phase's tasks, and the state that their prompts see.
	tasks []task[S]
	base  S

	out      outcome
	touched  bool            // by this step
	requests map[string]int  // made by this step
	asked    map[string]bool // likewise, the questions that have an ID
}

// load returns the engine for a run that stands at progress and state.
func (p *plan[S]) load(progress *progress, state eventhub.Value, stateAt func(int64) (eventhub.Value, error)) (machine, error) {
	e := &engine[S]{plan: p, progress: progress, encoded: state, requests: map[string]int{}, asked: map[string]bool{}}
	var err error
	if e.state, err = p.decodeState(state); err != nil {
		return nil, err
	}
	e.reached = progress.steps > 0 && p.until != nil && p.until(e.state)
	for _, j := range progress.jobs {
		if j.started.Phase == "" && p.reactiveNamed(j.started.Agent) == nil {
			return nil, p.misfit("agent", j.started.Agent)
		}
	}
	v := &progress.visit
	ph := p.phase(v.phase)
	if ph == nil && v.phase != "" {
		return nil, p.misfit("phase", v.phase)
	}
	if len(v.jobs) > 0 {
		if e.base, err = p.decodeAt(v.base, stateAt); err != nil {
			return nil, err
		}
		if ph.tasks != nil {
			e.tasks = ph.tasks(e.base)
		}
	}
	for _, j := range v.jobs {
		if j.Index >= len(e.tasks) || e.tasks[j.Index].name != j.started.Agent {
			return nil, p.misfit("agent", j.started.Agent)
		}
	}
	return e, nil
}

func (p *plan[S]) decodeState(value eventhub.Value) (S, error) {
	state, err := decode[S](value)
	if err != nil {
		err = invalid.Errorf("the stored state does not fit workflow %q: %w", p.name, err)
	}
	return state, err
}

func (p *plan[S]) decodeAt(position int64, stateAt func(int64) (eventhub.Value, error)) (state S, _ error) {
	value, err := stateAt(position)
	if err != nil {
		return state, err
	}
	return p.decodeState(value)
}

func (p *plan[S]) misfit(kind, name string) error {
	return invalid.Errorf("the run is at the %s %q, which workflow %q does not have", kind, name, p.name)
}

func (p *plan[S]) reactiveNamed(name string) *reactive[S] {
	if i := slices.IndexFunc(p.reactive, func(r reactive[S]) bool { return r.name == name }); i >= 0 {
		return &p.reactive[i]
	}
	return nil
}

func (e *engine[S]) finished() bool {
	return e.reached || e.progress.visit.terminal && len(e.progress.queue) == 0
}

func (e *engine[S]) taskOf(j *job) task[S] {
	if j.started.Phase != "" {
		return e.tasks[j.Index]
	}
	return e.reactiveNamed(j.started.Agent).task
}

func (e *engine[S]) order(j *job, stateAt func(int64) (eventhub.Value, error)) (_ order, err error) {
	base := e.base
	if j.started.Phase == "" {
		if base, err = e.decodeAt(j.base, stateAt); err != nil {
			return order{}, err
		}
	}
	return e.taskOf(j).order(base), nil
}

func (t task[S]) order(state S) order {
	request := t.agent.request
	request.Messages = t.messages(state)
	return order{t.agent, request}
}

func (e *engine[S]) step() (outcome, error) {
	env, of, finished := e.progress.take()
	e.out, e.touched = outcome{}, false
	clear(e.requests)
	clear(e.asked)
	err := e.update(env, finished)
	if err == nil {
		err = e.runHandlers(env)
	}
	if err == nil && e.touched {
		err = e.recordState(env)
	}
	if err == nil && !e.reached {
		err = errors.Join(e.advancePhase(env, of), e.activate(env))
	}
	if _, answer := env.Event.(eventhub.InputReceived); answer && len(e.out.events) == 0 {
		e.emit(eventhub.Custom{Name: handledName})
	}
	if err == nil && len(e.out.events) > 0 && e.progress.steps >= e.maxSteps {
		err = fmt.Errorf("%w: the limit is %d (Definition.MaxSteps)", ErrStepLimit, e.maxSteps)
	}
	e.out.state = e.encoded
	return e.out, err
}

func (e *engine[S]) emit(event eventhub.Event) { e.out.events = append(e.out.events, event) }

// update puts the input, a phase's answer or the outputs of agents in the state.
func (e *engine[S]) update(env eventhub.Envelope, finished []*job) (err error) {
	switch event := env.Event.(type) {
	case eventhub.WorkflowStarted:
		e.touched = true
		e.state, err = e.init(event.Input)
	case eventhub.InputReceived:
		if ph := e.asker(event); ph != nil {
			e.state, e.touched = ph.answered(e.state, event), true
		}
	default:
	}
	for i := 0; err == nil && i < len(finished); i++ {
		e.touched = true
		e.state, err = e.taskOf(finished[i]).update(e.state, finished[i].output)
	}
	return err
}

// asker returns the present phase if answer is to its question.
func (e *engine[S]) asker(answer eventhub.InputReceived) *phase[S] {
	v := &e.progress.visit
	if ph := e.phase(v.phase); ph != nil && ph.answered != nil && v.question == answer.ID {
		return ph
	}
	return nil
}

func (e *engine[S]) runHandlers(env eventhub.Envelope) error {
	name := env.Name()
	_, custom := env.Event.(eventhub.Custom)
	for _, h := range e.handlers {
		if h.name != name && (h.name != "*" || !custom) {
			continue
		}
		state, events, err := h.handle(env, e.state)
		if err != nil {
			return err
		}
		e.state, e.touched = state, true
		for _, event := range events {
			if err = e.accept(event); err != nil {
				return err
			}
		}
	}
	return nil
}

// accept takes an event that a handler has emitted.
func (e *engine[S]) accept(event eventhub.Event) error {
	switch event := event.(type) {
	case eventhub.WorkflowFailed:
		return errors.New(event.Error)
	case eventhub.InputRequested:
		return e.ask(event)
	case eventhub.Custom:
		if !isMark(event.Name) {
			e.emit(event)
			return nil
		}
	default:
	}
	return invalid.Errorf("a handler may emit Custom, InputRequested and WorkflowFailed values, but not a %T named %q", event, eventhub.NameOf(event))
}

func (e *engine[S]) ask(question eventhub.InputRequested) error {
	if _, open := e.progress.questions[question.ID]; open || e.asked[question.ID] {
		return invalid.Errorf("the question %q is asked while it is still open", question.ID)
	}
	if question.Type == eventhub.InputChoice && len(question.Options) == 0 {
		return invalid.Errorf("the choice %.80q has no options", question.Prompt)
	}
	e.asked[question.ID] = question.ID != ""
	e.emit(question)
	return nil
}

// recordState puts the change of state, if any, before the step's other events.
func (e *engine[S]) recordState(env eventhub.Envelope) error {
	encoded := eventhub.ValueOf(e.state)
	if encoded.Err() != nil {
		return invalid.Errorf("the state cannot be encoded: %w", encoded.Err())
	}
	update := eventhub.StateUpdated{State: encoded}
	if _, first := env.Event.(eventhub.WorkflowStarted); !first {
		patch, inverse := statepatch.Diff(e.encoded.String(), encoded.String())
		if patch == "" {
			return nil
		}
		update = eventhub.StateUpdated{Patches: rawValue(patch), InversePatches: rawValue(inverse)}
	}
	e.encoded, e.out.events = encoded, slices.Insert(e.out.events, 0, eventhub.Event(update))
	e.reached = e.until != nil && e.until(e.state)
	return nil
}

func rawValue(text string) eventhub.Value { return eventhub.ValueOf(json.RawMessage(text)) }

func (e *engine[S]) activate(env eventhub.Envelope) error {
	for _, r := range e.reactive {
		if glob.Any(r.on, env.Name()) && (r.when == nil || r.when(e.state)) {
			if err := e.start(r.task, e.state, "", 0); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *engine[S]) start(t task[S], state S, phase string, index int) error {
	o := t.order(state)
	hash, err := provider.Hash(t.agent.provider.Info(), o.request)
	if err != nil {
		return fmt.Errorf("agent %q: %w", t.name, err)
	}
	e.requests[hash]++
	context := assignment{index, t.item, hash, e.progress.requests[hash] + e.requests[hash]}
	e.emit(eventhub.AgentStarted{Agent: t.name, Phase: phase, Context: eventhub.ValueOf(context), Attempt: 1})
	e.out.orders = append(e.out.orders, o)
	return nil
}
