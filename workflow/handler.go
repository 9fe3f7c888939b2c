package workflow

import "github.com/eventhub-go/eventhub"

// Handler reacts to events with a new state and new events. It may change the
// state that it is given in place. It may emit application events, an
// [eventhub.InputRequested], or an [eventhub.WorkflowFailed] to fail the run. In the
// last case nothing of the step is kept, and resuming the run handles the event again.
//
// Handlers get the run's own events, except deltas, retries and those that pause
// or end it. Make one with [On] or [OnCustom].
type Handler[S any] struct {
	// name is the name of the events to handle, or anyCustom.
	name   string
	handle func(eventhub.Envelope, S) (S, []eventhub.Event, error)
}

// anyCustom is the name of a handler that gets all application events.
const anyCustom = "*"

// neverHandled lists the built-in events that reach no handler and activate no agent.
var neverHandled = []string{
	"text:delta", "thinking:delta", "agent:failed",
	"workflow:completed", "workflow:failed", "workflow:paused", "workflow:resumed",
}

// On returns a handler of the events of type E. If E is [eventhub.Custom], the handler
// gets all application events.
func On[E eventhub.Event, S any](handle func(E, S) (S, []eventhub.Event)) Handler[S] {
	var zero E
	name := eventhub.NameOf(zero)
	if _, ok := eventhub.Event(zero).(eventhub.Custom); ok {
		name = anyCustom
	}
	if handle == nil {
		return Handler[S]{} // New refuses it.
	}
	handleEnvelope := func(env eventhub.Envelope, state S) (S, []eventhub.Event, error) {
		event, ok := env.Event.(E)
		if !ok {
			return state, nil, nil
		}
		next, events := handle(event, state)
		return next, events, nil
	}
	return Handler[S]{name: name, handle: handleEnvelope}
}

// OnCustom returns a handler of one application event.
func OnCustom[T, S any](event eventhub.Definition[T], handle func(T, S) (S, []eventhub.Event)) Handler[S] {
	if handle == nil {
		return Handler[S]{} // New refuses it.
	}
	handleEnvelope := func(env eventhub.Envelope, state S) (S, []eventhub.Event, error) {
		payload, err := event.Decode(env)
		if err != nil {
			return state, nil, err
		}
		next, events := handle(payload, state)
		return next, events, nil
	}
	return Handler[S]{name: event.Name(), handle: handleEnvelope}
}
