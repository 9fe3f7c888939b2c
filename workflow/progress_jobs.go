package workflow

import (
	"slices"

	"github.com/eventhub-go/eventhub"
)

// job is one activation of an agent as the tape tells it, through all its attempts.
type job struct {
	jobContext
	status jobStatus
	// started is the agent:started of the latest attempt, and attempt is its envelope.
	started eventhub.AgentStarted
	attempt eventhub.Envelope
	// promptPosition is the position of the state that the job's prompt is made from.
	promptPosition int64
	// events are all the job's events except deltas, from its first agent:started on.
	events []eventhub.Envelope
	// output is set once the job has completed.
	output eventhub.Value
}

// jobStatus says how far a job has come.
type jobStatus uint8

const (
	// jobRunning means that the latest attempt has no end on the tape.
	jobRunning jobStatus = iota
	// jobStopped means that the latest attempt failed or was interrupted.
	jobStopped
	// jobCompleted means that the job's agent:completed is in the backlog.
	jobCompleted
	// jobHandled means that the job's agent:completed has been handled.
	jobHandled
)

func (j *job) hasCompleted() bool { return j.status >= jobCompleted }

// inPhase reports whether a phase started the job. Otherwise an event activated it.
func (j *job) inPhase() bool { return j.started.Phase != "" }

// jobSet holds the jobs of a run whose outputs are not yet in the state.
type jobSet struct {
	// list has those jobs, oldest first.
	list []*job
	// byEvent finds one of them by the ID of any of its events.
	byEvent map[eventhub.ID]*job
	// occurrences has the highest occurrence of each request hash over the whole run,
	// so it also counts the jobs that have been removed.
	occurrences map[string]int
}

func newJobSet() jobSet {
	return jobSet{
		byEvent:     map[eventhub.ID]*job{},
		occurrences: map[string]int{},
	}
}

// add makes the job that a first agent:started begins.
func (s *jobSet) add(env eventhub.Envelope, started eventhub.AgentStarted) *job {
	j := &job{started: started, attempt: env, promptPosition: env.Position}
	j.jobContext, _ = decode[jobContext](started.Context) // A tape from another runtime has none.
	s.list = append(s.list, j)
	s.addEvent(j, env)
	s.occurrences[j.Request] = max(s.occurrences[j.Request], j.Occurrence)
	return j
}

func (s *jobSet) addEvent(j *job, env eventhub.Envelope) {
	j.events = append(j.events, env)
	s.byEvent[env.ID] = j
}

func (s *jobSet) remove(j *job) {
	i := slices.Index(s.list, j)
	s.list = slices.Delete(s.list, i, i+1)
	for _, env := range j.events {
		delete(s.byEvent, env.ID)
	}
}

// unfinished returns a new slice of the jobs that have no completion on the tape.
func (s *jobSet) unfinished() []*job {
	return slices.DeleteFunc(slices.Clone(s.list), (*job).hasCompleted)
}
