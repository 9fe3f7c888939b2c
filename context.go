package eventhub

import (
	"context"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/tracehook"
	"github.com/eventhub-go/eventhub/internal/hub/ctxrun"
)

// WithTenant returns a context whose events belong to tenant.
func WithTenant(ctx context.Context, tenant string) context.Context {
	return withOrigin(ctx, func(o *origin) { o.tenant = tenant })
}

// WithActor returns a context whose events name actor as the one who caused them.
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
	reaction := &scope{cause: env.ID, origin: newOrigin(env.origin())}
	return context.WithValue(ctx, scopeKey{}, reaction)
}

// TenantOf returns the tenant that events published with ctx get.
func TenantOf(ctx context.Context) string { return scopeOf(ctx).origin.tenant }

// ActorOf returns the actor that events published with ctx get.
func ActorOf(ctx context.Context) Actor { return scopeOf(ctx).origin.actor }

// TraceOf returns the trace that events published with ctx get, unless an
// [Instrument] gives them a span of their own.
func TraceOf(ctx context.Context) Trace { return scopeOf(ctx).origin.trace }

// scope is all that an event takes from the context that it is published with. It
// does not change once a context has it.
type scope struct {
	cause  ID      // the event that is being reacted to, or zero
	origin *origin // never nil
}

// scopeKey is the key under which a context has a *scope. It is the key of package
// ctxrun, so that the contexts which that makes for handlers answer to it too.
type scopeKey = ctxrun.Key[scope]

var noScope = &scope{origin: noOrigin}

// scopeOf returns the scope of ctx, which the caller must not change. It is never nil.
func scopeOf(ctx context.Context) *scope {
	if s, ok := ctx.Value(scopeKey{}).(*scope); ok {
		return s
	}
	return noScope
}

// withOrigin returns a context with the same cause as ctx, and a changed copy of
// its origin.
func withOrigin(ctx context.Context, change func(*origin)) context.Context {
	s := *scopeOf(ctx)
	o := *s.origin
	change(&o)
	s.origin = newOrigin(o)
	return context.WithValue(ctx, scopeKey{}, &s)
}

// origin says where an event comes from. All events published with one context share
// one origin, which is checked once and does not change.
type origin struct {
	tenant string
	actor  Actor
	trace  Trace
	// err says why the origin is invalid. Publishing returns it, since WithTenant cannot.
	// In the backlog of Config.OnError it holds the failure instead: see Hub.queueFailure.
	err error
}

// noOrigin is shared by all events that have no tenant, actor or trace.
var noOrigin = new(origin)

// newOrigin returns o for events to share, with the result of its check.
func newOrigin(o origin) *origin {
	if o == *noOrigin {
		return noOrigin
	}
	checked := o // a copy, so that the return above allocates nothing
	checked.err = o.check()
	return &checked
}

// origin returns the origin of e, unchecked.
func (e *Envelope) origin() origin {
	return origin{tenant: e.Tenant, actor: e.Actor, trace: e.Trace}
}

// check refuses an origin that the wire format cannot carry.
func (o *origin) check() error {
	if o.actor.Type == "" && o.actor.ID != "" {
		return invalid.Briefly("the actor has an ID but no type")
	}
	if err := checkLabel("tenant", o.tenant, maxLabel); err != nil {
		return err
	}
	if err := checkLabel("actor type", string(o.actor.Type), maxLabel); err != nil {
		return err
	}
	if err := checkLabel("actor ID", o.actor.ID, maxLabel); err != nil {
		return err
	}
	if err := checkLabel("traceparent", o.trace.Parent, maxLabel); err != nil {
		return err
	}
	return checkLabel("tracestate", o.trace.State, maxTraceState)
}

// size returns about how many bytes a queued event keeps alive through o.
func (o *origin) size() int {
	if o == noOrigin {
		return 0
	}
	const structSize = 96
	return structSize + len(o.tenant) + len(o.actor.Type) + len(o.actor.ID) + len(o.trace.Parent) + len(o.trace.State)
}
