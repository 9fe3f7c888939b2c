package workflow

import (
	"cmp"
	"maps"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// progress is where a run stands, apart from its state. It is a fold over the
// tape, and a live run folds each event that it records, so a recovered run is in
// the same place by construction.
//
// Events are handled in the order of the tape, and all effects of one are stored
// together. So an effect shows that its cause and all before it were handled. The
// events after the last such cause were either not handled, or changed nothing,
// and then handling them again changes nothing either.
type progress struct {
	started   eventhub.Envelope
	lifecycle eventhub.ID // the last event that started, stopped or resumed the run
	status    Status
	failure   string
	pausing   eventhub.Envelope // a request that is still to be met
	pauses    int
	origin    Origin

	queue     []eventhub.Envelope  // recorded, and not known to be handled
	answers   []eventhub.Envelope  // likewise; their turn comes when the queue is empty
	waiting   map[eventhub.ID]bool // those in either
	handled   eventhub.Envelope    // the last one taken
	lastCause eventhub.ID
	steps     int
	emitted   int

	visit     visit
	jobs      []*job               // not yet put in the state, oldest first
	jobOf     map[eventhub.ID]*job // by each of their events
	requests  map[string]int
	questions map[string]eventhub.Envelope // without an answer that has been handled
	answered  map[string]bool
}

// visit is the run's stay in its present phase.
type visit struct {
	phase    string
	events   []eventhub.Envelope // entered, and perhaps exited
	open     bool
	terminal bool // its terminal exit has been handled
	question string
	base     int64  // the position of the state that its prompts see
	started  int    // how many agents
	working  int    // of those, how many have no completion that was handled
	jobs     []*job // not yet put in the state, by index
}

// job is one activation of an agent, through all its attempts.
type job struct {
	assignment
	started eventhub.AgentStarted // the latest
	attempt eventhub.Envelope     // that event
	base    int64                 // the position of the state that its prompt sees
	events  []eventhub.Envelope
	stage   jobStage
	output  eventhub.Value
}

type jobStage uint8

const (
	jobRunning   jobStage = iota
	jobStopped            // its last attempt failed or was interrupted
	jobCompleted          // on the tape
	jobHandled
)

func newProgress() *progress {
	return &progress{
		waiting: map[eventhub.ID]bool{}, jobOf: map[eventhub.ID]*job{}, requests: map[string]int{},
		questions: map[string]eventhub.Envelope{}, answered: map[string]bool{},
	}
}

func (p *progress) workflow() string {
	started, _ := p.started.Event.(eventhub.WorkflowStarted)
	return started.Workflow
}

func (p *progress) add(env eventhub.Envelope) {
	if p.status == "" {
		if _, ok := env.Event.(eventhub.WorkflowStarted); ok {
			p.started = env
			p.enqueue(env)
			p.become(Running, env)
		}
		return
	}
	if p.isEffect(env) {
		p.addEffect(env)
		return
	}
	switch e := env.Event.(type) {
	case eventhub.WorkflowResumed:
		p.become(Running, env)
	case eventhub.WorkflowPaused:
		p.become(Paused, env)
		p.pauses++
	case eventhub.WorkflowCompleted:
		p.become(Completed, env)
	case eventhub.WorkflowFailed:
		p.become(Failed, env)
		p.failure = e.Error
	case eventhub.PhaseEntered:
		p.visit.open = true
	case eventhub.PhaseExited:
		p.visit.open = false
	case eventhub.InputReceived:
		if asked, ok := p.question(e.ID); ok && checkAnswer(asked, e) == nil {
			p.answered[e.ID], p.waiting[env.ID], p.answers = true, true, append(p.answers, env)
		}
	case eventhub.AgentStarted, eventhub.AgentFailed, eventhub.AgentCompleted, eventhub.ToolCalled, eventhub.ToolResult:
		p.addToJob(env)
	case eventhub.Custom:
		p.addMark(env, e)
	default:
	}
}

func (p *progress) become(status Status, env eventhub.Envelope) {
	p.status, p.lifecycle, p.failure, p.pausing = status, env.ID, "", eventhub.Envelope{}
}

// isEffect reports whether env, the next event, comes from handling its cause.
func (p *progress) isEffect(env eventhub.Envelope) bool {
	switch e := env.Event.(type) {
	case eventhub.StateUpdated, eventhub.InputRequested:
		return true
	case eventhub.PhaseEntered:
		return env.CausedBy != p.lifecycle || p.lifecycle == p.started.ID // not after a failure
	case eventhub.PhaseExited:
		return e.Reason != eventhub.ExitError
	case eventhub.AgentStarted:
		return e.Attempt <= 1
	case eventhub.Custom:
		return e.Name == handledName || env.ID == p.emittedID(env.ID)
	default:
		return false
	}
}

// emittedID returns the ID for the next application event that a handler emits.
func (p *progress) emittedID(id eventhub.ID) eventhub.ID {
	return emittedID(id, p.started.ID, p.emitted)
}

func (p *progress) addEffect(env eventhub.Envelope) {
	if env.CausedBy != p.lastCause {
		p.lastCause = env.CausedBy
		p.steps++
		for p.waiting[env.CausedBy] {
			p.take()
		}
	}
	switch e := env.Event.(type) {
	case eventhub.StateUpdated:
		if e.Patches.IsZero() {
			return // a starting point, and no change
		}
	case eventhub.PhaseEntered:
		p.visit = visit{phase: e.Phase, events: []eventhub.Envelope{env}, open: true}
	case eventhub.PhaseExited:
		p.visit.events, p.visit.open = append(p.visit.events, env), false
	case eventhub.InputRequested:
		p.questions[e.ID], p.answered[e.ID] = env, false
		if len(p.visit.events) > 0 && env.CausedBy == p.visit.events[0].ID {
			p.visit.question = e.ID // a phase's own comes after those of handlers
		}
	case eventhub.AgentStarted:
		p.openJob(env, e)
	case eventhub.Custom:
		if e.Name == handledName {
			return
		}
		p.emitted++
	default:
	}
	p.enqueue(env)
}

func (p *progress) enqueue(env eventhub.Envelope) {
	p.queue, p.waiting[env.ID] = append(p.queue, env), true
}

func (p *progress) addMark(env eventhub.Envelope, e eventhub.Custom) {
	switch e.Name {
	case turnName:
		p.addToJob(env)
	case pausingName:
		p.pausing = env
	case forkedName:
		from, _ := decode[forked](e.Data) // a damaged one names no origin
		p.origin = from.Origin
		maps.Copy(p.requests, from.Requests)
	}
}

func (p *progress) openJob(env eventhub.Envelope, e eventhub.AgentStarted) {
	j := &job{started: e, attempt: env, base: env.Position, events: []eventhub.Envelope{env}}
	j.assignment, _ = decode[assignment](e.Context) // another runtime's tape has none
	p.jobs, p.jobOf[env.ID] = append(p.jobs, j), j
	p.requests[j.Request] = max(p.requests[j.Request], j.Occurrence)
	if v := &p.visit; e.Phase != "" {
		if v.started == 0 {
			v.base = env.Position
		}
		j.base, v.started, v.working, v.jobs = v.base, j.Index+1, v.working+1, append(v.jobs, j)
	}
}

func (p *progress) addToJob(env eventhub.Envelope) {
	j := p.jobOf[env.CausedBy]
	if j == nil || j.stage >= jobCompleted {
		return
	}
	j.events, p.jobOf[env.ID] = append(j.events, env), j
	switch e := env.Event.(type) {
	case eventhub.AgentStarted:
		j.started, j.attempt, j.stage = e, env, jobRunning
	case eventhub.AgentFailed:
		j.stage = jobStopped
	case eventhub.AgentCompleted:
		j.stage, j.output = jobCompleted, e.Output
		p.enqueue(env)
	case eventhub.ToolCalled, eventhub.ToolResult:
		p.enqueue(env)
	default:
	}
}

func (p *progress) pending() bool { return len(p.queue)+len(p.answers) > 0 }

// take returns the next event to handle, the job that it belongs to, if any, and
// the jobs whose outputs now go into the state.
func (p *progress) take() (env eventhub.Envelope, of *job, finished []*job) {
	from := &p.queue
	if len(p.queue) == 0 {
		from = &p.answers
	}
	env, (*from)[0] = (*from)[0], eventhub.Envelope{}
	p.handled, *from, of = env, (*from)[1:], p.jobOf[env.ID]
	delete(p.waiting, env.ID)
	switch e := env.Event.(type) {
	case eventhub.AgentCompleted:
		finished = p.finishJob(of)
	case eventhub.InputReceived:
		delete(p.questions, e.ID)
	case eventhub.PhaseExited:
		p.visit.terminal = e.Reason == eventhub.ExitTerminal
	default:
	}
	return env, of, finished
}

func (p *progress) finishJob(j *job) (finished []*job) {
	if j.stage = jobHandled; j.started.Phase == "" {
		finished = []*job{j}
	} else {
		v := &p.visit
		for v.working--; len(v.jobs) > 0 && v.jobs[0].stage == jobHandled; v.jobs = v.jobs[1:] {
			finished = append(finished, v.jobs[0])
		}
	}
	for _, j := range finished {
		i := slices.Index(p.jobs, j)
		p.jobs = slices.Delete(p.jobs, i, i+1)
		for _, env := range j.events {
			delete(p.jobOf, env.ID)
		}
	}
	return finished
}

// unfinished returns the jobs that have no completion on the tape.
func (p *progress) unfinished() []*job {
	return slices.DeleteFunc(slices.Clone(p.jobs), func(j *job) bool { return j.stage >= jobCompleted })
}

// open returns the events of the questions that wait for an answer, in the order of the tape.
func (p *progress) open() (events []eventhub.Envelope) {
	for id, env := range p.questions {
		if !p.answered[id] {
			events = append(events, env)
		}
	}
	slices.SortFunc(events, byPosition)
	return events
}

func byPosition(a, b eventhub.Envelope) int { return cmp.Compare(a.Position, b.Position) }

func (p *progress) question(id string) (_ eventhub.Envelope, open bool) {
	asked, ok := p.questions[id]
	return asked, ok && !p.answered[id]
}

func questionOf(env eventhub.Envelope) eventhub.InputRequested {
	question, _ := env.Event.(eventhub.InputRequested)
	return question
}
