package provider

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// The search for the nearest recording ends at either limit, so that a miss is
// quick in a large database.
const (
	maxCompared      = 2000
	maxComparedBytes = 16 << 20
)

// miss explains why there is nothing to replay.
func (r *Recorder) miss(ctx context.Context, asked question, key store.RecordingKey) error {
	var why string
	if same, err := r.store.Recordings(ctx, store.RecordingQuery{Hash: key.Hash, Brief: true}); err == nil && len(same) > 0 {
		why = fmt.Sprintf("This is occurrence %d of that request in the run; it has %d recorded, the last being occurrence %d",
			key.Occurrence, len(same), same[len(same)-1].Occurrence)
	} else {
		why = r.nearest(ctx, asked)
	}
	return &Error{Kind: ErrPlaybackMiss, Provider: asked.info.Name, Message: fmt.Sprintf(
		"model %q was asked %s (hash %s). %s. Run in live mode to record it", asked.info.Model, describe(asked.request), key.Hash, why)}
}

// describe sums up a valid request in one line.
func describe(request Request) string {
	var prompt string
	for _, m := range request.Messages {
		if text := m.Text(); m.Role == RoleUser && text != "" {
			prompt = text
		}
	}
	text := excerpt(prompt, 0, 200)
	if n := len(request.Messages); n > 1 {
		text += fmt.Sprintf(" in a conversation of %d messages", n)
	}
	if request.System != "" {
		text += ", with the system prompt " + excerpt(request.System, 0, 80)
	}
	if len(request.Tools) > 0 {
		names := make([]string, len(request.Tools))
		for i, tool := range request.Tools {
			names[i] = tool.Name
		}
		text += fmt.Sprintf(", with the tools %q", names)
	}
	return text
}

// excerpt quotes about length bytes of text, from start on.
func excerpt(text string, start, length int) string {
	boundary := func(i int) int {
		for i > 0 && i < len(text) && !utf8.RuneStart(text[i]) {
			i--
		}
		return min(i, len(text))
	}
	start, end := boundary(start), boundary(start+length)
	quoted := fmt.Sprintf("%q", text[start:end])
	if start > 0 {
		quoted = "…" + quoted
	}
	if end < len(text) {
		quoted += "…"
	}
	return quoted
}

func (r *Recorder) nearest(ctx context.Context, asked question) string {
	var (
		now             = flatten(asked.json)
		best            leaves
		bestHash        string
		bestDistance    float64
		compared, bytes int
	)
	for row, err := range r.rows(ctx) {
		if err != nil {
			return fmt.Sprintf("The recordings cannot be compared with it (%v)", err)
		}
		then := flatten(row.Request)
		if distance := now.distance(then); bestHash == "" || distance < bestDistance {
			best, bestHash, bestDistance = then, row.Hash, distance
		}
		if compared, bytes = compared+1, bytes+len(row.Request); compared == maxCompared || bytes > maxComparedBytes {
			break
		}
	}
	if bestHash == "" {
		return "The store has no recordings at all"
	}
	const shown = 3
	paths := now.differences(best)
	var notes []string
	for _, path := range paths[:min(len(paths), shown)] {
		from := max(sharedPrefix(now[path].text, best[path].text)-20, 0)
		notes = append(notes, fmt.Sprintf("%s is %s and was %s", path, now[path].show(from), best[path].show(from)))
	}
	if len(paths) > shown {
		notes = append(notes, fmt.Sprintf("%d more", len(paths)-shown))
	}
	return fmt.Sprintf("It differs from the nearest recording, %s: %s", bestHash, strings.Join(notes, "; "))
}

// leaves are the scalars and empty containers of a JSON document, by their paths.
type leaves map[string]leaf

// leaf is the text of a string, or the JSON of anything else. The zero leaf is absent.
type leaf struct {
	text     string
	isString bool
}

func (l leaf) show(from int) string {
	switch {
	case l.isString:
		return excerpt(l.text, from, 80)
	case l.text == "":
		return "absent"
	}
	return l.text
}

func flatten(document string) leaves {
	var root any
	_ = eventhub.ValueOf(json.RawMessage(document)).Decode(&root) // a damaged recording is near to nothing
	found := leaves{}
	found.add("", root)
	return found
}

func (l leaves) add(path string, node any) {
	before := len(l)
	switch node := node.(type) {
	case string:
		l[path] = leaf{node, true}
	case []any:
		for i, child := range node {
			l.add(fmt.Sprintf("%s[%d]", path, i), child)
		}
	case map[string]any:
		for name, child := range node {
			if strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
				name = fmt.Sprintf("%q", name)
			}
			l.add(strings.TrimPrefix(path+"."+name, "."), child)
		}
	}
	if len(l) == before {
		l[path] = leaf{text: eventhub.ValueOf(node).String()}
	}
}

// differences returns the sorted paths at which the two disagree.
func (l leaves) differences(other leaves) []string {
	both := maps.Clone(l)
	maps.Copy(both, other)
	maps.DeleteFunc(both, func(path string, _ leaf) bool { return l[path] == other[path] })
	return slices.Sorted(maps.Keys(both))
}

// distance counts the differences, each for less the more its two texts share at
// their ends, so that an edited prompt is nearer than another prompt.
func (l leaves) distance(other leaves) (sum float64) {
	for _, path := range l.differences(other) {
		a, b := l[path].text, other[path].text
		shared := sharedPrefix(a, b)
		for tail := 1; shared < min(len(a), len(b)) && a[len(a)-tail] == b[len(b)-tail]; tail++ {
			shared++
		}
		sum += 1.1 - float64(shared)/float64(max(len(a), len(b), 1))
	}
	return sum
}

func sharedPrefix(a, b string) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}
