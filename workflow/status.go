package workflow

import (
	"context"

	"github.com/eventhub-go/eventhub"
)

// Status says whether a run is going on, according to its tape.
type Status string

// These are the statuses. A run whose process has died stays Running while it waits to
// be taken over.
const (
	Running   Status = "running"
	Paused    Status = "paused"
	Completed Status = "completed"
	Failed    Status = "failed"
)

// Info sums up a run.
type Info struct {
	Session  string `json:"sessionId"`
	Workflow string `json:"workflow"`
	Status   Status `json:"status"`
	// Phase is the last phase that the run entered, if any.
	Phase string `json:"phase,omitempty"`
	// Error says why a run has failed.
	Error string `json:"error,omitempty"`
	// Questions are the questions that can be answered now, oldest first.
	Questions []eventhub.InputRequested `json:"questions,omitempty"`
	// ForkedFrom is zero unless the run is a fork.
	ForkedFrom Origin `json:"forkedFrom,omitzero"`
}

// Info reads where a run stands.
func (rt *Runtime) Info(ctx context.Context, session string) (Info, error) {
	p, err := rt.readOutline(ctx, session)
	if err != nil {
		return Info{}, err
	}
	info := Info{
		Session:    session,
		Workflow:   p.workflow(),
		Status:     p.status,
		Phase:      p.visit.phase,
		Error:      p.failure,
		ForkedFrom: p.origin,
	}
	if !p.hasEnded() {
		for _, asked := range p.questions.open() {
			info.Questions = append(info.Questions, questionOf(asked))
		}
	}
	return info, nil
}
