package workflow

import (
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
)

// defaultParallel is the default of [ForEach.Parallel].
const defaultParallel = 4

// Phase does one step and moves on. Set exactly one of Next, Route and Terminal.
type Phase[S any] struct {
	Name string
	// Do is an [Agent], a [ForEach], an [Approval] or a [Choice]. Default: nothing.
	Do Step[S]

	// Next names the phase that follows.
	Next string
	// Route returns the name of the phase that follows, which may be this one.
	Route func(S) string
	// Terminal completes the run after this phase, which becomes its exit phase.
	Terminal bool
}

// Step is what a [Phase] does. It is not the unit that [Definition.MaxSteps] counts.
type Step[S any] interface {
	// asAction checks the step, and returns it in the form that the engine runs.
	asAction() (action[S], error)
}

// action is a [Step] that has been checked. It has tasks, a question or neither.
type action[S any] struct {
	// agent does all the tasks.
	agent *agent
	tasks func(S) []task[S]
	// parallel is how many tasks may be under way at once.
	parallel int
	// fansOut is true for a [ForEach], whose tasks may start in different steps.
	fansOut bool

	question    func(S) eventhub.InputRequested
	applyAnswer func(S, eventhub.InputReceived) S
}

// ForEach runs an agent for each item, under the name "agent[index]". All prompts
// see the state as the phase began, and the updates are made in the order of the
// items, so the result does not depend on which agent is quickest.
type ForEach[S, T, O any] struct {
	// Agent must have no Prompt or Update of its own.
	Agent Agent[S, O]
	// Items returns the items to work on.
	Items func(S) []T
	// Prompt returns the user's message for one item.
	Prompt func(S, T) string
	// Update, if set, puts the output for one item in the state.
	Update func(S, T, O) S
	// Parallel is how many agents work at once. Default: 4.
	Parallel int
}

func (f ForEach[S, T, O]) asAction() (action[S], error) {
	built, buildErr := f.Agent.build()
	act := action[S]{
		agent:    built,
		tasks:    func(state S) []task[S] { return f.tasks(built, state) },
		parallel: defaults.PositiveOr(f.Parallel, defaultParallel),
		fansOut:  true,
	}
	return act, faultsIn("agent", f.Agent.Name, buildErr, f.checkFunctions(), f.Agent.checkInPhase())
}

func (f ForEach[S, T, O]) checkFunctions() error {
	if f.Items == nil || f.Prompt == nil || f.Agent.Prompt != nil || f.Agent.Update != nil {
		return errors.New("a ForEach needs Items and Prompt, and its Agent has no Prompt or Update")
	}
	return nil
}

// tasks returns a task for each item. Each is that of a copy of the agent whose Prompt
// and Update are bound to the item.
func (f ForEach[S, T, O]) tasks(built *agent, state S) []task[S] {
	var tasks []task[S]
	for i, item := range f.Items(state) {
		a := f.Agent
		a.Name = fmt.Sprintf("%s[%d]", a.Name, i)
		a.Prompt = func(s S) string { return f.Prompt(s, item) }
		if f.Update != nil {
			a.Update = func(s S, output O) S { return f.Update(s, item, output) }
		}
		t := a.newTask(built)
		t.item = eventhub.ValueOf(item)
		tasks = append(tasks, t)
	}
	return tasks
}

// Approval asks a person for a yes or a no.
type Approval[S any] struct {
	// Prompt returns the text of the question.
	Prompt func(S) string
	// Update gets the answer, and the comment that may come with it.
	Update func(state S, approved bool, comment string) S
}

func (a Approval[S]) asAction() (action[S], error) {
	if a.Prompt == nil || a.Update == nil {
		return action[S]{}, errors.New("an Approval needs Prompt and Update")
	}
	return action[S]{question: a.question, applyAnswer: a.applyAnswer}, nil
}

func (a Approval[S]) question(state S) eventhub.InputRequested {
	return eventhub.InputRequested{Type: eventhub.InputApproval, Prompt: a.Prompt(state)}
}

func (a Approval[S]) applyAnswer(state S, answer eventhub.InputReceived) S {
	approved := answer.Approved != nil && *answer.Approved
	return a.Update(state, approved, answer.Value)
}

// Choice asks a person to pick one of some options.
type Choice[S any] struct {
	// Prompt returns the text of the question.
	Prompt func(S) string
	// Options returns what there is to pick from. The run fails if there is nothing.
	Options func(S) []string
	// Update gets the option that was picked.
	Update func(state S, chosen string) S
}

func (c Choice[S]) asAction() (action[S], error) {
	if c.Prompt == nil || c.Options == nil || c.Update == nil {
		return action[S]{}, errors.New("a Choice needs Prompt, Options and Update")
	}
	return action[S]{question: c.question, applyAnswer: c.applyAnswer}, nil
}

func (c Choice[S]) question(state S) eventhub.InputRequested {
	return eventhub.InputRequested{Type: eventhub.InputChoice, Prompt: c.Prompt(state), Options: c.Options(state)}
}

func (c Choice[S]) applyAnswer(state S, answer eventhub.InputReceived) S {
	return c.Update(state, answer.Value)
}
