// Package tracehook lets a tracing library follow eventhub.WithCause, which has
// no hub whose instrument it could ask.
package tracehook

import (
	"context"
	"sync/atomic"
)

// Func returns ctx with the span of a W3C trace context as its current one.
type Func func(ctx context.Context, parent, state string) context.Context

var hook atomic.Pointer[Func]

// Set replaces the hook, for the whole process.
func Set(f Func) { hook.Store(&f) }

// Enter calls the hook, if there is one and parent is set.
func Enter(ctx context.Context, parent, state string) context.Context {
	if f := hook.Load(); f != nil && parent != "" {
		return (*f)(ctx, parent, state)
	}
	return ctx
}
