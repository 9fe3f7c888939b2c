package workflow

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
)

// Status is where a run stands, by its tape.
type Status string

// The statuses. A run whose process has died is Running until it is taken over.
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
	// Phase is the last one entered, if any.
	Phase string `json:"phase,omitempty"`
	// Error says why a run has failed.
	Error string `json:"error,omitempty"`
	// Questions are those that can be answered, oldest first.
	Questions []eventhub.InputRequested `json:"questions,omitempty"`
	// ForkedFrom is zero unless the run is a fork.
	ForkedFrom Origin `json:"forkedFrom,omitzero"`
}

// Info reads where a run stands.
func (rt *Runtime) Info(ctx context.Context, session string) (Info, error) {
	p, _, err := rt.readProgress(ctx, session, outline, nil)
	if err != nil {
		return Info{}, err
	}
	info := Info{Session: session, Workflow: p.workflow(), Status: p.status, Phase: p.visit.phase, Error: p.failure, ForkedFrom: p.origin}
	if p.status == Running || p.status == Paused {
		for _, asked := range p.open() {
			info.Questions = append(info.Questions, questionOf(asked))
		}
	}
	return info, nil
}

// Pause stops a run until it is resumed, and returns once that is on the tape. Its
// agents are interrupted: on resuming, each repeats the model's turn or the tool
// call that it was in. If ctx ends first, the run may still pause.
func (rt *Runtime) Pause(ctx context.Context, session string) error {
	pauses := math.MaxInt // before the request, so that a quick resume does not hide its effect
	for tries := 1; ; tries++ {
		p, _, err := rt.readProgress(ctx, session, outline, nil)
		switch {
		case err != nil:
			return err
		case p.status == Completed || p.status == Failed:
			return ended(p)
		case p.status == Paused, p.pauses > pauses:
			return nil
		}
		if err = rt.pauseUnowned(ctx, session); !errors.Is(err, ErrOwned) {
			return err
		}
		if pauses = p.pauses; p.pausing.Event == nil {
			once := eventhub.IdempotencyKey("pause:" + p.lifecycle.String())
			if _, err = rt.hub.Commit(onBehalf(ctx, p), session, eventhub.Custom{Name: pausingName}, once); err != nil {
				return err
			}
		}
		if err = backoff.Sleep(ctx, backoff.Delay(tries, 2*time.Millisecond, time.Second)); err != nil {
			return err
		}
	}
}

func (rt *Runtime) pauseUnowned(ctx context.Context, session string) error {
	held, err := rt.acquire(ctx, session)
	if err != nil {
		return err
	}
	defer held.Release()
	p, _, err := rt.readProgress(ctx, session, outline, nil)
	if err != nil || p.status == Paused {
		return err
	}
	if p.status != Running {
		return ended(p)
	}
	paused, err := rt.hub.Prepare(onBehalf(ctx, p), session, eventhub.WorkflowPaused{SessionID: session})
	if err == nil {
		_, err = rt.write(ctx, held, []eventhub.Envelope{paused})
	}
	return err
}
