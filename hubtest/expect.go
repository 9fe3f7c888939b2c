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
	ctx, cancel := waitContext()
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
	ctx, cancel := waitContext()
	defer cancel()
	for env, err := range h.Follow(ctx, filter, eventhub.Cursor{}) {
		if err == nil {
			return env
		}
		published := listing(h.describePublished(), noMark)
		h.t.Fatalf("hubtest: no event passed the filter %+v: %v\n%s", filter, err, published)
	}
	return eventhub.Envelope{}
}

// Expect fails the test unless these events were published in this order. Others
// may come before, between and after. The order of keys in JSON does not matter.
func (h *Hub) Expect(want ...eventhub.Event) {
	h.t.Helper()
	h.expectInOrder(h.describeEvents(want), func(want, got string) bool { return want == got })
}

// ExpectNames is [Hub.Expect] by name alone. In a name, * stands for any text.
func (h *Hub) ExpectNames(want ...string) {
	h.t.Helper()
	h.expectInOrder(want, func(want, got string) bool {
		name, _, _ := strings.Cut(got, "\t")
		return glob.Match(want, name)
	})
}

// expectInOrder fails the test unless, for each of want in turn, a later published
// event has a description that fits it.
func (h *Hub) expectInOrder(want []string, fits func(want, got string) bool) {
	h.t.Helper()
	got := h.describePublished()
	next := 0 // the index of the event after the last that fitted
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
		h.t.Errorf("hubtest: expected event %d of %d %s:\n\t     %s\n%s",
			i+1, len(want), where, w, listing(got, next-1))
		return
	}
}

// ExpectExactly fails the test unless these events, and no others, were published
// in this order. With no arguments it expects none.
func (h *Hub) ExpectExactly(events ...eventhub.Event) {
	h.t.Helper()
	want := h.describeEvents(events)
	got := h.describePublished()
	for i := range max(len(want), len(got)) {
		wantLine := lineAt(want, i)
		gotLine := lineAt(got, i)
		if wantLine != gotLine {
			h.t.Errorf("hubtest: event %d differs:\n\twant %s\n\t got %s\n%s", i+1, wantLine, gotLine, listing(got, i))
			return
		}
	}
}

func lineAt(lines []string, i int) string {
	if i < len(lines) {
		return lines[i]
	}
	return "(no more events)"
}

// ExpectNone fails the test if an event that passes filter was published.
func (h *Hub) ExpectNone(filter eventhub.Filter) {
	h.t.Helper()
	got := h.describeEnvelopes(h.Events(filter))
	if len(got) > 0 {
		h.t.Errorf("hubtest: expected no event to pass the filter, but these did\n%s", listing(got, noMark))
	}
}

// describePublished settles the hub, and returns a line for each of its events.
func (h *Hub) describePublished() []string {
	h.t.Helper()
	return h.describeEnvelopes(h.Events(eventhub.Filter{}))
}

func (h *Hub) describeEnvelopes(envelopes []eventhub.Envelope) []string {
	h.t.Helper()
	events := make([]eventhub.Event, len(envelopes))
	for i, env := range envelopes {
		events[i] = env.Event
	}
	return h.describeEvents(events)
}

// describeEvents returns a line for each event: its name, a tab and its payload. Events
// are compared by these lines, which are equal whatever the order of keys.
func (h *Hub) describeEvents(events []eventhub.Event) []string {
	h.t.Helper()
	lines := make([]string, len(events))
	for i, event := range events {
		payload, err := eventhub.AppendPayload(nil, event)
		if err != nil {
			h.t.Fatalf("hubtest: expected event %d could never be published: %v", i+1, err)
		}
		canonical := jsonwire.AppendCanonical(nil, string(payload))
		lines[i] = eventhub.NameOf(event) + "\t" + string(canonical)
	}
	return lines
}

// noMark makes a listing start at the first line and mark none.
const noMark = -1

// listing returns some of the lines for a failure's message: those around the one at
// the index marked, which gets an arrow.
func listing(lines []string, marked int) string {
	const shown = 20
	var text strings.Builder
	fmt.Fprintf(&text, "published: %d", len(lines))
	from := max(min(marked-shown/2, len(lines)-shown), 0)
	to := min(from+shown, len(lines))
	for i := from; i < to; i++ {
		mark := " "
		if i == marked {
			mark = ">"
		}
		fmt.Fprintf(&text, "\n\t%s%3d %.300s", mark, i+1, lines[i])
	}
	if more := len(lines) - to; more > 0 {
		fmt.Fprintf(&text, "\n\t     and %d more", more)
	}
	return text.String()
}
