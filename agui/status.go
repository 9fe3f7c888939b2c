package agui

import (
	"context"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// endOfTape is the position that asks [readStatus] for a run's current status.
const endOfTape = 0

// runStatus sums up a run's tape, up to some event. It tells which questions are open,
// and whether the run is idle, which is when a response ends.
type runStatus struct {
	// position is how far the tape has been summed up, and cursor is where to read on.
	position int64
	cursor   eventhub.Cursor

	phase     string     // the open phase, or empty
	questions []question // all so far, answered or not
	// attempts has the AgentStarted event of each agent that has not completed. A failed
	// attempt stays until the next one replaces it.
	attempts map[eventhub.ID]bool
	// pendingAnswers has the InputReceived events that the run has yet to act on. It has
	// acted once an event names the answer as its cause, which happens for every answer.
	pendingAnswers map[eventhub.ID]bool
	// stop is the event that paused or ended the run. It is zero if there is none, or the
	// run was resumed after it.
	stop eventhub.Envelope
}

func newRunStatus() *runStatus {
	return &runStatus{attempts: map[eventhub.ID]bool{}, pendingAnswers: map[eventhub.ID]bool{}}
}

// readStatus returns a run's status after the event at a position, or at [endOfTape].
func readStatus(ctx context.Context, hub *eventhub.Hub, session string, position int64) (*runStatus, error) {
	status := newRunStatus()
	// Deltas are most of a tape, and do not change the status.
	filter := eventhub.Filter{Session: session, Exclude: []string{"text:delta", "thinking:delta"}}
	for env, err := range hub.History(ctx, filter, eventhub.Cursor{}) {
		if err != nil {
			return nil, err
		}
		if position != endOfTape && env.Position > position {
			break
		}
		status.add(env)
	}
	status.position = max(status.position, position) // the event there may be a delta
	return status, nil
}

// add takes the tape's next event into account.
func (s *runStatus) add(env eventhub.Envelope) {
	s.position = env.Position
	s.cursor = env.Cursor
	delete(s.pendingAnswers, env.CausedBy)

	switch e := env.Event.(type) {
	case eventhub.PhaseEntered:
		s.phase = e.Phase
	case eventhub.PhaseExited:
		s.phase = ""
	case eventhub.AgentStarted:
		s.attempts[env.ID] = true
		if e.Attempt > 1 {
			delete(s.attempts, env.CausedBy) // a retry's cause is the attempt before it
		}
	case eventhub.AgentCompleted:
		delete(s.attempts, env.CausedBy)
	case eventhub.InputRequested:
		s.questions = append(s.questions, question{InputRequested: e, position: env.Position})
	case eventhub.InputReceived:
		s.addAnswer(env.ID, e)
	case eventhub.WorkflowPaused, eventhub.WorkflowFailed, eventhub.WorkflowCompleted:
		s.stop = env
	case eventhub.WorkflowResumed:
		s.stop = eventhub.Envelope{}
	default:
	}
}

// addAnswer gives an answer to the first question that accepts it, if there is one.
func (s *runStatus) addAnswer(id eventhub.ID, answer eventhub.InputReceived) {
	for i := range s.questions {
		if s.questions[i].accepts(answer) {
			s.questions[i].answer = &answer
			s.pendingAnswers[id] = true
			return
		}
	}
}

// idle reports whether the run will do nothing more by itself: it is paused, has ended,
// or has nothing left to do but wait for an answer.
func (s *runStatus) idle() bool {
	if s.stop.Event != nil {
		return true
	}
	working := len(s.attempts) > 0 || len(s.pendingAnswers) > 0
	return !working && slices.ContainsFunc(s.questions, question.isOpen)
}

func (s *runStatus) paused() bool {
	_, paused := s.stop.Event.(eventhub.WorkflowPaused)
	return paused
}

// ended reports whether the run has completed or failed.
func (s *runStatus) ended() bool { return s.stop.Event != nil && !s.paused() }

// questionAt returns the question that was asked at a position, if there is one.
func (s *runStatus) questionAt(position int64) (question, bool) {
	for _, q := range s.questions {
		if q.position == position {
			return q, true
		}
	}
	return question{}, false
}
