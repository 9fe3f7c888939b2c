package workflow

import "github.com/eventhub-go/eventhub"

// Option adjusts one run. It is not stored, so it lasts only until the run stops or
// leaves this process.
type Option func(*options)

// options holds the settings of one call that starts or resumes a run.
type options struct {
	session      string
	observer     *eventhub.Observer
	inputHandler InputHandler

	// background is true if the run outlives the call and its context.
	background bool
	// workflow, if set, is the name of the workflow that a stored run must belong to.
	workflow string
}

func newOptions(given []Option) options {
	var o options
	for _, apply := range given {
		apply(&o)
	}
	return o
}

func backgroundOptions(given []Option) options {
	o := newOptions(given)
	o.background = true
	return o
}

// WithSession names a new run's session, which must not have a run yet. Default: a UUID.
func WithSession(session string) Option {
	return func(o *options) { o.session = session }
}

// WithObserver shows observer the session's events as this process publishes them.
// Each [eventhub.StateUpdated] has the whole State. The observer's failures are
// reported through the hub, and do not affect the run.
func WithObserver(observer eventhub.Observer) Option {
	return func(o *options) { o.observer = &observer }
}

// WithInputHandler lets handler answer the run's questions. Without one, the run
// waits for [Runtime.Answer].
func WithInputHandler(handler InputHandler) Option {
	return func(o *options) { o.inputHandler = handler }
}
