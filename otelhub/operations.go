package otelhub

import (
	"container/list"
	"slices"
	"sync"
	"sync/atomic"

	"go.opentelemetry.io/otel/trace"
)

// operationKey is how the events of a session name a run, an agent or a tool call.
// Several open operations may have the same key, as when one agent runs in parallel.
type operationKey struct{ kind, agent, call string }

var runKey = operationKey{kind: "run"}

func agentKey(agent string) operationKey { return operationKey{kind: "agent", agent: agent} }

func toolKey(agent, call string) operationKey {
	return operationKey{kind: "tool", agent: agent, call: call}
}

// operation is a run, an agent or a tool call that has begun.
type operation struct {
	// These never change.
	session    string
	key        operationKey
	span       trace.Span
	parent     *operation   // The operation that this one is directly inside, or nil.
	parentSpan trace.SpanID // The parent of span, which need not be an operation's.

	// copying is set on the run of a fork, whose first events only repeat another run's.
	copying atomic.Bool

	// element is its place in operations.byAge, or nil once it has been removed. The
	// lock of operations guards it.
	element *list.Element
}

// isWithin reports whether op is outer, or is inside it at any depth.
func (op *operation) isWithin(outer *operation) bool {
	for ; op != nil; op = op.parent {
		if op == outer {
			return true
		}
	}
	return false
}

// operations holds the open operations of a hub. It is safe for concurrent use.
//
// An operation is removed only once, and whoever removes it must end its span. So
// no span ends twice, and none is ended under the lock.
type operations struct {
	limit int

	// mu guards the fields below. Each open operation is in both, oldest first.
	mu        sync.RWMutex
	bySession map[string][]*operation
	byAge     list.List
}

func newOperations(limit int) *operations {
	return &operations{limit: limit, bySession: map[string][]*operation{}}
}

// find returns an operation of the session for the first of keys that has any, or
// nil. publisher is the span in which the event is being published.
func (o *operations) find(session string, publisher trace.SpanID, keys ...operationKey) *operation {
	o.mu.RLock()
	defer o.mu.RUnlock()
	for _, key := range keys {
		if op := bestMatch(o.bySession[session], key, publisher); op != nil {
			return op
		}
	}
	return nil
}

// bestMatch chooses among the operations with that key. It prefers the newest whose
// span is publisher or a child of it, which tells parallel operations apart.
// Failing that it returns the newest of all, or nil.
func bestMatch(open []*operation, key operationKey, publisher trace.SpanID) *operation {
	var newest *operation
	for _, op := range slices.Backward(open) {
		if op.key != key {
			continue
		}
		if op.parentSpan == publisher || op.span.SpanContext().SpanID() == publisher {
			return op
		}
		if newest == nil {
			newest = op
		}
	}
	return newest
}

// add adds op. At the limit it first removes the oldest operation, and returns that.
func (o *operations) add(op *operation) (evicted []*operation) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byAge.Len() >= o.limit {
		oldest, _ := o.byAge.Front().Value.(*operation)
		evicted = o.removeIf(oldest.session, func(other *operation) bool { return other == oldest })
	}
	op.element = o.byAge.PushBack(op)
	o.bySession[op.session] = append(o.bySession[op.session], op)
	return evicted
}

// remove removes op and the operations inside it, and returns the latter. It returns
// false if op has been removed already.
func (o *operations) remove(op *operation) (inner []*operation, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if op.element == nil {
		return nil, false
	}
	removed := o.removeIf(op.session, func(other *operation) bool { return other.isWithin(op) })
	return removed[1:], true // The first is op, which is older than all inside it.
}

// removeSession removes and returns the operations of a session.
func (o *operations) removeSession(session string) []*operation {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.removeIf(session, everyOperation)
}

// removeAll removes and returns the operations of all sessions.
func (o *operations) removeAll() []*operation {
	o.mu.Lock()
	defer o.mu.Unlock()
	var removed []*operation
	for session := range o.bySession {
		removed = append(removed, o.removeIf(session, everyOperation)...)
	}
	return removed
}

func everyOperation(*operation) bool { return true }

// removeIf removes the session's operations that match, and returns them oldest
// first. The caller holds the lock.
func (o *operations) removeIf(session string, match func(*operation) bool) []*operation {
	var removed []*operation
	o.bySession[session] = slices.DeleteFunc(o.bySession[session], func(op *operation) bool {
		if !match(op) {
			return false
		}
		o.byAge.Remove(op.element)
		op.element = nil
		removed = append(removed, op)
		return true
	})
	if len(o.bySession[session]) == 0 {
		delete(o.bySession, session)
	}
	return removed
}
