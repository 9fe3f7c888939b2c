package workflow

// Definition describes a workflow with input I and state S. It needs Phases or
// Until, and may have both.
type Definition[I, S any] struct {
	// Name is stored on the tape. It is how a stored run finds its definition again.
	Name string
	// Init makes the first state. Default: the input if I is S, or else the zero S.
	Init func(input I) S

	// Phases run one after another, beginning with the first.
	Phases []Phase[S]

	// Handlers run in this order for each event that they match.
	Handlers []Handler[S]
	// Agents start whenever an event activates them: see [Agent.ActivatesOn].
	Agents []AnyAgent[S]
	// Until completes the run as soon as it returns true. Agents at work are stopped.
	Until func(S) bool

	// MaxSteps limits the steps over the whole life of a run. A step is the handling of
	// one event that leads to a change of state or to new events. Default: 10,000.
	MaxSteps int
}
