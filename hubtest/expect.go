package hubtest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// Events returns the events published so far that pass filter, in order.
func (h *Hub) Events(filter eventhub.Filter) []eventhub.Envelope {
	h.t.Helper()
	h.Settle()
	ctx, cancel := h.wait()
	defer cancel()
	var events []eventhub.Envelope
	for env, err := range h.History(ctx, filter, eventhub.Cursor{}) {
		if err != nil {
			h.t.Fatalf("hubtest: %v", err)
		}
		events = append(events, env)
	}
	return events
}

// Await returns the first event that passes filter, waiting up to 30 s for it.
// It is for events that another goroutine has yet to publish.
func (h *Hub) Await(filter eventhub.Filter) eventhub.Envelope {
	h.t.Helper()
	ctx, cancel := h.wait()
	defer cancel()
	for env, err := range h.Follow(ctx, filter, eventhub.Cursor{}) {
		if err == nil {
			return env
		}
		h.t.Fatalf("hubtest: no event passed the filter %+v: %v\n%s", filter, err, listing(h.published(), -1))
	}
	return eventhub.Envelope{}
}

// Expect fails the test unless these events were published in this order. Others
// may come before, between and after. The order of keys in JSON does not matter.
func (h *Hub) Expect(want ...eventhub.Event) {
	h.t.Helper()
	h.expectInOrder(h.describeAll(want), func(want, got string) bool { return want == got })
}

// ExpectNames is [Hub.Expect] by name alone. In a name, * stands for any text.
func (h *Hub) ExpectNames(want ...string) {
	h.t.Helper()
	h.expectInOrder(want, func(want, got string) bool {
		name, _, _ := strings.Cut(got, "\t")
		return glob.Match(want, name)
	})
}

func (h *Hub) expectInOrder(want []string, fits func(want, got string) bool) {
	h.t.Helper()
	got, next := h.published(), 0
	for i, w := range want {
		found := slices.IndexFunc(got[next:], func(g string) bool { return fits(w, g) })
		if found >= 0 {
			next += found + 1
			continue
		}
		where := "was not published"
		if i > 0 {
			where += fmt.Sprintf(" after event %d", next)
		}
		h.t.Errorf("hubtest: expected event %d of %d %s:\n\t     %s\n%s", i+1, len(want), where, w, listing(got, next-1))
		return
	}
}

// ExpectExactly fails the test unless these events, and no others, were published
// in this order. With no arguments it expects none.
func (h *Hub) ExpectExactly(events ...eventhub.Event) {
	h.t.Helper()
	want, got := h.describeAll(events), h.published()
	at := func(lines []string, i int) string {
		if i < len(lines) {
			return lines[i]
		}
		return "(no more events)"
	}
	for i := range max(len(want), len(got)) {
		if at(want, i) != at(got, i) {
			h.t.Errorf("hubtest: event %d differs:\n\twant %s\n\t got %s\n%s", i+1, at(want, i), at(got, i), listing(got, i))
			return
		}
	}
}

// ExpectNone fails the test if an event that passes filter was published.
func (h *Hub) ExpectNone(filter eventhub.Filter) {
	h.t.Helper()
	if got := h.describeEnvelopes(h.Events(filter)); len(got) > 0 {
		h.t.Errorf("hubtest: expected no event to pass the filter, but these did\n%s", listing(got, -1))
	}
}

func (h *Hub) published() []string {
	h.t.Helper()
	return h.describeEnvelopes(h.Events(eventhub.Filter{}))
}

func (h *Hub) describeEnvelopes(envelopes []eventhub.Envelope) []string {
	h.t.Helper()
	events := make([]eventhub.Event, len(envelopes))
	for i, env := range envelopes {
		events[i] = env.Event
	}
	return h.describeAll(events)
}

// describeAll returns a line for each event. Equal events get equal lines.
func (h *Hub) describeAll(events []eventhub.Event) []string {
	h.t.Helper()
	lines := make([]string, len(events))
	for i, event := range events {
		payload, err := eventhub.AppendPayload(nil, event)
		if err != nil {
			h.t.Fatalf("hubtest: expected event %d could never be published: %v", i+1, err)
		}
		lines[i] = string(jsonwire.AppendCanonical([]byte(eventhub.NameOf(event)+"\t"), string(payload)))
	}
	return lines
}

// listing shows the lines around the marked one, if there is one.
func listing(lines []string, marked int) string {
	const shown = 20
	var text strings.Builder
	fmt.Fprintf(&text, "published: %d", len(lines))
	from := max(min(marked-shown/2, len(lines)-shown), 0)
	for i := from; i < min(from+shown, len(lines)); i++ {
		mark := " "
		if i == marked {
			mark = ">"
		}
		fmt.Fprintf(&text, "\n\t%s%3d %.300s", mark, i+1, lines[i])
	}
	if more := len(lines) - from - shown; more > 0 {
		fmt.Fprintf(&text, "\n\t     and %d more", more)
	}
	return text.String()
}
