package eventhub

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/hub/ctxrun"
	"github.com/eventhub-go/eventhub/internal/hub/dedupe"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// This file holds what decides an event's contents before the hub accepts it: the
// checks, the options of a call, the rules for priorities, and the dropping of repeats.

// draft is an event that has passed all checks and that the hub has yet to accept.
// Every way of publishing starts by making one, from the event, its context, the
// call's options and the hub's rules for priorities and repeats.
type draft struct {
	record
	size    int        // about how many bytes it adds to a backlog
	key     string     // the idempotency key, or empty
	dedupes bool       // Config.Dedupe applies to it
	content dedupe.Key // the hash by which a repeat is known; set only with dedupes
}

// fillDraft checks an event and makes d, which must be zero, its draft. The caller
// provides d so that it can stay on the stack. The draft has no ID or time yet,
// unless [AsRecorded] gave it those.
func (h *Hub) fillDraft(ctx context.Context, d *draft, session string, event Event, options []PublishOption) error {
	event, err := plainEvent(event)
	if err != nil {
		return err
	}
	payloadSize, err := measure(event, h.config.MaxEventSize)
	if err != nil {
		return err
	}

	k := event.kind()
	from := scopeOf(ctx)
	d.session = session
	d.event = event
	d.causedBy = from.cause
	d.origin = from.origin
	d.priority = h.priorities.forEvent(k, event)
	d.mutable = k == kindInputRequested || k == kindInputReceived // they hold a slice and a pointer
	if d.mutable {
		d.event = unshared(event)
	}

	for i := range options {
		err = d.apply(&options[i])
		if err != nil {
			return err
		}
	}
	if d.origin.err != nil {
		return d.origin.err
	}
	d.size = payloadSize + recordSize + len(session) + d.origin.size()
	if h.recent != nil {
		h.fingerprint(d, k)
	}
	return checkLabel("session", session, maxLabel)
}

// stamp gives r its ID and time, unless it has them. The caller holds the bus's lock.
func (h *Hub) stamp(r *record) {
	if r.id != uuid.Nil {
		return
	}
	r.millis = h.ids.Next(&r.id)
	if h.config.NewID != nil {
		r.id = h.config.NewID()
	}
}

// PublishOption adjusts one call of [Hub.Publish] or [Hub.Commit].
type PublishOption struct {
	// An option is plain data, since a function that changes a draft would move each
	// draft to the heap. The kind says which one of the other fields is set.
	kind     optionKind
	cause    ID
	key      string
	priority Priority
	recorded *Envelope
}

// optionKind says which function made a PublishOption. The zero option does nothing.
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
// with that key, session and tenant. Otherwise Commit returns the event that the
// log has.
func IdempotencyKey(key string) PublishOption { return PublishOption{kind: keyOption, key: key} }

var errKeyNeedsCommit = invalid.Briefly("an idempotency key needs Commit, which can answer with the first event")

// WithPriority sets the event's priority, whatever the rules say.
func WithPriority(p Priority) PublishOption { return PublishOption{kind: priorityOption, priority: p} }

// AsRecorded gives the event the ID, time, cause, tenant, actor, trace and
// priority of env, to replay envelopes that were stored or exported earlier. The log
// keeps one event per ID, so a second replay stores nothing.
func AsRecorded(env Envelope) PublishOption {
	return PublishOption{kind: recordedOption, recorded: &env}
}

// apply changes d as the option says, and refuses an option whose value is invalid.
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
		d.id = env.ID
		d.millis = env.Time.UnixMilli()
		d.causedBy = env.CausedBy
		d.origin = newOrigin(env.origin())
		d.priority = env.Priority
		return env.check()
	}
	return nil
}

// record is an envelope as the live side queues it, in less than half the size.
// Subscribers with the same filter share a queued record, and must not change it.
type record struct {
	id, causedBy ID
	session      string
	event        Event
	origin       *origin           // the tenant, actor and trace
	millis       int64             // the time, in Unix milliseconds
	handlerScope ctxrun.Ref[scope] // what its handlers' contexts hold; set as it is queued
	priority     Priority
	mutable      bool // each subscriber needs its own copy of the event
	committed    bool // it is queued only once stored, so the store subscriber ignores it
}

// recordSize is about how many bytes a queued event costs beyond its texts.
const recordSize = 160

// address returns what the bus routes r by.
func (r *record) address() fanout.Address {
	return fanout.Address{Session: r.session, Tenant: r.origin.tenant}
}

// envelope returns r as an envelope that the caller may change.
func (r *record) envelope() (env Envelope) {
	r.setHeader(&env)
	r.setBody(&env)
	return env
}

// setHeader sets the fields of env that events published in a burst have in
// common. A subscriber that reuses env can skip it while sameHeader holds.
func (r *record) setHeader(env *Envelope) {
	env.Time = time.UnixMilli(r.millis).UTC()
	env.Tenant = r.origin.tenant
	env.Actor = r.origin.actor
	env.Trace = r.origin.trace
}

