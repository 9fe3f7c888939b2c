package workflow

import (
	"context"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
)

// The parts of a tape that a fold may be given.
var (
	wholeTape = eventhub.Filter{Exclude: []string{"text:delta", "thinking:delta"}}
	// outline is enough for the status, the phase and the questions.
	outline = eventhub.Filter{Names: []string{"workflow:*", "phase:*", "input:*"}}
)

// readProgress folds a session's events, until more, if it is set, refuses one.
// It also returns the cursor up to which it has read.
func (rt *Runtime) readProgress(ctx context.Context, session string, part eventhub.Filter, more func(*progress, eventhub.Envelope) bool) (*progress, eventhub.Cursor, error) {
	p, page := newProgress(), eventhub.Page{More: session != ""}
	for part.Session = session; page.More; {
		var err error
		if page, err = rt.hub.Read(ctx, eventhub.Query{Filter: part, Cursor: page.Next}); err != nil {
			return nil, page.Next, err
		}
		for _, env := range page.Events {
			if more != nil && !more(p, env) {
				page.More = false
				break
			}
			p.add(env)
		}
	}
	if p.status != "" {
		return p, page.Next, nil
	}
	if stored, err := rt.hub.Session(ctx, session); err == nil && stored.Workflow != "" && stored.Events < stored.Position {
		return nil, page.Next, fmt.Errorf("%w: retention has removed the start of the run %q", eventhub.ErrCursorPruned, session)
	}
	return nil, page.Next, storage.NotFound("run", session)
}

// write stores events together, under a run's lease.
func (rt *Runtime) write(ctx context.Context, held *lease.Held, events []eventhub.Envelope) (stored []eventhub.Envelope, _ error) {
	fenced := storage.WithFence(ctx, held.Lease)
	err := rt.persevere(ctx, func() error {
		return held.Write(ctx, func() (err error) {
			stored, err = rt.hub.CommitAll(fenced, events)
			return err
		})
	})
	return stored, err
}

// follow passes on each event after a cursor once, through outages of the store
// and past retention, and returns why it cannot go on.
func (rt *Runtime) follow(ctx context.Context, filter eventhub.Filter, after eventhub.Cursor, each func(eventhub.Envelope)) error {
	for {
		err := rt.persevere(ctx, func() error {
			for env, err := range rt.hub.Follow(ctx, filter, after) {
				if err != nil {
					return err
				}
				after = env.Cursor
				each(env)
			}
			return nil
		})
		if !errors.Is(err, eventhub.ErrCursorPruned) {
			return err
		}
		after = eventhub.Cursor{} // all that is left comes after it
	}
}

// onBehalf returns the context for an event that a caller adds to a run: it has
// the run's tenant and trace, and the caller's actor if there is one.
func onBehalf(ctx context.Context, p *progress) context.Context {
	actor := eventhub.ActorOf(ctx)
	if ctx = eventhub.WithCause(ctx, p.started); actor != (eventhub.Actor{}) {
		ctx = eventhub.WithActor(ctx, actor)
	}
	return ctx
}

func ended(p *progress) error {
	return fmt.Errorf("%w: %q has %s", ErrEnded, p.started.Session, p.status)
}
