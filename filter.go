package eventhub

import (
	"cmp"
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

func (f *Filter) match(env *Envelope) bool {
	return f.matchHeader(env) && f.matchText(env.Event)
}

func (f *Filter) matchHeader(env *Envelope) bool {
	return (f.Session == "" || f.Session == env.Session) &&
		(f.Tenant == "" || f.Tenant == env.Tenant) &&
		(f.Actor.Type == "" || f.Actor.Type == env.Actor.Type) &&
		(f.Actor.ID == "" || f.Actor.ID == env.Actor.ID) &&
		env.Priority >= f.MinPriority &&
		(f.Since.IsZero() || !env.Time.Before(f.Since)) &&
		(f.Until.IsZero() || env.Time.Before(f.Until)) &&
		(len(f.Names)+len(f.Exclude) == 0 || f.matchName(NameOf(env.Event)))
}

func (f *Filter) matchName(name string) bool {
	return (len(f.Names) == 0 || glob.Any(f.Names, name)) && !glob.Any(f.Exclude, name)
}

func (f *Filter) readsText() bool { return len(f.Contains)+len(f.Omits) > 0 }

func (f *Filter) matchText(e Event) bool {
	if !f.readsText() {
		return true
	}
	payload, _ := AppendPayload(nil, e)
	text := jsonwire.Unescape(string(payload))
	for _, want := range f.Contains {
		if !strings.Contains(text, want) {
			return false
		}
	}
	return !slices.ContainsFunc(f.Omits, func(unwanted string) bool { return strings.Contains(text, unwanted) })
}

// The limits of each list of a filter, and of one entry in bytes.
const (
	maxTerms    = 128
	maxTermSize = 4096
)

// Validate refuses a filter that cannot mean what was intended, such as one
// with an empty pattern. Every call that takes a Filter validates it.
func (f Filter) Validate() error {
	err := cmp.Or(
		checkLabel("the filter's session", f.Session, maxLabel),
		checkLabel("the filter's tenant", f.Tenant, maxLabel),
		checkLabel("the filter's actor type", string(f.Actor.Type), maxLabel),
		checkLabel("the filter's actor ID", f.Actor.ID, maxLabel),
		f.MinPriority.check(),
		checkTerms("Names", f.Names), checkTerms("Exclude", f.Exclude),
		checkTerms("Contains", f.Contains), checkTerms("Omits", f.Omits),
	)
	if err != nil {
		return err
	}
	for _, pattern := range slices.Concat(f.Names, f.Exclude) {
		err = cmp.Or(err, checkLabel("the name pattern", pattern, maxLabel))
	}
	return err
}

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

// own validates the filter and returns a copy that the caller cannot change.
func (f Filter) own() (Filter, error) {
	if err := f.Validate(); err != nil {
		return f, err
	}
	f.Names, f.Exclude = slices.Clone(f.Names), slices.Clone(f.Exclude)
	f.Contains, f.Omits = slices.Clone(f.Contains), slices.Clone(f.Omits)
	return f, nil
}

// routeFor tells a bus which items pass f. It sets match only where routing by
// session or tenant leaves something to check.
func routeFor[T any](f *Filter, match func(*T) bool) fanout.Route[T] {
	key := func(f *Filter) string {
		return fmt.Sprintf("%q %q %q %q %q %q %q %d %s %s", f.Session, f.Tenant, f.Actor,
			f.Names, f.Exclude, f.Contains, f.Omits, f.MinPriority, f.Since.UTC(), f.Until.UTC())
	}
	route := fanout.Route[T]{Key: key(f), Address: fanout.Address{Session: f.Session}}
	if f.Session == "" {
		route.Tenant = f.Tenant
	}
	if route.Key != key(&Filter{Session: route.Session, Tenant: route.Tenant}) {
		route.Match = match
	}
	return route
}
