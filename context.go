package eventhub

import (
	"cmp"
	"context"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/tracehook"
	"github.com/eventhub-go/eventhub/internal/hub/ctxrun"
)

// WithTenant returns a context whose events belong to tenant.
func WithTenant(ctx context.Context, tenant string) context.Context {
	return withOrigin(ctx, func(o *origin) { o.tenant = tenant })
}

// WithActor returns a context whose events are the doing of actor.
func WithActor(ctx context.Context, actor Actor) context.Context {
	return withOrigin(ctx, func(o *origin) { o.actor = actor })
}

// WithTrace returns a context whose events carry trace.
func WithTrace(ctx context.Context, trace Trace) context.Context {
	return withOrigin(ctx, func(o *origin) { o.trace = trace })
}

// WithCause returns a context whose events are reactions to env: they are
// caused by it and inherit its tenant, actor and trace. A handler's context is
// one already; use WithCause for events from [Hub.Live], [Hub.Follow] or a batch.
// With package otelhub, env's span also becomes the current one.
func WithCause(ctx context.Context, env Envelope) context.Context {
	ctx = tracehook.Enter(ctx, env.Trace.Parent, env.Trace.State)
	return context.WithValue(ctx, scopeKey{}, &scope{cause: env.ID, origin: newOrigin(env.origin())})
}

// TenantOf returns the tenant that events published with ctx get.
func TenantOf(ctx context.Context) string { return scopeOf(ctx).origin.tenant }

// ActorOf returns the actor that events published with ctx get.
func ActorOf(ctx context.Context) Actor { return scopeOf(ctx).origin.actor }

// TraceOf returns the trace that events published with ctx get, unless an
// [Instrument] gives them a span of their own.
func TraceOf(ctx context.Context) Trace { return scopeOf(ctx).origin.trace }

// origin is what an event takes from its context. All events of a request
// share one, which is checked once.
type origin struct {
	tenant string
	actor  Actor
	trace  Trace
	err    error
}

var noOrigin = new(origin)

func newOrigin(o origin) *origin {
	if o == *noOrigin {
		return noOrigin
	}
	checked := o
	checked.err = o.check()
	return &checked
}

func (o *origin) check() error {
	if o.actor.Type == "" && o.actor.ID != "" {
		return invalid.Briefly("the actor has an ID but no type")
	}
	return cmp.Or(
		checkLabel("tenant", o.tenant, maxLabel),
		checkLabel("actor type", string(o.actor.Type), maxLabel),
		checkLabel("actor ID", o.actor.ID, maxLabel),
		checkLabel("traceparent", o.trace.Parent, maxLabel),
		checkLabel("tracestate", o.trace.State, maxTraceState),
	)
}

func (o *origin) size() int {
	if o == noOrigin {
		return 0
	}
	const fields = 96
	return fields + len(o.tenant) + len(o.actor.Type) + len(o.actor.ID) + len(o.trace.Parent) + len(o.trace.State)
}

type scope struct {
	cause  ID
	origin *origin
}

type (
	scopeKey      = ctxrun.Key[scope]
	subscriberKey struct{}
)

var noScope = &scope{origin: noOrigin}

func scopeOf(ctx context.Context) *scope {
	if s, ok := ctx.Value(scopeKey{}).(*scope); ok {
		return s
	}
	return noScope
}

func withOrigin(ctx context.Context, change func(*origin)) context.Context {
	s := *scopeOf(ctx)
	o := *s.origin
	change(&o)
	s.origin = newOrigin(o)
	return context.WithValue(ctx, scopeKey{}, &s)
}
