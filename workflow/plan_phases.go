package workflow

import (
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub/internal/base/label"
)

// phase is a [Phase] together with its checked step.
type phase[S any] struct {
	Phase[S]
	action[S]
}

// findPhase returns the phase that has a name, or nil.
func (p *plan[S]) findPhase(name string) *phase[S] {
	for i := range p.phases {
		if p.phases[i].Name == name {
			return &p.phases[i]
		}
	}
	return nil
}

// addPhases adds a definition's phases, and returns their faults. It checks the paths
// between them only if each phase is sound by itself.
func (p *plan[S]) addPhases(phases []Phase[S]) error {
	if len(phases) == 0 {
		return nil
	}
	var faults []error
	for _, given := range phases {
		faults = append(faults, p.addPhase(given, phases))
	}
	if err := errors.Join(faults...); err != nil {
		return err
	}
	return p.checkPaths()
}

// addPhase adds one of all the definition's phases, even if it has faults.
func (p *plan[S]) addPhase(given Phase[S], all []Phase[S]) error {
	ph := phase[S]{Phase: given}
	faults := []error{label.Required("Name", given.Name)}
	if !isNil(given.Do) {
		act, err := given.Do.asAction()
		ph.action = act
		faults = append(faults, err)
	}
	if given.countExits() != 1 {
		faults = append(faults, errors.New("it needs exactly one of Next, Route and Terminal"))
	}
	if p.findPhase(given.Name) != nil {
		faults = append(faults, errors.New("its name is taken"))
	}
	isNext := func(other Phase[S]) bool { return other.Name == given.Next }
	if given.Next != "" && !slices.ContainsFunc(all, isNext) {
		faults = append(faults, fmt.Errorf("its Next, %q, is not a phase", given.Next))
	}

	p.phases = append(p.phases, ph)
	if err := faultsIn("phase", given.Name, faults...); err != nil {
		return err
	}
	if ph.agent != nil {
		p.providers = append(p.providers, ph.agent.provider.Info())
	}
	return nil
}

// countExits returns how many of Next, Route and Terminal are set.
func (ph Phase[S]) countExits() int {
	count := 0
	for _, isSet := range []bool{ph.Next != "", ph.Route != nil, ph.Terminal} {
		if isSet {
			count++
		}
	}
	return count
}

// checkPaths refuses phases that cannot be reached, or cannot lead to an end. It takes
// a Route to lead anywhere, and Until to end the run anywhere.
func (p *plan[S]) checkPaths() error {
	isTerminal := func(ph phase[S]) bool { return ph.Terminal }
	if p.until == nil && !slices.ContainsFunc(p.phases, isTerminal) {
		return errors.New("it can never end: no phase is Terminal, and there is no Until")
	}
	for i := range p.phases {
		path, loops := p.followNext(&p.phases[i])
		if loops && p.until == nil {
			return fmt.Errorf("the phases %q go round for ever", path)
		}
		if i == 0 {
			if err := p.checkReachable(path); err != nil {
				return err
			}
		}
	}
	return nil
}

// followNext returns the names of the phases that Next alone leads through, beginning
// with from, and whether the last of them leads back to one of them.
func (p *plan[S]) followNext(from *phase[S]) (path []string, loops bool) {
	for ph := from; ph != nil; ph = p.findPhase(ph.Next) {
		if slices.Contains(path, ph.Name) {
			return path, true
		}
		path = append(path, ph.Name)
	}
	return path, false
}

// checkReachable takes the path from the first phase. Unless that ends in a Route, it
// refuses any phase that is not on it.
func (p *plan[S]) checkReachable(path []string) error {
	last := p.findPhase(path[len(path)-1])
	if last.Route != nil {
		return nil
	}
	for _, ph := range p.phases {
		if !slices.Contains(path, ph.Name) {
			return fmt.Errorf("no phase leads to %q", ph.Name)
		}
	}
	return nil
}
