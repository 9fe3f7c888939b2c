package httpio

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// Params reads query parameters and keeps the first error. An empty value counts
// as absent. Parameters that nobody asks for are ignored, since an EventSource has
// nowhere else to put a token.
type Params struct {
	values url.Values
	err    error
}

// ParseParams reads the raw query of a URL.
func ParseParams(query string) *Params {
	values, err := url.ParseQuery(query)
	if err != nil {
		err = invalid.Plain("the query is malformed: %v", err)
	}
	return &Params{values, err}
}

// Err returns the first error so far.
func (p *Params) Err() error { return p.err }

func (p *Params) refuse(name, text, want string) {
	p.err = cmp.Or(p.err, invalid.Plain("the parameter %s is %.60q, but must be %s", name, text, want))
}

// Text returns a parameter that may be given once.
func (p *Params) Text(name string) string {
	if len(p.values[name]) > 1 {
		p.err = cmp.Or(p.err, invalid.Plain("the parameter %s is given more than once", name))
	}
	return p.values.Get(name)
}

// Choice returns a parameter that must be one of options. The first is the default.
func (p *Params) Choice(name string, options ...string) string {
	text := cmp.Or(p.Text(name), options[0])
	if !slices.Contains(options, text) {
		p.refuse(name, text, "one of "+strings.Join(options, ", "))
		return options[0]
	}
	return text
}

// Bool returns a parameter that is true or, by default, false.
func (p *Params) Bool(name string) bool { return p.Choice(name, "false", "true") == "true" }

// Count returns a parameter that is a whole number, by default 0.
func (p *Params) Count(name string) int64 {
	text := cmp.Or(p.Text(name), "0")
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 {
		p.refuse(name, text, "a whole number, 0 or more")
		return 0
	}
	return n
}

// Limit returns the size of page that the caller wants, up to most.
func (p *Params) Limit(most int) int {
	const usual = 100
	return int(min(cmp.Or(p.Count("limit"), usual), int64(most)))
}

// Cursor returns a parameter that is a cursor.
func (p *Params) Cursor(name string) eventhub.Cursor {
	cursor, err := eventhub.ParseCursor(p.Text(name))
	if err != nil {
		p.err = cmp.Or(p.err, fmt.Errorf("%w, in the parameter %s", err, name))
	}
	return cursor
}

func (p *Params) time(name string) time.Time {
	text := p.Text(name)
	t, err := time.Parse(time.RFC3339, text)
	if text != "" && err != nil {
		p.refuse(name, text, "a time such as 2026-01-29T12:00:00Z")
	}
	return t
}

// patterns splits each value at its commas. A backslash makes the next character plain.
func (p *Params) patterns(name string) (patterns []string) {
	for _, list := range p.values[name] {
		var pattern []byte
		for i := 0; i <= len(list); i++ {
			if i == len(list) || list[i] == ',' {
				if len(pattern) == 0 {
					p.refuse(name, list, "a list with no empty name")
				}
				patterns, pattern = append(patterns, string(pattern)), pattern[:0]
				continue
			}
			if list[i] == '\\' && i+1 < len(list) {
				i++
			}
			pattern = append(pattern, list[i])
		}
	}
	return patterns
}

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
		p.err = cmp.Or(p.err, filter.MinPriority.UnmarshalText([]byte(text)))
	}
	p.err = cmp.Or(p.err, filter.Validate())
	return filter
}

var patternEscapes = strings.NewReplacer(`\`, `\\`, `,`, `\,`)

// FilterValues returns the parameters from which [Params.Filter] reads filter.
func FilterValues(filter eventhub.Filter) url.Values {
	values := url.Values{"contains": filter.Contains, "omits": filter.Omits}
	for name, text := range map[string]string{
		"session": filter.Session, "tenant": filter.Tenant, "actorType": string(filter.Actor.Type), "actorId": filter.Actor.ID,
	} {
		if text != "" {
			values.Set(name, text)
		}
	}
	for name, patterns := range map[string][]string{"types": filter.Names, "exclude": filter.Exclude} {
		for _, pattern := range patterns {
			values.Add(name, patternEscapes.Replace(pattern))
		}
	}
	for name, t := range map[string]time.Time{"since": filter.Since, "until": filter.Until} {
		if !t.IsZero() {
			values.Set(name, t.UTC().Format(time.RFC3339Nano))
		}
	}
	if filter.MinPriority != eventhub.PriorityInfo {
		values.Set("minPriority", filter.MinPriority.String())
	}
	return values
}
