package workflow

import "github.com/eventhub-go/eventhub"

// phaseVisit is a run's stay in its present phase. It is zero before the first phase,
// and starts afresh each time that a step enters one.
type phaseVisit struct {
	phase string
	// events has the phase:entered, and then the phase:exited if the phase has done its
	// work. The exit that a failure makes, and the return after it, are not among them.
	events []eventhub.Envelope
	// open is true if the tape's last phase event is a phase:entered.
	open bool
	// terminal is true once an exit that ends the run has been handled.
	terminal bool
	// question is the ID of the last question that entering the phase led to.
	question string

	// promptPosition is the position of the state that all the phase's prompts see.
	promptPosition int64
	// started counts the jobs that the phase has started.
	started int
	// working counts those of them whose completion has not been handled.
	working int
	// jobs has those of them whose outputs are not yet in the state, by index.
	jobs []*job
}

// enteredBy reports whether id is the event that began the visit.
func (v *phaseVisit) enteredBy(id eventhub.ID) bool {
	return len(v.events) > 0 && v.events[0].ID == id
}

// closedByFailure reports whether the run failed before the phase had done its work.
func (v *phaseVisit) closedByFailure() bool {
	return !v.open && len(v.events) == 1
}

// addJob counts a new job of the phase, and gives it the prompt position of the first.
func (v *phaseVisit) addJob(j *job) {
	if v.started == 0 {
		v.promptPosition = j.promptPosition
	}
	j.promptPosition = v.promptPosition
	v.started = j.Index + 1
	v.working++
	v.jobs = append(v.jobs, j)
}

// finishJob counts a job that has just become jobHandled, and returns the jobs whose
// outputs are now due. Outputs go into the state in the order of the items, so a job
// that finishes early waits for those before it.
func (v *phaseVisit) finishJob() []*job {
	v.working--
	var due []*job
	for len(v.jobs) > 0 && v.jobs[0].status == jobHandled {
		due = append(due, v.jobs[0])
		v.jobs = v.jobs[1:]
	}
	return due
}
