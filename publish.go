package eventhub

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/hub/ctxrun"
	"github.com/eventhub-go/eventhub/internal/hub/dedupe"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// Publish gives the event its ID and time and queues it for every subscriber,
// the store included. The session may be empty. The tenant, actor and cause come
// from ctx.
//
// Publish waits only while the backlog of a [WaitForRoom] subscriber is full,
// and ctx bounds only that wait. After an error nobody gets the event. It is on
// disk once [Hub.Flush] or [Hub.Close] has returned nil.
func (h *Hub) Publish(ctx context.Context, session string, event Event, options ...PublishOption) (ID, error) {
	if h.instrument == nil {
		return h.publish(ctx, session, event, options)
	}
	ctx, done := h.watchPublish(ctx, session, event, false, options)
	id, err := h.publish(ctx, session, event, options)
	done(Envelope{ID: id}, err)
	return id, err
}

func (h *Hub) publish(ctx context.Context, session string, event Event, options []PublishOption) (ID, error) {
	var d draft
	if err := h.draft(ctx, &d, session, event, options); err != nil {
		return uuid.Nil, err
	}
	if d.key != "" {
		return uuid.Nil, errKeyNeedsCommit
	}
	var accept func() bool
	if d.dedupes {
		accept = func() bool { return !h.repeats(&d, true) }
	}
	if err := h.bus.Send(ctx, d.address(), &d.record, d.size, func() { h.stamp(&d.record) }, accept); err != nil {
		return uuid.Nil, h.explain(err)
	}
	return d.id, nil
}

var errKeyNeedsCommit = invalid.Briefly("an idempotency key needs Commit, which can answer with the first event")

// PublishOption adjusts one call of [Hub.Publish] or [Hub.Commit].
type PublishOption struct {
	// Plain fields, since a function would move each draft to the heap.
	kind     optionKind
	cause    ID
	key      string
	priority Priority
	recorded *Envelope
}

type optionKind uint8

const (
	causeOption optionKind = iota + 1
	keyOption
	priorityOption
	recordedOption
)

// CausedBy names the event that this one follows from, in place of the one that
// the context names.
func CausedBy(id ID) PublishOption { return PublishOption{kind: causeOption, cause: id} }

// IdempotencyKey makes [Hub.Commit] store the event only if the log has none
// with that key, session and tenant. Otherwise it returns the one that it has.
func IdempotencyKey(key string) PublishOption { return PublishOption{kind: keyOption, key: key} }

// WithPriority sets the event's priority, whatever the rules say.
func WithPriority(p Priority) PublishOption { return PublishOption{kind: priorityOption, priority: p} }

// AsRecorded gives the event the ID, time, cause, tenant, actor, trace and
// priority of env, to replay a tape. The log keeps one event per ID, so a second
// replay stores nothing.
func AsRecorded(env Envelope) PublishOption {
	return PublishOption{kind: recordedOption, recorded: &env}
}

// record is an envelope as the live side queues it, in less than half the size.
type record struct {
	id, causedBy ID
	session      string
	event        Event
	origin       *origin
	millis       int64
	reaction     ctxrun.Ref[scope] // what its handlers' contexts hold
	priority     Priority
	mutable      bool // each subscriber needs its own copy of the event
	stored       bool // the store subscriber has no use for it
}

// recordSize is about what a queued event costs beyond its texts.
const recordSize = 160

func (r *record) address() fanout.Address {
	return fanout.Address{Session: r.session, Tenant: r.origin.tenant}
}

// envelope returns a copy that the caller may change.
func (r *record) envelope() (env Envelope) {
	r.setHeader(&env)
	r.setBody(&env)
	return env
}

// setHeader sets the fields that neighbours in a burst have in common.
func (r *record) setHeader(env *Envelope) {
	env.Time, env.Tenant, env.Actor, env.Trace = time.UnixMilli(r.millis).UTC(), r.origin.tenant, r.origin.actor, r.origin.trace
}

func (r *record) sameHeader(other *record) bool {
	return r.millis == other.millis && r.origin == other.origin
}

func (r *record) setBody(env *Envelope) {
	env.ID, env.Session, env.Event, env.CausedBy, env.Priority = r.id, r.session, r.event, r.causedBy, r.priority
	if r.mutable {
		env.Event = unshared(r.event)
	}
}

