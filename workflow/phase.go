package workflow

import (
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/label"
)

// Phase does one step and moves on. Set exactly one of Next, Route and Terminal.
type Phase[S any] struct {
	Name string
	// Do is an [Agent], a [ForEach], an [Approval] or a [Choice]. Default: nothing.
	Do Step[S]

	// Next names the phase that follows.
	Next string
	// Route returns the name of the phase that follows, which may be this one.
	Route func(S) string
	// Terminal completes the run, with this as its exit phase.
	Terminal bool
}

// Step is what a [Phase] does.
type Step[S any] interface {
	step() (step[S], error)
}

// step has tasks, a question or neither.
type step[S any] struct {
	agent    *agent
	tasks    func(S) []task[S]
	parallel int
	fansOut  bool

	question func(S) eventhub.InputRequested
	answered func(S, eventhub.InputReceived) S
}

// ForEach runs an agent for each item, under the name "agent[index]". All prompts
// see the state as the phase began, and the updates are made in the order of the
// items, so the result does not depend on which agent is quickest.
type ForEach[S, T, O any] struct {
	// Agent has no Prompt or Update of its own.
	Agent  Agent[S, O]
	Items  func(S) []T
	Prompt func(S, T) string
	// Update is optional.
	Update func(S, T, O) S
	// Parallel is how many agents work at once. Default: 4.
	Parallel int
}

func (f ForEach[S, T, O]) step() (step[S], error) {
	built, err := f.Agent.build()
	if f.Items == nil || f.Prompt == nil || f.Agent.Prompt != nil || f.Agent.Update != nil {
		err = errors.Join(err, errors.New("a ForEach needs Items and Prompt, and its Agent has no Prompt or Update"))
	}
	tasks := func(state S) (tasks []task[S]) {
		for i, item := range f.Items(state) {
			a := f.Agent
			a.Name = fmt.Sprintf("%s[%d]", a.Name, i)
			a.Prompt = func(s S) string { return f.Prompt(s, item) }
			if f.Update != nil {
				a.Update = func(s S, output O) S { return f.Update(s, item, output) }
			}
			tasks = append(tasks, a.taskOf(built))
			tasks[i].item = eventhub.ValueOf(item)
		}
		return tasks
	}
	s := step[S]{agent: built, tasks: tasks, parallel: positiveOr(f.Parallel, 4), fansOut: true}
	return s, f.Agent.fault(errors.Join(err, f.Agent.checkInPhase()))
}

// Approval asks a person for a yes or a no.
type Approval[S any] struct {
	Prompt func(S) string
	// Update gets the answer, and the comment that may come with it.
	Update func(state S, approved bool, comment string) S
}

func (a Approval[S]) step() (step[S], error) {
	if a.Prompt == nil || a.Update == nil {
		return step[S]{}, errors.New("an Approval needs Prompt and Update")
	}
	return step[S]{
		question: func(s S) eventhub.InputRequested {
			return eventhub.InputRequested{Type: eventhub.InputApproval, Prompt: a.Prompt(s)}
		},
		answered: func(s S, e eventhub.InputReceived) S { return a.Update(s, e.Approved != nil && *e.Approved, e.Value) },
	}, nil
}

// Choice asks a person to pick one of some options.
type Choice[S any] struct {
	Prompt  func(S) string
	Options func(S) []string
	Update  func(state S, chosen string) S
}

func (c Choice[S]) step() (step[S], error) {
	if c.Prompt == nil || c.Options == nil || c.Update == nil {
		return step[S]{}, errors.New("a Choice needs Prompt, Options and Update")
	}
	return step[S]{
		question: func(s S) eventhub.InputRequested {
			return eventhub.InputRequested{Type: eventhub.InputChoice, Prompt: c.Prompt(s), Options: c.Options(s)}
		},
		answered: func(s S, e eventhub.InputReceived) S { return c.Update(s, e.Value) },
	}, nil
}

type phase[S any] struct {
	Phase[S]
	step[S]
}

func (p *plan[S]) phase(name string) *phase[S] {
	if i := slices.IndexFunc(p.phases, func(ph phase[S]) bool { return ph.Name == name }); i >= 0 {
		return &p.phases[i]
	}
	return nil
}

func (p *plan[S]) addPhases(phases []Phase[S]) error {
	var faults []error
	for _, given := range phases {
		ph, err := newPhase(given)
		if p.phase(given.Name) != nil {
			err = errors.Join(err, errors.New("its name is taken"))
		}
		if given.Next != "" && !slices.ContainsFunc(phases, func(other Phase[S]) bool { return other.Name == given.Next }) {
			err = errors.Join(err, fmt.Errorf("its Next, %q, is not a phase", given.Next))
		}
		if p.phases = append(p.phases, ph); err != nil {
			faults = append(faults, faultsOf("phase", given.Name, err))
		} else if ph.agent != nil {
			p.providers = append(p.providers, ph.agent.provider.Info())
		}
	}
	if len(faults) > 0 || len(phases) == 0 {
		return errors.Join(faults...)
	}
	return p.checkPaths()
}

func newPhase[S any](given Phase[S]) (ph phase[S], err error) {
	if ph.Phase = given; !isNil(given.Do) {
		ph.step, err = given.Do.step()
	}
	if ways := slices.DeleteFunc([]bool{given.Next != "", given.Route != nil, given.Terminal}, func(set bool) bool { return !set }); len(ways) != 1 {
		err = errors.Join(err, errors.New("it needs exactly one of Next, Route and Terminal"))
	}
	return ph, errors.Join(label.Required("Name", given.Name), err)
}

// checkPaths refuses phases that cannot be reached, or cannot lead to an end.
func (p *plan[S]) checkPaths() error {
	if p.until == nil && !slices.ContainsFunc(p.phases, func(ph phase[S]) bool { return ph.Terminal }) {
		return errors.New("it can never end: no phase is Terminal, and there is no Until")
	}
	for i := range p.phases {
		path := []string{}
		at := &p.phases[i]
		for ; at != nil && !slices.Contains(path, at.Name); at = p.phase(at.Next) {
			path = append(path, at.Name)
		}
		if at != nil && p.until == nil {
			return fmt.Errorf("the phases %q go round for ever", path)
		}
		for _, other := range p.phases {
			if i == 0 && p.phase(path[len(path)-1]).Route == nil && !slices.Contains(path, other.Name) {
				return fmt.Errorf("no phase leads to %q", other.Name)
			}
		}
	}
	return nil
}