// sameHeader reports whether setHeader is sure to do the same for both records.
func (r *record) sameHeader(other *record) bool {
	return r.millis == other.millis && r.origin == other.origin
}

// setBody sets the fields of env that setHeader leaves out.
func (r *record) setBody(env *Envelope) {
	env.ID = r.id
	env.Session = r.session
	env.Event = r.event
	env.CausedBy = r.causedBy
	env.Priority = r.priority
	if r.mutable {
		env.Event = unshared(r.event)
	}
}

// sizeOf returns about how many bytes a queued envelope holds.
func sizeOf(env *Envelope) int {
	payloadSize, _ := measure(env.Event, math.MaxInt)
	from := env.origin()
	return recordSize + payloadSize + len(env.Session) + from.size()
}

// PriorityRule gives a priority to the events whose name fits a pattern, in
// which * stands for any text.
type PriorityRule struct {
	Name     string
	Priority Priority
}

// defaultPriorities are tried after the rules in [Config.Priorities].
var defaultPriorities = []PriorityRule{
	{"*failed", PriorityCritical},
	{"*completed", PriorityHigh},
	{"*updated", PriorityMedium},
	{"*heartbeat", PriorityLow},
}

// priorityRules finds the priority of an event by its name.
type priorityRules struct {
	rules   []PriorityRule
	builtin [kindCount]Priority // worked out once, so that only a Custom event costs a search
}

func newPriorityRules(configured []PriorityRule) priorityRules {
	p := priorityRules{rules: slices.Concat(configured, defaultPriorities)}
	for k := range kindCustom {
		p.builtin[k] = p.forName(kinds[k].name)
	}
	return p
}

// forEvent returns the priority of e, whose kind is k.
func (p *priorityRules) forEvent(k kind, e Event) Priority {
	if k == kindCustom {
		return p.forName(NameOf(e))
	}
	return p.builtin[k]
}

// forName returns the priority of the first rule that fits name. A priority that
// is out of range counts as the nearest valid one.
func (p *priorityRules) forName(name string) Priority {
	for _, rule := range p.rules {
		if glob.Match(rule.Name, name) {
			return min(max(rule.Priority, PriorityInfo), PriorityCritical)
		}
	}
	return PriorityInfo
}

// Dedupe makes a hub publish an event once if its name, tenant, session and
// payload, in any key order, come again within a window. The repeat returns the
// first event's ID or envelope. Deltas are never dropped, nor events with an
// [IdempotencyKey] or published [AsRecorded]. Each hub remembers only the events
// that were published through it.
type Dedupe struct {
	// Window counts from the first event. Default: 10 s.
	Window time.Duration
	// MaxEvents is how many events are remembered, at about 200 bytes each.
	// Beyond it the oldest are forgotten early. Default: 100,000.
	MaxEvents int
	// Names are the patterns of the names to deduplicate. Default: all.
	Names []string
}

// The defaults of a Dedupe.
const (
	defaultDedupeWindow = 10 * time.Second
	defaultDedupeEvents = 100_000
)

// setUpDedupe makes the window of recent events, if the config asks for one.
func (h *Hub) setUpDedupe() {
	given := h.config.Dedupe
	if given == nil {
		return
	}
	h.config.Dedupe = &Dedupe{Names: slices.Clone(given.Names)} // the caller may change the original
	window := defaults.PositiveOr(given.Window, defaultDedupeWindow)
	maxEvents := defaults.PositiveOr(given.MaxEvents, defaultDedupeEvents)
	h.recent = dedupe.New(window, maxEvents)
}

// fingerprint hashes the content of d, whose kind is k, if [Config.Dedupe] applies
// to it. The config must have a Dedupe.
func (h *Hub) fingerprint(d *draft, k kind) {
	// Equal deltas are normal in a stream, and a key or a recorded ID already says
	// which events are the same.
	isDelta := k == kindTextDelta || k == kindThinkingDelta
	hasIdentity := d.key != "" || d.id != uuid.Nil
	if isDelta || hasIdentity {
		return
	}
	name := NameOf(d.event)
	if patterns := h.config.Dedupe.Names; len(patterns) > 0 && !glob.Any(patterns, name) {
		return
	}

	payload, _ := AppendPayload(nil, d.event) // measure has checked it
	canonical := jsonwire.AppendCanonical(nil, string(payload))
	d.content = dedupe.KeyOf(name, d.origin.tenant, d.session, canonical)
	d.dedupes = true
}

// The values for the accepted argument of resolveRepeat.
const (
	acceptedNow        = true  // Publish: nothing can refuse the event any more
	acceptedOnceStored = false // Commit: the store may yet refuse it
)

// resolveRepeat reports whether d, which must be stamped, repeats a recent event.
// If so it gives d that event's ID and time. If not, the hub remembers d.
func (h *Hub) resolveRepeat(d *draft, accepted bool) bool {
	first := h.recent.Offer(d.content, dedupe.First{ID: d.id, Millis: d.millis, Accepted: accepted})
	isRepeat := first.ID != d.id
	d.id = first.ID
	d.millis = first.Millis
	return isRepeat
}
