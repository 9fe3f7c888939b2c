package workflow

import (
	"maps"

	"github.com/eventhub-go/eventhub"
)

// progress is where a run stands, apart from its state. It is a fold over the tape. A
// live run folds each event that it stages in the same way, so a recovered run is in
// the same place by construction. A progress belongs to one goroutine.
//
// The tape does not say which events have been handled. The fold infers that from
// consequences, the events that handling another one led to. Events are handled in the order
// of the tape, and all consequences of one are stored together. So a consequence shows that its
// cause and all before it were handled. The events after the last such cause were
// either not handled, or changed nothing, and then handling them again changes nothing
// either.
//
// Staged events have no position yet. So the positions in a progress, and any order
// that rests on them, mean something only if it was read from the store.
type progress struct {
	lifecycle
	backlog   backlog
	visit     phaseVisit
	jobs      jobSet
	questions questionSet

	// lastCause is the cause of the latest consequence. A consequence with another begins a step.
	lastCause eventhub.ID
	// steps counts the events that had consequences, for [Definition.MaxSteps].
	steps int
	// emitted counts the application events that handlers have emitted.
	emitted int
}

// lifecycle is the part of a progress that says whether the run is going on.
type lifecycle struct {
	// started is the run's workflow:started.
	started eventhub.Envelope
	// origin is zero unless the run is a fork.
	origin Origin

	// status is "" until the run's start has been folded.
	status Status
	// lastChange is the event that set status.
	lastChange eventhub.ID
	// failure is the error of a run whose status is Failed.
	failure string

	// pauseRequest is a workflow:pausing that came after lastChange, or is zero.
	pauseRequest eventhub.Envelope
	// pauses counts the times that the run has paused.
	pauses int
}

// workflow returns the name of the run's definition.
func (l *lifecycle) workflow() string {
	started, _ := l.started.Event.(eventhub.WorkflowStarted)
	return started.Workflow
}

func (l *lifecycle) pauseRequested() bool { return l.pauseRequest.Event != nil }

func (l *lifecycle) hasEnded() bool { return l.status == Completed || l.status == Failed }

// setStatus notes that env has changed the status, which voids a request to pause.
func (l *lifecycle) setStatus(status Status, env eventhub.Envelope) {
	l.status = status
	l.lastChange = env.ID
	l.failure = ""
	l.pauseRequest = eventhub.Envelope{}
}

func newProgress() *progress {
	return &progress{
		backlog:   newBacklog(),
		jobs:      newJobSet(),
		questions: newQuestionSet(),
	}
}

// fold moves the progress past the session's next event. It ignores events that are not
// the run's, such as those before its start.
func (p *progress) fold(env eventhub.Envelope) {
	switch {
	case p.status == "":
		p.foldStart(env)
	case p.isConsequence(env):
		p.foldConsequence(env)
	default:
		p.foldOther(env)
	}
}

func (p *progress) foldStart(env eventhub.Envelope) {
	if _, ok := env.Event.(eventhub.WorkflowStarted); !ok {
		return
	}
	p.started = env
	p.backlog.push(env)
	p.setStatus(Running, env)
}

// isConsequence reports whether env, the next event to fold, comes from handling its cause.
func (p *progress) isConsequence(env eventhub.Envelope) bool {
	switch event := env.Event.(type) {
	case eventhub.StateUpdated, eventhub.InputRequested:
		return true
	case eventhub.PhaseEntered:
		// Resuming a failed run enters its phase again, with workflow:resumed as the cause.
		reentered := env.CausedBy == p.lastChange && p.lastChange != p.started.ID
		return !reentered
	case eventhub.PhaseExited:
		return event.Reason != eventhub.ExitError
	case eventhub.AgentStarted:
		return event.Attempt <= 1 // Later attempts come from a worker or from resuming.
	case eventhub.Custom:
		return event.Name == handledName || env.ID == p.nextEmittedID(env.ID)
	default:
		return false
	}
}

// nextEmittedID returns id as it must be for the next application event of a handler.
func (p *progress) nextEmittedID(id eventhub.ID) eventhub.ID {
	return emittedID(id, p.started.ID, p.emitted)
}

// foldConsequence folds an event that a step has made. Most are to be handled in their turn.
func (p *progress) foldConsequence(env eventhub.Envelope) {
	if env.CausedBy != p.lastCause {
		p.beginStep(env.CausedBy)
	}
	switch event := env.Event.(type) {
	case eventhub.StateUpdated:
		if event.Patches.IsZero() {
			return // A whole state alone is a starting point, and not a change to handle.
		}
	case eventhub.PhaseEntered:
		p.visit = phaseVisit{phase: event.Phase, events: []eventhub.Envelope{env}, open: true}
	case eventhub.PhaseExited:
		p.visit.events = append(p.visit.events, env)
		p.visit.open = false
	case eventhub.InputRequested:
		p.questions.add(event.ID, env)
		if p.visit.enteredBy(env.CausedBy) {
			// Handlers may ask too, but the phase's own question is the step's last.
			p.visit.question = event.ID
		}
	case eventhub.AgentStarted:
		j := p.jobs.add(env, event)
		if j.inPhase() {
			p.visit.addJob(j)
		}
	case eventhub.Custom:
		if event.Name == handledName {
			return
		}
		p.emitted++
	default:
	}
	p.backlog.push(env)
}

