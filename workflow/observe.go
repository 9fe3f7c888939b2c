package workflow

import (
	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

// observe subscribes the run's observer, if it has one. The tape has patches, so
// the whole state is rebuilt on the observer's goroutine, which must miss none.
func (r *run) observe() (err error) {
	if r.observer == nil {
		return nil
	}
	given, wrapped := *r.observer, *r.observer
	if given.OnEvent != nil || given.OnStateChanged != nil {
		var (
			document statepatch.Document
			whole    eventhub.StateUpdated
		)
		document.Set(r.state.String())
		wrapped.OnEvent = func(env eventhub.Envelope) {
			if update, ok := env.Event.(eventhub.StateUpdated); ok {
				whole = update
				whole.State, _ = applied(&document, env) // null after a patch that is not the run's
				env.Event = whole
			}
			if given.OnEvent != nil {
				given.OnEvent(env)
			}
		}
		if given.OnStateChanged != nil {
			wrapped.OnStateChanged = func(eventhub.StateUpdated) { given.OnStateChanged(whole) }
		}
	}
	r.observed, err = r.rt.hub.Observe(eventhub.Filter{Session: r.session}, wrapped, eventhub.WithPolicy(eventhub.WaitForRoom))
	return err
}
