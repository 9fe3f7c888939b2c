package provider

import (
	"context"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub/provider/internal/jsondiff"
	"github.com/eventhub-go/eventhub/store"
)

// The search for the nearest recording ends at either limit, so that a miss is
// quick in a large database.
const (
	maxCompared      = 2000
	maxComparedBytes = 16 << 20
)

// How much the error for a miss quotes. The lengths are in bytes.
const (
	promptExcerptLength = 200
	excerptLength       = 80
	// excerptLeadIn is how much is quoted before the point where two strings differ.
	excerptLeadIn       = 20
	maxShownDifferences = 3
)

// missError returns the [ErrPlaybackMiss] for a call that has no recording. It says
// what was asked and how that differs from what is recorded, since a hash alone
// does not help anyone to find the cause.
func (r *Recorder) missError(ctx context.Context, call modelCall) error {
	asked := call.canonical
	message := fmt.Sprintf("model %q was asked %s (hash %s). %s. Run in live mode to record it",
		asked.info.Model, describeRequest(asked.request), asked.hash, r.explainMiss(ctx, call))
	return &Error{Kind: ErrPlaybackMiss, Provider: call.providerName(), Message: message}
}

// explainMiss returns a sentence that compares the call with the recordings.
func (r *Recorder) explainMiss(ctx context.Context, call modelCall) string {
	// If this query fails, the search below may still find something to say.
	others, err := r.store.Recordings(ctx, store.RecordingQuery{Hash: call.canonical.hash, Brief: true})
	if err == nil && len(others) > 0 {
		last := others[len(others)-1]
		return fmt.Sprintf(
			"This is occurrence %d of that request in the run; it has %d recorded, the last being occurrence %d",
			call.occurrence, len(others), last.Occurrence)
	}

	asked := jsondiff.Flatten(call.canonical.json)
	nearest, err := r.findNearest(ctx, asked)
	if err != nil {
		return fmt.Sprintf("The recordings cannot be compared with it (%v)", err)
	}
	if nearest.hash == "" {
		return "The store has no recordings at all"
	}
	return fmt.Sprintf("It differs from the nearest recording, %s: %s",
		nearest.hash, describeDifferences(asked, nearest.request))
}

// candidate is a recorded request that has been compared with the one that missed.
type candidate struct {
	hash     string
	request  jsondiff.Leaves
	distance float64
}

// findNearest returns the recorded request that differs least from asked, or the
// zero candidate if there are no recordings.
func (r *Recorder) findNearest(ctx context.Context, asked jsondiff.Leaves) (candidate, error) {
	var nearest candidate
	var compared, comparedBytes int
	for row, err := range r.allRows(ctx) {
		if err != nil {
			return candidate{}, err
		}
		recorded := jsondiff.Flatten(row.Request)
		distance := asked.Distance(recorded)
		if nearest.hash == "" || distance < nearest.distance {
			nearest = candidate{hash: row.Hash, request: recorded, distance: distance}
		}
		compared++
		comparedBytes += len(row.Request)
		if compared == maxCompared || comparedBytes > maxComparedBytes {
			break
		}
	}
	return nearest, nil
}

// describeDifferences lists the first few places at which two requests differ.
func describeDifferences(asked, recorded jsondiff.Leaves) string {
	paths := asked.Differences(recorded)
	shown := min(len(paths), maxShownDifferences)
	var clauses []string
	for _, path := range paths[:shown] {
		is, was := asked[path], recorded[path]
		start := max(jsondiff.SharedPrefix(is.Text, was.Text)-excerptLeadIn, 0)
		clause := fmt.Sprintf("%s is %s and was %s", path, describeLeaf(is, start), describeLeaf(was, start))
		clauses = append(clauses, clause)
	}
	if len(paths) > shown {
		clauses = append(clauses, fmt.Sprintf("%d more", len(paths)-shown))
	}
	return strings.Join(clauses, "; ")
}

// describeLeaf returns a value for a message. A string is quoted from start on.
func describeLeaf(leaf jsondiff.Leaf, start int) string {
	switch {
	case leaf.IsString:
		return excerpt(leaf.Text, start, excerptLength)
	case leaf.Text == "":
		return "absent"
	default:
		return leaf.Text
	}
}

// describeRequest sums up a valid request in one line.
func describeRequest(request Request) string {
	var lastPrompt string
	for _, m := range request.Messages {
		if text := m.Text(); m.Role == RoleUser && text != "" {
			lastPrompt = text
		}
	}
	summary := excerpt(lastPrompt, 0, promptExcerptLength)
	if n := len(request.Messages); n > 1 {
		summary += fmt.Sprintf(" in a conversation of %d messages", n)
	}
	if request.System != "" {
		summary += ", with the system prompt " + excerpt(request.System, 0, excerptLength)
	}
	if len(request.Tools) > 0 {
		names := make([]string, len(request.Tools))
		for i, tool := range request.Tools {
			names[i] = tool.Name
		}
		summary += fmt.Sprintf(", with the tools %q", names)
	}
	return summary
}

// excerpt quotes about length bytes of text, from start on, in whole characters. An
// ellipsis marks each end at which text goes on.
func excerpt(text string, start, length int) string {
	from := characterStart(text, start)
	to := characterStart(text, start+length)
	quoted := fmt.Sprintf("%q", text[from:to])
	if from > 0 {
		quoted = "…" + quoted
	}
	if to < len(text) {
		quoted += "…"
	}
	return quoted
}

// characterStart returns the offset of the character that byte i belongs to, or the
// length of text if i is past its end.
func characterStart(text string, i int) int {
	if i >= len(text) {
		return len(text)
	}
	for i > 0 && !utf8.RuneStart(text[i]) {
		i--
	}
	return i
}
