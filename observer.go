package eventhub

import (
	"context"
	"errors"

	"github.com/eventhub-go/eventhub/internal/base/guard"
)

// Observer is a set of callbacks, all optional. They run one at a time, in the
// order of the events, on the observer's own goroutine. A panic in one is
// reported and does not skip the next.
type Observer struct {
	// OnEvent gets every event, before the callback for its type.
	OnEvent func(Envelope)

	OnStarted   func(WorkflowStarted)
	OnCompleted func(WorkflowCompleted)
	// OnError is called when a run fails. An [AgentFailed], which a run may
	// survive, reaches OnEvent only.
	OnError func(WorkflowFailed)

	OnStateChanged   func(StateUpdated)
	OnPhaseChanged   func(PhaseEntered)
	OnAgentStarted   func(AgentStarted)
	OnAgentCompleted func(AgentCompleted)
	OnTextDelta      func(TextDelta)
	OnThinkingDelta  func(ThinkingDelta)
	OnToolCalled     func(ToolCalled)
	OnToolResult     func(ToolResult)
	OnInputRequested func(InputRequested)
}

// Observe calls observer with each event that passes filter, from now on. It is
// a subscription like any other, named "observer" unless [WithName] says otherwise.
func (h *Hub) Observe(filter Filter, observer Observer, options ...SubscribeOption) (*Subscription, error) {
	d := &dispatcher{observer}
	return h.Subscribe("observer", filter, d.handle, options...)
}

// dispatcher calls the callbacks of an Observer. It is a Visitor, so the package
// does not compile while a type of event is left out of it.
type dispatcher struct{ Observer }

// handle is the observer's Handler. It calls OnEvent and then the callback for the
// event's type, and returns the panics of both.
func (d *dispatcher) handle(_ context.Context, env Envelope) (err error) {
	if d.OnEvent == nil {
		return env.Event.accept(d) // the subscription itself reports a panic
	}
	event := unshared(env.Event) // OnEvent may change the one in env

	// The typed callback is deferred so that it runs even after a Goexit in OnEvent.
	defer func() {
		typedErr := guard.Call(func() error { return event.accept(d) })
		err = errors.Join(err, typedErr)
	}()
	return guard.Call(func() error { return call(d.OnEvent, env) })
}

// call calls callback if it is set. It returns nil, for a Visit method to return.
func call[T any](callback func(T), value T) error {
	if callback != nil {
		callback(value)
	}
	return nil
}

func (d *dispatcher) VisitWorkflowStarted(e WorkflowStarted) error     { return call(d.OnStarted, e) }
func (d *dispatcher) VisitWorkflowCompleted(e WorkflowCompleted) error { return call(d.OnCompleted, e) }
func (d *dispatcher) VisitWorkflowFailed(e WorkflowFailed) error       { return call(d.OnError, e) }
func (d *dispatcher) VisitStateUpdated(e StateUpdated) error           { return call(d.OnStateChanged, e) }
func (d *dispatcher) VisitPhaseEntered(e PhaseEntered) error           { return call(d.OnPhaseChanged, e) }
func (d *dispatcher) VisitAgentStarted(e AgentStarted) error           { return call(d.OnAgentStarted, e) }
func (d *dispatcher) VisitAgentCompleted(e AgentCompleted) error       { return call(d.OnAgentCompleted, e) }
func (d *dispatcher) VisitTextDelta(e TextDelta) error                 { return call(d.OnTextDelta, e) }
func (d *dispatcher) VisitThinkingDelta(e ThinkingDelta) error         { return call(d.OnThinkingDelta, e) }
func (d *dispatcher) VisitToolCalled(e ToolCalled) error               { return call(d.OnToolCalled, e) }
func (d *dispatcher) VisitToolResult(e ToolResult) error               { return call(d.OnToolResult, e) }
func (d *dispatcher) VisitInputRequested(e InputRequested) error       { return call(d.OnInputRequested, e) }

// These types have no callback of their own, and reach OnEvent only.

func (*dispatcher) VisitWorkflowPaused(WorkflowPaused) error   { return nil }
func (*dispatcher) VisitWorkflowResumed(WorkflowResumed) error { return nil }
func (*dispatcher) VisitPhaseExited(PhaseExited) error         { return nil }
func (*dispatcher) VisitAgentFailed(AgentFailed) error         { return nil }
func (*dispatcher) VisitInputReceived(InputReceived) error     { return nil }
func (*dispatcher) VisitCustom(Custom) error                   { return nil }
