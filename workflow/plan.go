package workflow

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/provider"
)

const defaultMaxSteps = 10_000

// plan is a [Definition] that has been checked. It never changes after [newPlan], and
// the engines of all the workflow's runs share it.
type plan[S any] struct {
	name         string
	initialState func(input eventhub.Value) (S, error)
	phases       []phase[S]
	handlers     []Handler[S]
	reactive     []reactiveAgent[S]
	until        func(S) bool
	maxSteps     int
	// providers names the model of each agent.
	providers []provider.Info
}

// newPlan checks a definition. Its error has a line for each fault.
func newPlan[I, S any](def Definition[I, S]) (*plan[S], error) {
	p := &plan[S]{
		name:         def.Name,
		initialState: def.initialState,
		handlers:     slices.Clone(def.Handlers),
		until:        def.Until,
		maxSteps:     defaults.PositiveOr(def.MaxSteps, defaultMaxSteps),
	}
	faults := []error{label.Required("Name", def.Name), checkStorable[I]("input"), checkStorable[S]("state")}
	faults = append(faults, p.addPhases(def.Phases))
	if len(def.Phases) == 0 && def.Until == nil {
		faults = append(faults, errors.New("it can never end: give it Phases or Until"))
	}
	for i, h := range def.Handlers {
		faults = append(faults, checkHandler(i, h))
	}
	for i, a := range def.Agents {
		faults = append(faults, p.addReactive(i, a))
	}
	if len(def.Phases) == 0 && !p.reactsTo("workflow:started") {
		faults = append(faults,
			errors.New("nothing sets it going: give it Phases, or a handler or an agent for workflow:started"))
	}

	if err := faultsIn("workflow", def.Name, faults...); err != nil {
		return nil, invalid.Errorf("%w", err)
	}
	return p, nil
}

// faultsIn joins the faults of one part of a definition, and begins each line with the
// part's kind and name. It returns nil if all faults are nil.
func faultsIn(kind, name string, faults ...error) error {
	joined := errors.Join(faults...)
	if joined == nil {
		return nil
	}
	prefix := fmt.Sprintf("%s %q: ", kind, name)
	return errors.New(prefix + strings.ReplaceAll(joined.Error(), "\n", "\n"+prefix))
}

// initialState makes a run's first state from its input.
func (def Definition[I, S]) initialState(value eventhub.Value) (S, error) {
	var state S
	input, err := decode[I](value)
	if err != nil {
		return state, err
	}
	if def.Init != nil {
		state = def.Init(input)
	} else if same, ok := any(input).(S); ok {
		state = same
	}
	// After a round trip, what JSON drops is missed at once, and not only after a restart.
	return decode[S](eventhub.ValueOf(state))
}

// checkHandler refuses a handler that could never be called.
func checkHandler[S any](index int, h Handler[S]) error {
	if h.handle == nil || h.name == "" {
		return fmt.Errorf("handler %d needs a function and one type of event; see On and OnCustom", index)
	}
	if slices.Contains(neverHandled, h.name) {
		return fmt.Errorf("handler %d is for %s, which reaches only observers", index, h.name)
	}
	return nil
}

// addReactive adds one of [Definition.Agents]. It adds one with faults too, so that
// they do not lead to further ones.
func (p *plan[S]) addReactive(index int, a AnyAgent[S]) error {
	if isNil(a) {
		return fmt.Errorf("agent %d is nil", index)
	}
	r, err := a.asReactive()
	taken := p.findReactive(r.name) != nil
	p.reactive = append(p.reactive, r)
	if err != nil {
		return err
	}
	if taken {
		return fmt.Errorf("two agents are named %q", r.name)
	}
	p.providers = append(p.providers, r.agent.provider.Info())
	return nil
}

// findReactive returns the one of [Definition.Agents] that has a name, or nil.
func (p *plan[S]) findReactive(name string) *reactiveAgent[S] {
	for i := range p.reactive {
		if p.reactive[i].name == name {
			return &p.reactive[i]
		}
	}
	return nil
}

// reactsTo reports whether a built-in event reaches a handler or may activate an agent.
func (p *plan[S]) reactsTo(name string) bool {
	handles := func(h Handler[S]) bool { return h.name == name }
	activates := func(r reactiveAgent[S]) bool { return glob.Any(r.activatesOn, name) }
	return slices.ContainsFunc(p.handlers, handles) || slices.ContainsFunc(p.reactive, activates)
}

// isNil reports whether an interface value is nil or holds a nil pointer.
func isNil[T any](value T) bool {
	v := reflect.ValueOf(value)
	if !v.IsValid() {
		return true
	}
	return v.Kind() == reflect.Pointer && v.IsNil()
}
