// Package jsondiff says where two JSON documents differ, and by how much. A playback
// miss uses it to find the recorded request that is nearest to the one that was made.
package jsondiff

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/eventhub-go/eventhub"
)

// Leaves are the scalars and empty containers of a document, by paths such as
// "messages[0].role".
type Leaves map[string]Leaf

// Leaf is a value that has no others in it. The zero Leaf stands for a path that the
// document does not have.
type Leaf struct {
	// Text is the text of a string, or the JSON of anything else.
	Text     string
	IsString bool
}

// Flatten returns the leaves of a document. Text that is not JSON counts as null, so
// that a damaged document is near to nothing.
func Flatten(document string) Leaves {
	var root any
	_ = eventhub.ValueOf(json.RawMessage(document)).Decode(&root) // on an error, root stays nil
	leaves := Leaves{}
	leaves.add("", root)
	return leaves
}

// add adds the leaves of a decoded JSON value that is at path.
func (l Leaves) add(path string, node any) {
	sizeBefore := len(l)
	switch node := node.(type) {
	case string:
		l[path] = Leaf{Text: node, IsString: true}
	case []any:
		for i, child := range node {
			l.add(fmt.Sprintf("%s[%d]", path, i), child)
		}
	case map[string]any:
		for name, child := range node {
			l.add(memberPath(path, name), child)
		}
	}
	// A number, a boolean, null or an empty container has added nothing so far.
	if len(l) == sizeBefore {
		l[path] = Leaf{Text: eventhub.ValueOf(node).String()}
	}
}

// memberPath returns the path of a member of the object at path. Paths end up in
// error messages, so a name that cannot be printed is quoted.
func memberPath(path, name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		name = fmt.Sprintf("%q", name)
	}
	return strings.TrimPrefix(path+"."+name, ".")
}

// Differences returns the sorted paths at which the two documents disagree.
func (l Leaves) Differences(other Leaves) []string {
	both := maps.Clone(l)
	maps.Copy(both, other)
	maps.DeleteFunc(both, func(path string, _ Leaf) bool { return l[path] == other[path] })
	return slices.Sorted(maps.Keys(both))
}

// Distance is 0 for equal documents, and grows with each difference. A difference
// counts for less the more alike its two texts are, so that an edited prompt is
// nearer than another prompt.
func (l Leaves) Distance(other Leaves) float64 {
	// The cost is over 1, so that even the smallest difference counts for something.
	const fullCost = 1.1
	var distance float64
	for _, path := range l.Differences(other) {
		distance += fullCost - similarity(l[path].Text, other[path].Text)
	}
	return distance
}

// similarity returns how much of the longer text the two share at their starts and
// their ends, from 0 to 1.
func similarity(a, b string) float64 {
	prefix := SharedPrefix(a, b)
	suffix := sharedSuffix(a[prefix:], b[prefix:])
	longer := max(len(a), len(b), 1)
	return float64(prefix+suffix) / float64(longer)
}

// SharedPrefix returns the number of bytes that a and b share at their starts.
func SharedPrefix(a, b string) int {
	n := 0
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// sharedSuffix returns the number of bytes that a and b share at their ends.
func sharedSuffix(a, b string) int {
	n := 0
	for n < min(len(a), len(b)) && a[len(a)-1-n] == b[len(b)-1-n] {
		n++
	}
	return n
}