// sizeOf returns about how much memory a queued envelope holds.
func sizeOf(env *Envelope) int {
	size, _ := measure(env.Event, math.MaxInt)
	from := env.origin()
	return recordSize + size + len(env.Session) + from.size()
}

// draft is an event that has passed all checks and is yet to be accepted.
type draft struct {
	record
	size    int
	key     string
	dedupes bool
	content dedupe.Key
}

func (h *Hub) draft(ctx context.Context, d *draft, session string, event Event, options []PublishOption) error {
	event, err := plainEvent(event)
	if err != nil {
		return err
	}
	if d.size, err = measure(event, h.config.MaxEventSize); err != nil {
		return err
	}
	k, from := event.kind(), scopeOf(ctx)
	d.session, d.event, d.causedBy, d.origin = session, event, from.cause, from.origin
	d.priority = h.priorities.of(k, event)
	if d.mutable = k == kindInputRequested || k == kindInputReceived; d.mutable {
		d.event = unshared(event)
	}
	for i := range options {
		if err = d.apply(&options[i]); err != nil {
			return err
		}
	}
	if d.origin.err != nil {
		return d.origin.err
	}
	d.size += recordSize + len(session) + d.origin.size()
	if h.recent != nil && k != kindTextDelta && k != kindThinkingDelta && d.key == "" && d.id == uuid.Nil {
		h.fingerprint(d)
	}
	return checkLabel("session", session, maxLabel)
}

func (d *draft) apply(option *PublishOption) error {
	switch option.kind {
	case causeOption:
		d.causedBy = option.cause
	case keyOption:
		d.key = option.key
		return checkLabel("idempotency key", d.key, maxLabel)
	case priorityOption:
		d.priority = option.priority
		return d.priority.check()
	case recordedOption:
		env := option.recorded
		d.id, d.millis, d.causedBy = env.ID, env.Time.UnixMilli(), env.CausedBy
		d.origin, d.priority = newOrigin(env.origin()), env.Priority
		return env.check()
	}
	return nil
}

// stamp gives r its identity, unless it has one. The bus's lock must be held.
func (h *Hub) stamp(r *record) {
	if r.id == uuid.Nil {
		if r.millis = h.ids.Next(&r.id); h.config.NewID != nil {
			r.id = h.config.NewID()
		}
	}
}

// Dedupe makes a hub publish an event once if its name, tenant, session and
// payload, in any key order, come again within a window. The repeat returns the
// first event's ID or envelope. Deltas are never dropped, nor events with an
// [IdempotencyKey] or published [AsRecorded]. The memory is one hub's own.
type Dedupe struct {
	// Window counts from the first event. Default: 10 s.
	Window time.Duration
	// MaxEvents is how many events are remembered, at about 200 bytes each.
	// Beyond it the oldest are forgotten early. Default: 100,000.
	MaxEvents int
	// Names are the patterns of the names to deduplicate. Default: all.
	Names []string
}

func (h *Hub) startDedupe() {
	if given := h.config.Dedupe; given != nil {
		h.config.Dedupe = &Dedupe{Names: slices.Clone(given.Names)}
		h.recent = dedupe.New(positiveOr(given.Window, 10*time.Second), positiveOr(given.MaxEvents, 100_000))
	}
}

func (h *Hub) fingerprint(d *draft) {
	name, names := NameOf(d.event), h.config.Dedupe.Names
	if d.dedupes = len(names) == 0 || glob.Any(names, name); d.dedupes {
		payload, _ := AppendPayload(nil, d.event) // measure has checked it
		d.content = dedupe.KeyOf(name, d.origin.tenant, d.session, jsonwire.AppendCanonical(nil, string(payload)))
	}
}

// repeats reports whether d repeats a recent event, and then gives it that
// event's identity.
func (h *Hub) repeats(d *draft, accepted bool) bool {
	first := h.recent.Offer(d.content, dedupe.First{ID: d.id, Millis: d.millis, Accepted: accepted})
	repeat := first.ID != d.id
	d.id, d.millis = first.ID, first.Millis
	return repeat
}
