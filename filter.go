package eventhub

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// Filter selects events, in the same way live, in the log and over HTTP. An
// event must pass every field that is set; the zero Filter passes all.
type Filter struct {
	Session string
	Tenant  string
	// Actor selects by its Type, its ID or both, whichever are set.
	Actor Actor

	// Names passes an event whose name fits one of these patterns, in which *
	// stands for any text: "task.created", "task.*", "agent:*".
	Names []string
	// Exclude refuses an event whose name fits one of these patterns.
	Exclude []string

	// Contains holds texts that must all occur in the payload's JSON. Escapes
	// are resolved first, and case matters.
	Contains []string
	// Omits holds texts of which none may occur there.
	Omits []string

	// MinPriority is the least priority that passes.
	MinPriority Priority

	// Since passes events at or after a time, Until those before one.
	Since, Until time.Time
}

// Match reports whether env passes the filter.
func (f Filter) Match(env Envelope) bool { return f.match(&env) }

// match is Match without copying the filter or the envelope.
func (f *Filter) match(env *Envelope) bool {
	return f.matchWithoutText(env) && f.matchText(env.Event)
}

// matchWithoutText tests all but Contains and Omits, so it never encodes the payload.
func (f *Filter) matchWithoutText(env *Envelope) bool {
	return (f.Session == "" || f.Session == env.Session) &&
		(f.Tenant == "" || f.Tenant == env.Tenant) &&
		(f.Actor.Type == "" || f.Actor.Type == env.Actor.Type) &&
		(f.Actor.ID == "" || f.Actor.ID == env.Actor.ID) &&
		env.Priority >= f.MinPriority &&
		(f.Since.IsZero() || !env.Time.Before(f.Since)) &&
		(f.Until.IsZero() || env.Time.Before(f.Until)) &&
		(len(f.Names)+len(f.Exclude) == 0 || f.matchName(NameOf(env.Event)))
}

// matchName tests Names and Exclude.
func (f *Filter) matchName(name string) bool {
	return (len(f.Names) == 0 || glob.Any(f.Names, name)) && !glob.Any(f.Exclude, name)
}

// searchesText reports whether matchText has anything to test.
func (f *Filter) searchesText() bool { return len(f.Contains)+len(f.Omits) > 0 }

// matchText tests Contains and Omits, for which it encodes the payload.
func (f *Filter) matchText(e Event) bool {
	if !f.searchesText() {
		return true
	}
	payload, _ := AppendPayload(nil, e)
	text := jsonwire.Unescape(string(payload))
	for _, want := range f.Contains {
		if !strings.Contains(text, want) {
			return false
		}
	}
	for _, unwanted := range f.Omits {
		if strings.Contains(text, unwanted) {
			return false
		}
	}
	return true
}

const (
	maxTerms    = 128  // entries in each list of a filter
	maxTermSize = 4096 // bytes in one entry
)

// Validate refuses a filter that cannot mean what was intended, such as one
// with an empty pattern. Every call that takes a Filter validates it.
func (f Filter) Validate() error {
	checks := [...]error{
		checkLabel("the filter's session", f.Session, maxLabel),
		checkLabel("the filter's tenant", f.Tenant, maxLabel),
		checkLabel("the filter's actor type", string(f.Actor.Type), maxLabel),
		checkLabel("the filter's actor ID", f.Actor.ID, maxLabel),
		f.MinPriority.check(),
		checkTerms("Names", f.Names),
		checkTerms("Exclude", f.Exclude),
		checkTerms("Contains", f.Contains),
		checkTerms("Omits", f.Omits),
	}
	for _, err := range checks {
		if err != nil {
			return err
		}
	}
	for _, pattern := range slices.Concat(f.Names, f.Exclude) {
		if err := checkLabel("the name pattern", pattern, maxLabel); err != nil {
			return err
		}
	}
	return nil
}

// checkTerms checks the list in the named field of a filter.
func checkTerms(field string, terms []string) error {
	if len(terms) > maxTerms {
		return invalid.Briefly("Filter.%s has %d entries, over the limit of %d", field, len(terms), maxTerms)
	}
	if slices.Contains(terms, "") {
		return invalid.Briefly("Filter.%s has an empty entry", field)
	}
	if slices.ContainsFunc(terms, func(term string) bool { return len(term) > maxTermSize }) {
		return invalid.Briefly("Filter.%s has an entry over the limit of %d bytes", field, maxTermSize)
	}
	return nil
}

// validatedCopy validates the filter and returns a copy with lists of its own, so
// that the caller's later changes do not show.
func (f Filter) validatedCopy() (Filter, error) {
	if err := f.Validate(); err != nil {
		return f, err
	}
	f.Names = slices.Clone(f.Names)
	f.Exclude = slices.Clone(f.Exclude)
	f.Contains = slices.Clone(f.Contains)
	f.Omits = slices.Clone(f.Omits)
	return f, nil
}

// routeFor tells a bus which items pass f. The bus finds a route by its session or
// else its tenant, at no cost to other items. match is used only if f asks for more
// than that.
func routeFor[T any](f *Filter, match func(*T) bool) fanout.Route[T] {
	route := fanout.Route[T]{Key: f.routeKey()}
	if f.Session != "" {
		route.Session = f.Session
	} else {
		route.Tenant = f.Tenant
	}
	addressOnly := Filter{Session: route.Session, Tenant: route.Tenant}
	if route.Key != addressOnly.routeKey() {
		route.Match = match
	}
	return route
}

// routeKey spells out the filter. Readers with the same key share one queue, so the
// key must cover every field.
func (f *Filter) routeKey() string {
	return fmt.Sprintf("%q %q %q %q %q %q %q %d %s %s", f.Session, f.Tenant, f.Actor,
		f.Names, f.Exclude, f.Contains, f.Omits, f.MinPriority, f.Since.UTC(), f.Until.UTC())
}
