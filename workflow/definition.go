package workflow

import (
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/provider"
)

// Definition describes a workflow with input I and state S. It needs Phases or
// Until, and may have both.
type Definition[I, S any] struct {
	// Name is on the tape, and is how a stored run finds its code again.
	Name string
	// Init makes the first state. Default: the input if I is S, or else the zero S.
	Init func(input I) S

	// Phases run one after another, beginning with the first.
	Phases []Phase[S]

	// Handlers run in this order for each event that they match.
	Handlers []Handler[S]
	// Agents start whenever an event activates them: see [Agent.ActivatesOn].
	Agents []AnyAgent[S]
	// Until completes the run as soon as it holds. Agents at work are stopped.
	Until func(S) bool

	// MaxSteps limits how many events may lead to something, over the whole life of
	// a run. Default: 10,000.
	MaxSteps int
}

// Handler reacts to events with a new state and new events. It may change the
// state that it is given in place. It may emit application events, an
// [eventhub.InputRequested], or an [eventhub.WorkflowFailed] to fail the run. Then
// nothing of this step is kept, and resuming the run handles the event again.
//
// Handlers get the run's own events, except deltas, retries and those that pause
// or end it. Make one with [On] or [OnCustom].
type Handler[S any] struct {
	name   string
	handle func(eventhub.Envelope, S) (S, []eventhub.Event, error)
}

// On returns a handler of the events of type E. For [eventhub.Custom] that is all
// application events.
func On[E eventhub.Event, S any](handle func(E, S) (S, []eventhub.Event)) Handler[S] {
	var zero E
	h := newHandler(eventhub.NameOf(zero), handle, func(env eventhub.Envelope) (E, bool, error) {
		e, ok := env.Event.(E)
		return e, ok, nil
	})
	if _, ok := eventhub.Event(zero).(eventhub.Custom); ok {
		h.name = "*"
	}
	return h
}

// OnCustom returns a handler of one application event.
func OnCustom[T, S any](event eventhub.Definition[T], handle func(T, S) (S, []eventhub.Event)) Handler[S] {
	return newHandler(event.Name(), handle, func(env eventhub.Envelope) (T, bool, error) {
		payload, err := event.Decode(env)
		return payload, err == nil, err
	})
}

func newHandler[T, S any](name string, handle func(T, S) (S, []eventhub.Event), decode func(eventhub.Envelope) (T, bool, error)) Handler[S] {
	if handle == nil {
		return Handler[S]{}
	}
	return Handler[S]{name, func(env eventhub.Envelope, state S) (_ S, events []eventhub.Event, _ error) {
		typed, ok, err := decode(env)
		if ok {
			state, events = handle(typed, state)
		}
		return state, events, err
	}}
}

// unhandled are the built-in events that never reach a handler or activate an agent.
var unhandled = []string{
	"text:delta", "thinking:delta", "agent:failed",
	"workflow:completed", "workflow:failed", "workflow:paused", "workflow:resumed",
}

// plan is a definition that has been checked.
type plan[S any] struct {
	name      string
	init      func(eventhub.Value) (S, error)
	phases    []phase[S]
	handlers  []Handler[S]
	reactive  []reactive[S]
	until     func(S) bool
	maxSteps  int
	providers []provider.Info
}

func newPlan[I, S any](def Definition[I, S]) (*plan[S], error) {
	p := &plan[S]{name: def.Name, init: initOf(def.Init), handlers: slices.Clone(def.Handlers), until: def.Until, maxSteps: positiveOr(def.MaxSteps, 10_000)}
	faults := []error{label.Required("Name", def.Name), checkStorable[I]("input"), checkStorable[S]("state"), p.addPhases(def.Phases)}
	if len(def.Phases) == 0 && def.Until == nil {
		faults = append(faults, errors.New("it can never end: give it Phases or Until"))
	}
	for i, h := range def.Handlers {
		if h.handle == nil || h.name == "" {
			faults = append(faults, fmt.Errorf("handler %d needs a function and one type of event; see On and OnCustom", i))
		} else if slices.Contains(unhandled, h.name) {
			faults = append(faults, fmt.Errorf("handler %d is for %s, which reaches only observers", i, h.name))
		}
	}
	for i, a := range def.Agents {
		if isNil(a) {
			faults = append(faults, fmt.Errorf("agent %d is nil", i))
		} else {
			faults = append(faults, p.addReactive(a))
		}
	}
	if len(def.Phases) == 0 && !p.reactsTo("workflow:started") {
		faults = append(faults, errors.New("nothing sets it going: give it Phases, or a handler or an agent for workflow:started"))
	}
	if err := errors.Join(faults...); err != nil {
		return nil, invalid.Errorf("%w", faultsOf("workflow", def.Name, err))
	}
	return p, nil
}

func initOf[I, S any](init func(I) S) func(eventhub.Value) (S, error) {
	return func(value eventhub.Value) (state S, _ error) {
		input, err := decode[I](value)
		if err != nil {
			return state, err
		}
		if init != nil {
			state = init(input)
		} else if same, ok := any(input).(S); ok {
			state = same
		}
		// What JSON drops is then missed at once, and not only after a restart.
		return decode[S](eventhub.ValueOf(state))
	}
}

func (p *plan[S]) addReactive(a AnyAgent[S]) error {
	r, err := a.reactive()
	if err == nil && slices.ContainsFunc(p.reactive, func(other reactive[S]) bool { return other.agent.name == r.agent.name }) {
		err = fmt.Errorf("two agents are named %q", r.agent.name)
	}
	if p.reactive = append(p.reactive, r); err == nil {
		p.providers = append(p.providers, r.agent.provider.Info())
	}
	return err
}

func (p *plan[S]) reactsTo(name string) bool {
	return slices.ContainsFunc(p.handlers, func(h Handler[S]) bool { return h.name == name }) ||
		slices.ContainsFunc(p.reactive, func(r reactive[S]) bool { return glob.Any(r.on, name) })
}