// beginStep notes that cause has been handled, and so has all that came before it. In a
// live run the engine has dequeued those events already.
func (p *progress) beginStep(cause eventhub.ID) {
	p.lastCause = cause
	p.steps++
	for p.backlog.contains(cause) {
		p.dequeue()
	}
}

// foldOther folds an event that no step has made: one from a worker, from another
// process, or from stopping or resuming the run.
func (p *progress) foldOther(env eventhub.Envelope) {
	switch event := env.Event.(type) {
	case eventhub.WorkflowResumed:
		p.setStatus(Running, env)
	case eventhub.WorkflowPaused:
		p.setStatus(Paused, env)
		p.pauses++
	case eventhub.WorkflowCompleted:
		p.setStatus(Completed, env)
	case eventhub.WorkflowFailed:
		p.setStatus(Failed, env)
		p.failure = event.Error
	case eventhub.PhaseEntered:
		p.visit.open = true
	case eventhub.PhaseExited:
		p.visit.open = false
	case eventhub.InputReceived:
		p.foldAnswer(env, event)
	case eventhub.AgentStarted, eventhub.AgentFailed, eventhub.AgentCompleted, eventhub.ToolCalled, eventhub.ToolResult:
		p.foldJobEvent(env)
	case eventhub.Custom:
		p.foldCustom(env, event)
	default:
	}
}

// foldAnswer accepts the first valid answer to an open question, and ignores any other.
func (p *progress) foldAnswer(env eventhub.Envelope, answer eventhub.InputReceived) {
	asked, open := p.questions.findOpen(answer.ID)
	if !open || checkAnswer(asked, answer) != nil {
		return
	}
	p.questions.answered[answer.ID] = true
	p.backlog.pushAnswer(env)
}

// foldCustom folds the runtime's own Custom events, and ignores those of others.
func (p *progress) foldCustom(env eventhub.Envelope, event eventhub.Custom) {
	switch event.Name {
	case turnName:
		p.foldJobEvent(env)
	case pausingName:
		p.pauseRequest = env
	case forkedName:
		record, _ := decode[forkRecord](event.Data) // A damaged record names no origin.
		p.origin = record.Origin
		maps.Copy(p.jobs.occurrences, record.Requests)
	}
}

// foldJobEvent adds an event to the job that its cause belongs to, if that is unfinished.
func (p *progress) foldJobEvent(env eventhub.Envelope) {
	j := p.jobs.byEvent[env.CausedBy]
	if j == nil || j.hasCompleted() {
		return
	}
	p.jobs.addEvent(j, env)
	switch event := env.Event.(type) {
	case eventhub.AgentStarted:
		j.status = jobRunning
		j.started = event
		j.attempt = env
	case eventhub.AgentFailed:
		j.status = jobStopped
	case eventhub.AgentCompleted:
		j.status = jobCompleted
		j.output = event.Output
		p.backlog.push(env)
	case eventhub.ToolCalled, eventhub.ToolResult:
		p.backlog.push(env)
	default:
	}
}

// stepInput is an event whose turn it is to be handled.
type stepInput struct {
	env eventhub.Envelope
	// job is the one that the event belongs to, or nil.
	job *job
	// outputs are the jobs whose outputs go into the state in this step, in order.
	outputs []*job
}

// dequeue returns the next event of the backlog, which must not be empty, and counts
// that event as handled.
func (p *progress) dequeue() stepInput {
	env := p.backlog.pop()
	next := stepInput{env: env, job: p.jobs.byEvent[env.ID]}
	switch event := env.Event.(type) {
	case eventhub.AgentCompleted:
		next.outputs = p.finishJob(next.job)
	case eventhub.InputReceived:
		delete(p.questions.asked, event.ID)
	case eventhub.PhaseExited:
		p.visit.terminal = event.Reason == eventhub.ExitTerminal
	default:
	}
	return next
}

// finishJob notes that a job's completion is being handled. It returns the jobs whose
// outputs are now due, and forgets them.
func (p *progress) finishJob(j *job) []*job {
	j.status = jobHandled
	var due []*job
	if j.inPhase() {
		due = p.visit.finishJob()
	} else {
		due = []*job{j}
	}
	for _, finished := range due {
		p.jobs.remove(finished)
	}
	return due
}

// causeOfEnd returns the event that the run's completion or failure follows from.
func (p *progress) causeOfEnd() eventhub.ID {
	if handled := p.backlog.lastHandled; handled.Event != nil {
		return handled.ID
	}
	return p.lastChange
}
