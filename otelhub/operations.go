package otelhub

import (
	"cmp"
	"container/list"
	"slices"
	"sync"
	"sync/atomic"

	"go.opentelemetry.io/otel/trace"
)

// key is how the events of a session name a run, an agent or a tool call.
type key struct{ kind, agent, call string }

var runKey = key{kind: "run"}

func agentKey(agent string) key      { return key{"agent", agent, ""} }
func toolKey(agent, call string) key { return key{"tool", agent, call} }

// operation is a run, an agent or a tool call that has begun.
type operation struct {
	session string
	key     key
	span    trace.Span
	under   *operation
	outer   trace.SpanID // the parent of span
	// copying is set on a fork, whose first events only repeat another run's.
	copying atomic.Bool

	place *list.Element // nil once removed
}

func (op *operation) inside(other *operation) bool {
	return op != nil && (op == other || op.under.inside(other))
}

// operations holds those that are open. Whoever removes one must end its span.
type operations struct {
	limit int

	mu        sync.RWMutex
	bySession map[string][]*operation // oldest first
	byAge     list.List
}

func newOperations(limit int) *operations {
	return &operations{limit: limit, bySession: map[string][]*operation{}}
}

// find returns an operation of the first key that has any, or nil: the newest that
// is the span near or its child, or else the newest of all.
func (o *operations) find(session string, near trace.SpanID, keys ...key) (found *operation) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	for i := 0; i < len(keys) && found == nil; i++ {
		for _, op := range slices.Backward(o.bySession[session]) {
			if op.key != keys[i] {
				continue
			}
			if op.outer == near || op.span.SpanContext().SpanID() == near {
				return op
			}
			found = cmp.Or(found, op)
		}
	}
	return found
}

// add returns the operations that it removed to make room.
func (o *operations) add(op *operation) (removed []*operation) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byAge.Len() >= o.limit {
		oldest, _ := o.byAge.Front().Value.(*operation)
		removed = o.take(oldest.session, func(other *operation) bool { return other == oldest })
	}
	op.place, o.bySession[op.session] = o.byAge.PushBack(op), append(o.bySession[op.session], op)
	return removed
}

// remove removes op, unless that has been done, and returns what was open inside it.
func (o *operations) remove(op *operation) (inner []*operation, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if op.place == nil {
		return nil, false
	}
	return o.take(op.session, func(other *operation) bool { return other.inside(op) })[1:], true
}

func (o *operations) removeSession(session string) []*operation {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.take(session, func(*operation) bool { return true })
}

func (o *operations) removeAll() (removed []*operation) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for session := range o.bySession {
		removed = append(removed, o.take(session, func(*operation) bool { return true })...)
	}
	return removed
}

func (o *operations) take(session string, match func(*operation) bool) (taken []*operation) {
	o.bySession[session] = slices.DeleteFunc(o.bySession[session], func(op *operation) bool {
		if !match(op) {
			return false
		}
		o.byAge.Remove(op.place)
		op.place, taken = nil, append(taken, op)
		return true
	})
	if len(o.bySession[session]) == 0 {
		delete(o.bySession, session)
	}
	return taken
}

// abandon ends the spans of operations whose last event this hub will not see.
func abandon(removed []*operation) {
	for _, op := range slices.Backward(removed) {
		op.span.SetAttributes(unfinishedKey.Bool(true))
		op.span.End()
	}
}
