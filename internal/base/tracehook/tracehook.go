// Package tracehook lets a tracing library take part in eventhub.WithCause. That
// function is given no hub, and so has no Instrument to call. It calls the one hook
// of the process instead, which package otelhub sets.
package tracehook

import (
	"context"
	"sync/atomic"
)

// Func returns ctx with a new current span: the one that the W3C traceparent and
// tracestate values describe.
type Func func(ctx context.Context, parent, state string) context.Context

var hook atomic.Pointer[Func]

// Set replaces the hook, for the whole process.
func Set(f Func) { hook.Store(&f) }

// Enter returns what the hook makes of ctx. It returns ctx itself if there is no
// hook or parent is empty.
func Enter(ctx context.Context, parent, state string) context.Context {
	if f := hook.Load(); f != nil && parent != "" {
		return (*f)(ctx, parent, state)
	}
	return ctx
}
