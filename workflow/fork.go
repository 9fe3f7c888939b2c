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
// a position, or at its end if the position is 0. Resume it to go on from there. Of
// the options, only [WithSession] counts.
//
// The fork's tape names its origin, and then has the state and what was under way:
// the phase, the agents' turns and the open questions. The fork does not need the
// other session any more.
func (rt *Runtime) Fork(ctx context.Context, from Origin, options ...Option) (session string, err error) {
	source, err := rt.readForkSource(ctx, from)
	if err != nil {
		return "", err
	}
	named := newOptions(options).session
	session = cmp.Or(named, newSession())
	held, err := rt.claimSession(ctx, session, named != "")
	if err != nil {
		return "", err
	}
	defer held.Release()

	builder := &forkBuilder{hub: rt.hub, source: source, session: session}
	tape, err := builder.build(callerContext(ctx, source.progress))
	if err != nil {
		return "", err
	}
	if _, err := rt.writeTape(ctx, held, tape); err != nil {
		return "", err
	}
	return session, nil
}

// forkSource is the run that a fork is made from, as it stood at the fork's origin.
type forkSource struct {
	// origin has the actual position, where the caller gave 0.
	origin   Origin
	progress *progress
	// lastEvent is the last event up to the origin that is not a delta. It becomes the
	// cause of the fork's first event.
	lastEvent eventhub.ID
}

// readForkSource folds a run's tape up to an origin. If that lies among the consequences of
// a step, it folds the rest of them too, since the fork will not repeat the step.
func (rt *Runtime) readForkSource(ctx context.Context, from Origin) (forkSource, error) {
	session, err := rt.hub.Session(ctx, from.Session)
	if err != nil {
		return forkSource{}, err
	}
	from.Position, err = resolvePosition(session, from.Position)
	if err != nil {
		return forkSource{}, err
	}

	source := forkSource{origin: from}
	include := func(p *progress, env eventhub.Envelope) bool {
		if env.Position <= from.Position {
			source.lastEvent = env.ID
			return true
		}
		inSameStep := p.status != "" && env.CausedBy == p.lastCause && p.isConsequence(env)
		return inSameStep
	}
	source.progress, _, err = rt.foldTape(ctx, from.Session, withoutDeltas, include)
	return source, err
}

// forkBuilder makes the shortest tape that folds to the same progress as its source.
//
// It keeps its first error and goes on to the end, because preparing the last event,
// workflow:paused, closes the spans that the earlier ones have opened.
type forkBuilder struct {
	hub     *eventhub.Hub
	source  forkSource
	session string

	tape []eventhub.Envelope
	// copies gives the ID of each copied event by the ID of its original.
	copies map[eventhub.ID]eventhub.ID
	// emitted counts the application events on the tape.
	emitted int
	err     error
}

// build returns the fork's tape, prepared but not stored.
func (b *forkBuilder) build(ctx context.Context) ([]eventhub.Envelope, error) {
	p := b.source.progress
	started, _ := p.started.Event.(eventhub.WorkflowStarted)
	started.SessionID = b.session
	first := b.add(ctx, started, b.source.lastEvent)
	b.copies = map[eventhub.ID]eventhub.ID{p.started.ID: first}

	record := forkRecord{Origin: b.source.origin, Requests: p.jobs.occurrences}
	b.add(ctx, eventhub.Custom{Name: forkedName, Data: eventhub.ValueOf(record)}, first)

	lastHandled := b.copyUnderWay(ctx, first)
	// A run that has not handled its start has no state yet.
	if !p.backlog.contains(p.started.ID) {
		// As a consequence, this also tells a fold how far the copies have been handled.
		b.addState(ctx, b.source.origin.Position, lastHandled)
	}
	b.add(ctx, eventhub.WorkflowPaused{SessionID: b.session}, first)
	return b.tape, b.err
}

// copyUnderWay copies the events that the source's progress rests on. It returns the
// last copy whose original has been handled, or first if there is none.
func (b *forkBuilder) copyUnderWay(ctx context.Context, first eventhub.ID) (lastHandled eventhub.ID) {
	p := b.source.progress
	lastHandled = first
	var promptPosition int64 // It is the position of the last state added for a prompt.
	for _, env := range eventsUnderWay(p) {
		// A resumed job makes its prompt from the state at its first event, so that
		// state must come before the copy.
		j := p.jobs.byEvent[env.ID]
		beginsJob := j != nil && j.events[0].ID == env.ID
		if beginsJob && j.promptPosition != promptPosition {
			promptPosition = j.promptPosition
			b.addState(ctx, promptPosition, first)
		}

		id := b.copyEvent(ctx, env)
		if !p.backlog.contains(env.ID) && wasInBacklog(env) {
			lastHandled = id
		}
	}
	return lastHandled
}

// eventsUnderWay returns the events after the start that a progress still rests on, in
// the order of the tape.
func eventsUnderWay(p *progress) []eventhub.Envelope {
	questions := slices.Collect(maps.Values(p.questions.asked))
	events := slices.Concat(p.visit.events, p.backlog.events, questions, p.backlog.answers)
	for _, j := range p.jobs.list {
		events = append(events, j.events...)
	}
	events = slices.DeleteFunc(events, func(env eventhub.Envelope) bool { return env.ID == p.started.ID })
	slices.SortFunc(events, byPosition)
	return slices.CompactFunc(events, func(a, b eventhub.Envelope) bool { return a.ID == b.ID })
}

// wasInBacklog takes an event that is under way and is not in the backlog, and reports
// whether it ever was. A job's failures, turns and later attempts never are.
func wasInBacklog(env eventhub.Envelope) bool {
	switch event := env.Event.(type) {
	case eventhub.AgentStarted:
		return event.Attempt <= 1
	case eventhub.AgentFailed, eventhub.Custom:
		return false
	default:
		return true
	}
}

// copyEvent adds a copy of one of the source's events, and returns the copy's ID. If
// the event's cause has not been copied, the fork's first event stands in for it.
func (b *forkBuilder) copyEvent(ctx context.Context, env eventhub.Envelope) eventhub.ID {
	event := env.Event
	if update, ok := event.(eventhub.StateUpdated); ok {
		// The fork lacks the earlier patches, so the copy needs the whole state too.
		update.State = b.sourceState(ctx, env.Position)
		event = update
	}
	first := b.tape[0].ID
	id := b.add(ctx, event, cmp.Or(b.copies[env.CausedBy], first))

	if custom, ok := event.(eventhub.Custom); ok && !isReservedName(custom.Name) {
		id = emittedID(id, first, b.emitted)
		b.tape[len(b.tape)-1].ID = id
		b.emitted++
	}
	b.copies[env.ID] = id
	return id
}

// addState adds a state:updated with the source's whole state at a position.
func (b *forkBuilder) addState(ctx context.Context, position int64, cause eventhub.ID) {
	b.add(ctx, eventhub.StateUpdated{State: b.sourceState(ctx, position)}, cause)
}

// add puts an event on the tape, and returns its ID.
func (b *forkBuilder) add(ctx context.Context, event eventhub.Event, cause eventhub.ID) eventhub.ID {
	env, err := b.hub.Prepare(ctx, b.session, event, eventhub.CausedBy(cause))
	b.keepFirstError(err)
	b.tape = append(b.tape, env)
	return env.ID
}

func (b *forkBuilder) sourceState(ctx context.Context, position int64) eventhub.Value {
	state, err := StateAt(ctx, b.hub, b.source.origin.Session, position)
	b.keepFirstError(err)
	return state
}

func (b *forkBuilder) keepFirstError(err error) {
	if b.err == nil {
		b.err = err
	}
}
