package workflow

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// Origin is the place that a run was forked from.
type Origin struct {
	Session  string `json:"sessionId"`
	Position int64  `json:"position"`
}

// Fork makes a new, paused run that stands where another stood after the event at
// a position, or at its end if that is 0. Resume it to go on from there. Of the
// options, only [WithSession] counts.
//
// The fork's tape names its origin, and then has the state and what was under way:
// the phase, the agents' turns and the open questions. It does not need the other
// session any more.
func (rt *Runtime) Fork(ctx context.Context, from Origin, options ...Option) (session string, _ error) {
	source, err := rt.hub.Session(ctx, from.Session)
	if err == nil {
		from.Position, err = resolve(source, from.Position)
	}
	if err != nil {
		return "", err
	}
	var at eventhub.ID
	p, _, err := rt.readProgress(ctx, from.Session, wholeTape, func(p *progress, env eventhub.Envelope) bool {
		if env.Position <= from.Position {
			at = env.ID
			return true
		}
		return p.status != "" && env.CausedBy == p.lastCause && p.isEffect(env) // the rest of the step
	})
	if err != nil {
		return "", err
	}
	named := newOptions(options, false).session
	f := &fork{hub: rt.hub, from: from, source: p, session: cmp.Or(named, newSession())}
	held, err := rt.claim(ctx, f.session, named != "")
	if err != nil {
		return "", err
	}
	defer held.Release()
	if err = f.build(onBehalf(ctx, p), at); err == nil {
		_, err = rt.write(ctx, held, f.tape)
	}
	if err != nil {
		return "", err
	}
	return f.session, nil
}

// fork writes the shortest tape that folds to the same progress as its source.
type fork struct {
	hub     *eventhub.Hub
	from    Origin
	source  *progress
	session string

	tape    []eventhub.Envelope
	copies  map[eventhub.ID]eventhub.ID
	emitted int
	err     error
}

func (f *fork) build(ctx context.Context, cause eventhub.ID) error {
	p := f.source
	started, _ := p.started.Event.(eventhub.WorkflowStarted)
	started.SessionID = f.session
	first := f.add(ctx, started, cause)
	f.copies = map[eventhub.ID]eventhub.ID{p.started.ID: first}
	f.add(ctx, eventhub.Custom{Name: forkedName, Data: eventhub.ValueOf(forked{f.from, p.requests})}, first)

	lastHandled, base := first, int64(0)
	for _, env := range p.underWay() {
		if j := p.jobOf[env.ID]; j != nil && j.events[0].ID == env.ID && j.base != base {
			base = j.base
			f.add(ctx, eventhub.StateUpdated{State: f.stateAt(ctx, base)}, first)
		}
		if id := f.copy(ctx, env); !p.waiting[env.ID] && wasQueued(env) {
			lastHandled = id
		}
	}
	if !p.waiting[p.started.ID] {
		// As an effect, this also marks how far the copies have been handled.
		f.add(ctx, eventhub.StateUpdated{State: f.stateAt(ctx, f.from.Position)}, lastHandled)
	}
	f.add(ctx, eventhub.WorkflowPaused{SessionID: f.session}, first)
	return f.err
}

// underWay returns the events after the start that the progress still rests on, in order.
func (p *progress) underWay() []eventhub.Envelope {
	events := slices.Concat(p.visit.events, p.queue, slices.Collect(maps.Values(p.questions)), p.answers)
	for _, j := range p.jobs {
		events = append(events, j.events...)
	}
	events = slices.DeleteFunc(events, func(env eventhub.Envelope) bool { return env.ID == p.started.ID })
	slices.SortFunc(events, byPosition)
	return slices.CompactFunc(events, func(a, b eventhub.Envelope) bool { return a.ID == b.ID })
}

// wasQueued tells, of a handled event that is under way, whether handlers got it.
func wasQueued(env eventhub.Envelope) bool {
	switch e := env.Event.(type) {
	case eventhub.AgentStarted:
		return e.Attempt <= 1
	case eventhub.AgentFailed, eventhub.Custom:
		return false
	default:
		return true
	}
}

func (f *fork) copy(ctx context.Context, env eventhub.Envelope) eventhub.ID {
	if update, ok := env.Event.(eventhub.StateUpdated); ok {
		update.State = f.stateAt(ctx, env.Position)
		env.Event = update
	}
	id := f.add(ctx, env.Event, cmp.Or(f.copies[env.CausedBy], f.copies[f.source.started.ID]))
	if custom, ok := env.Event.(eventhub.Custom); ok && !isMark(custom.Name) {
		id = emittedID(id, f.tape[0].ID, f.emitted)
		f.tape[len(f.tape)-1].ID, f.emitted = id, f.emitted+1
	}
	f.copies[env.ID] = id
	return id
}

func (f *fork) add(ctx context.Context, event eventhub.Event, cause eventhub.ID) eventhub.ID {
	env, err := f.hub.Prepare(ctx, f.session, event, eventhub.CausedBy(cause))
	f.tape, f.err = append(f.tape, env), cmp.Or(f.err, err)
	return env.ID
}

func (f *fork) stateAt(ctx context.Context, position int64) eventhub.Value {
	state, err := StateAt(ctx, f.hub, f.from.Session, position)
	f.err = cmp.Or(f.err, err)
	return state
}
