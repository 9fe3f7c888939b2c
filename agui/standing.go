package agui

import (
	"context"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// standing is a fold over a run's tape that tells when a response is to end.
type standing struct {
	position  int64
	cursor    eventhub.Cursor
	phase     string     // if one is open
	questions []question // all so far
	// busy has the attempts that are at work or will be repeated, and the answers
	// that have yet to take effect. Every answer has an effect on the tape.
	busy map[eventhub.ID]work
	// stop paused or ended the run, unless that was resumed.
	stop eventhub.Envelope
}

type work uint8

const (
	anAttempt work = iota + 1
	anAnswer
)

func newStanding() *standing { return &standing{busy: map[eventhub.ID]work{}} }

// readStanding returns the standing after the event at a position, or after the last if that is 0.
func readStanding(ctx context.Context, hub *eventhub.Hub, session string, position int64) (*standing, error) {
	s := newStanding()
	for env, err := range hub.History(ctx, eventhub.Filter{Session: session, Exclude: []string{"text:delta", "thinking:delta"}}, eventhub.Cursor{}) {
		if err != nil {
			return nil, err
		}
		if position > 0 && env.Position > position {
			break
		}
		s.add(env)
	}
	s.position = max(s.position, position)
	return s, nil
}

func (s *standing) add(env eventhub.Envelope) {
	s.position, s.cursor = env.Position, env.Cursor
	if s.busy[env.CausedBy] == anAnswer {
		delete(s.busy, env.CausedBy)
	}
	switch e := env.Event.(type) {
	case eventhub.PhaseEntered:
		s.phase = e.Phase
	case eventhub.PhaseExited:
		s.phase = ""
	case eventhub.AgentStarted:
		if s.busy[env.ID] = anAttempt; e.Attempt > 1 {
			delete(s.busy, env.CausedBy)
		}
	case eventhub.AgentCompleted:
		delete(s.busy, env.CausedBy)
	case eventhub.InputRequested:
		s.questions = append(s.questions, question{InputRequested: e, position: env.Position})
	case eventhub.InputReceived:
		if i := slices.IndexFunc(s.questions, func(q question) bool { return q.takes(e) }); i >= 0 {
			s.questions[i].answer, s.busy[env.ID] = &e, anAnswer
		}
	case eventhub.WorkflowPaused, eventhub.WorkflowFailed, eventhub.WorkflowCompleted:
		s.stop = env
	case eventhub.WorkflowResumed:
		s.stop = eventhub.Envelope{}
	default:
	}
}

// atRest reports whether only somebody outside can move the run on.
func (s *standing) atRest() bool {
	return s.stop.Event != nil || len(s.busy) == 0 && slices.ContainsFunc(s.questions, question.isOpen)
}

func (s *standing) paused() bool {
	_, paused := s.stop.Event.(eventhub.WorkflowPaused)
	return paused
}

func (s *standing) ended() bool { return s.stop.Event != nil && !s.paused() }

func (s *standing) askedAt(position int64) (question, bool) {
	if i := slices.IndexFunc(s.questions, func(q question) bool { return q.position == position }); i >= 0 {
		return s.questions[i], true
	}
	return question{}, false
}
