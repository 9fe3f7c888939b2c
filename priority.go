package eventhub

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// Priority is how much an event matters. It serves filters and [Hub.Important],
// and never changes the order of delivery. The zero Priority is PriorityInfo.
type Priority int8

// The priorities, from least to most important.
const (
	PriorityInfo Priority = iota
	PriorityLow
	PriorityMedium
	PriorityHigh
	PriorityCritical
)

var priorityNames = []string{"info", "low", "medium", "high", "critical"}

// String returns the wire name, such as "high".
func (p Priority) String() string {
	if p.check() != nil {
		return fmt.Sprintf("Priority(%d)", p)
	}
	return priorityNames[p]
}

// MarshalText implements [encoding.TextMarshaler].
func (p Priority) MarshalText() ([]byte, error) { return []byte(p.String()), p.check() }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Priority) UnmarshalText(text []byte) error {
	if err := p.parse(string(text)); err != nil {
		return invalid.Briefly("%w", err)
	}
	return nil
}

func (p *Priority) parse(text string) error {
	i := slices.Index(priorityNames, text)
	if i < 0 {
		return fmt.Errorf("%.60q is not a priority; use %s", text, strings.Join(priorityNames, ", "))
	}
	*p = Priority(i)
	return nil
}

func (p Priority) check() error {
	if p < PriorityInfo || p > PriorityCritical {
		return invalid.Briefly("%d is not a priority", int8(p))
	}
	return nil
}

// PriorityRule gives a priority to the events whose name fits a pattern, in
// which * stands for any text.
type PriorityRule struct {
	Name     string
	Priority Priority
}

var defaultPriorities = []PriorityRule{
	{"*failed", PriorityCritical},
	{"*completed", PriorityHigh},
	{"*updated", PriorityMedium},
	{"*heartbeat", PriorityLow},
}

// priorities applies the rules, ahead of time for the built-in names.
type priorities struct {
	rules   []PriorityRule
	builtin [kindCount]Priority
}

func newPriorities(rules []PriorityRule) priorities {
	p := priorities{rules: slices.Concat(rules, defaultPriorities)}
	for k := range kindCustom {
		p.builtin[k] = p.named(kinds[k].name)
	}
	return p
}

func (p *priorities) of(k kind, e Event) Priority {
	if k == kindCustom {
		return p.named(NameOf(e))
	}
	return p.builtin[k]
}

func (p *priorities) named(name string) Priority {
	for _, rule := range p.rules {
		if glob.Match(rule.Name, name) {
			return min(max(rule.Priority, PriorityInfo), PriorityCritical)
		}
	}
	return PriorityInfo
}

// Budget limits what [Hub.Important] returns. A zero Events or Bytes sets no limit.
type Budget struct {
	// Events is the most events to return.
	Events int
	// Bytes is the most payload JSON to return, in total.
	Bytes int
	// Recent is how many of the newest matching events to choose from.
	// Default: 1,000, or Events if that is more.
	Recent int
}

// Important returns the recent stored events that matter most, in log order, to
// load an agent's context. It takes higher priorities first and, within one,
// newer events first. It passes over an event that does not fit what is left of
// the budget.
func (h *Hub) Important(ctx context.Context, filter Filter, budget Budget) ([]Envelope, error) {
	if min(budget.Events, budget.Bytes, budget.Recent) < 0 {
		return nil, invalid.Briefly("the budget %+v is negative", budget)
	}
	var recent []Envelope
	want := cmp.Or(budget.Recent, max(1000, budget.Events))
	for query, more := (Query{Filter: filter, Backward: true}), true; more && len(recent) < want; {
		query.Limit = want - len(recent)
		page, err := h.Read(ctx, query)
		if err != nil {
			return nil, err
		}
		recent, query.Cursor, more = append(recent, page.Events...), page.Next, page.More
	}
	slices.SortStableFunc(recent, func(a, b Envelope) int { return cmp.Compare(b.Priority, a.Priority) })
	var chosen []Envelope
	var payload []byte
	events, bytes := cmp.Or(budget.Events, math.MaxInt), cmp.Or(budget.Bytes, math.MaxInt)
	for _, env := range recent {
		if payload, _ = AppendPayload(payload[:0], env.Event); len(chosen) < events && len(payload) <= bytes {
			chosen, bytes = append(chosen, env), bytes-len(payload)
		}
	}
	slices.SortFunc(chosen, func(a, b Envelope) int { return cmp.Compare(a.Cursor.seq, b.Cursor.seq) })
	return chosen, nil
}
