package httpio

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
)

// Filter returns the filter that the parameters spell.
func (p *Params) Filter() eventhub.Filter {
	filter := eventhub.Filter{
		Session:  p.Text("session"),
		Tenant:   p.Text("tenant"),
		Actor:    eventhub.Actor{Type: eventhub.ActorType(p.Text("actorType")), ID: p.Text("actorId")},
		Names:    p.patterns("types"),
		Exclude:  p.patterns("exclude"),
		Contains: p.values["contains"],
		Omits:    p.values["omits"],
		Since:    p.time("since"),
		Until:    p.time("until"),
	}
	if text := p.Text("minPriority"); text != "" {
		p.record(filter.MinPriority.UnmarshalText([]byte(text)))
	}
	p.record(filter.Validate())
	return filter
}

// patterns returns a parameter that is a list of patterns for names. It may be
// repeated, and each value may hold several patterns.
func (p *Params) patterns(name string) []string {
	var all []string
	for _, list := range p.values[name] {
		patterns := splitPatterns(list)
		if slices.Contains(patterns, "") {
			p.refuse(name, list, "a list with no empty name")
		}
		all = append(all, patterns...)
	}
	return all
}

// splitPatterns splits list at its commas. A backslash makes the next character plain.
func splitPatterns(list string) []string {
	var patterns []string
	var pattern []byte
	for i := 0; i < len(list); i++ {
		switch {
		case list[i] == ',':
			patterns = append(patterns, string(pattern))
			pattern = pattern[:0]
		case list[i] == '\\' && i+1 < len(list):
			i++
			pattern = append(pattern, list[i])
		default:
			pattern = append(pattern, list[i])
		}
	}
	return append(patterns, string(pattern))
}

// patternEscapes makes a pattern come out of [splitPatterns] whole.
var patternEscapes = strings.NewReplacer(`\`, `\\`, `,`, `\,`)

// FilterValues returns the parameters from which [Params.Filter] reads filter.
func FilterValues(filter eventhub.Filter) url.Values {
	values := url.Values{"contains": filter.Contains, "omits": filter.Omits}
	setText(values, "session", filter.Session)
	setText(values, "tenant", filter.Tenant)
	setText(values, "actorType", string(filter.Actor.Type))
	setText(values, "actorId", filter.Actor.ID)
	addPatterns(values, "types", filter.Names)
	addPatterns(values, "exclude", filter.Exclude)
	setTime(values, "since", filter.Since)
	setTime(values, "until", filter.Until)
	if filter.MinPriority != eventhub.PriorityInfo {
		values.Set("minPriority", filter.MinPriority.String())
	}
	return values
}

func setText(values url.Values, name, text string) {
	if text != "" {
		values.Set(name, text)
	}
}

func addPatterns(values url.Values, name string, patterns []string) {
	for _, pattern := range patterns {
		values.Add(name, patternEscapes.Replace(pattern))
	}
}

func setTime(values url.Values, name string, t time.Time) {
	if !t.IsZero() {
		values.Set(name, t.UTC().Format(time.RFC3339Nano))
	}
}
