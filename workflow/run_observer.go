package workflow

import (
	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

// subscribeObserver subscribes the run's observer, if it has one. The subscription makes
// publishers wait rather than skip events, because one missed patch would spoil every
// later state.
func (l *loop) subscribeObserver() error {
	if l.options.observer == nil {
		return nil
	}
	observer := withWholeStates(*l.options.observer, l.state)
	filter := eventhub.Filter{Session: l.session}
	subscription, err := l.rt.hub.Observe(filter, observer, eventhub.WithPolicy(eventhub.WaitForRoom))
	l.subscription = subscription
	return err
}

// withWholeStates returns an observer that passes all events on to given, with the whole
// State in each state:updated. The tape has only patches, which it applies to initial.
func withWholeStates(given eventhub.Observer, initial eventhub.Value) eventhub.Observer {
	if given.OnEvent == nil && given.OnStateChanged == nil {
		return given
	}

	// Only the subscription's goroutine uses these. It calls OnEvent first for each
	// event, so latest is up to date by the time of OnStateChanged.
	var (
		document statepatch.Document
		latest   eventhub.StateUpdated
	)
	document.Set(initial.String())

	wrapped := given
	wrapped.OnEvent = func(env eventhub.Envelope) {
		if update, ok := env.Event.(eventhub.StateUpdated); ok {
			// Only a patch that is not the run's can fail, and the state is then null.
			update.State, _ = stateAfter(&document, env)
			latest = update
			env.Event = update
		}
		if given.OnEvent != nil {
			given.OnEvent(env)
		}
	}
	if given.OnStateChanged != nil {
		wrapped.OnStateChanged = func(eventhub.StateUpdated) { given.OnStateChanged(latest) }
	}
	return wrapped
}
