// Package statepatch makes and applies the RFC 6902 patches between states. [Diff]
// makes them, and a [Document] applies them.
//
// Diff is written here because its patches must stay small when a list shifts, as
// a queue or a sliding window does, and its time must stay linear. It works on
// the JSON text, so an unchanged part costs one comparison.
package statepatch

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// rootPath is the JSON Pointer to a whole document.
const rootPath = ""

// Diff returns the patch that turns one compact JSON text into another, and the
// patch that turns it back. Both are "" if the texts mean the same.
func Diff(from, to string) (patch, inverse string) {
	var d differ
	d.diffValues(rootPath, from, to)
	if len(d.changes) == 0 {
		return "", ""
	}
	var forward, back []byte
	for _, c := range d.changes {
		forward = c.appendOperation(forward)
	}
	for _, c := range slices.Backward(d.changes) {
		back = c.inverse().appendOperation(back)
	}
	return closeList(forward), closeList(back)
}

// closeList makes a JSON array of operations that each begin with a comma.
func closeList(operations []byte) string {
	operations[0] = '['
	return string(append(operations, ']'))
}

// change is the difference at one path. From and to are JSON texts, or "" on the side
// where the value does not exist.
type change struct {
	path string
	from string
	to   string
}

func (c change) inverse() change { return change{path: c.path, from: c.to, to: c.from} }

// size returns about how many bytes the change takes in a patch and its inverse together.
func (c change) size() int {
	const syntax = len(`,{"op":"replace","path":"","value":}`)
	return 2*(syntax+len(c.path)) + len(c.from) + len(c.to)
}

// appendOperation appends a comma and the operation that makes the change.
func (c change) appendOperation(dst []byte) []byte {
	switch {
	case c.from == "":
		dst = append(dst, `,{"op":"add","path":`...)
	case c.to == "":
		dst = append(dst, `,{"op":"remove","path":`...)
	default:
		dst = append(dst, `,{"op":"replace","path":`...)
	}
	dst = jsonwire.AppendString(dst, c.path)
	if c.to != "" {
		dst = append(dst, `,"value":`...)
		dst = append(dst, c.to...)
	}
	return append(dst, '}')
}

// differ collects the changes between two documents, in the order in which they apply.
type differ struct {
	changes []change
	// size is the sum of the sizes of the changes.
	size int
}

func (d *differ) add(c change) {
	d.changes = append(d.changes, c)
	d.size += c.size()
}

// diffValues adds the changes between two values. It compares their parts where it can,
// but below the root it replaces the whole if that is shorter than several changes.
func (d *differ) diffValues(path, from, to string) {
	if from == to {
		return
	}
	whole := change{path: path, from: from, to: to}
	before := *d
	if !d.diffParts(path, from, to) {
		d.add(whole)
		return
	}

	several := len(d.changes)-len(before.changes) > 1
	wholeIsShorter := whole.size() < d.size-before.size
	if path != rootPath && several && wholeIsShorter {
		d.changes = d.changes[:len(before.changes)]
		d.size = before.size
		d.add(whole)
	}
}

// diffParts adds the changes between the parts of two objects or two arrays. For values
// that it cannot compare in that way, it adds nothing and returns false.
func (d *differ) diffParts(path, from, to string) bool {
	switch {
	case from[0] == '{' && to[0] == '{':
		return d.diffObjects(path, from, to)
	case from[0] == '[' && to[0] == '[':
		d.diffArrays(path, from, to)
		return true
	default:
		return false
	}
}

// diffObjects is [differ.diffParts] for objects. The order of members does not count.
func (d *differ) diffObjects(path, from, to string) bool {
	before, ok := parseObject(from)
	if !ok {
		return false
	}
	after, ok := parseObject(to)
	if !ok {
		return false
	}
	for _, m := range before.members {
		value, kept := after.byKey[m.Key]
		if !kept {
			d.add(change{path: memberPath(path, m.Key), from: m.Raw})
		} else if value != m.Raw {
			d.diffValues(memberPath(path, m.Key), m.Raw, value)
		}
	}
	for _, m := range after.members {
		if _, existed := before.byKey[m.Key]; !existed {
			d.add(change{path: memberPath(path, m.Key), to: m.Raw})
		}
	}
	return true
}

// keyEscaper writes a key as a part of a JSON Pointer (RFC 6901).
var keyEscaper = strings.NewReplacer("~", "~0", "/", "~1")

func memberPath(path, key string) string { return path + "/" + keyEscaper.Replace(key) }

// object is a JSON object, with its values left as text.
type object struct {
	members []jsonwire.Member
	byKey   map[string]string
}

// parseObject splits an object into its members. It returns false for one with a key that
// is repeated, empty or not UTF-8, since patch libraries disagree on what a path to such
// a key means.
func parseObject(text string) (object, bool) {
	members, err := jsonwire.Members(nil, text, len(text))
	if err != nil {
		return object{}, false
	}
	byKey := make(map[string]string, len(members))
	for _, m := range members {
		if m.Key == "" || !utf8.ValidString(m.Key) {
			return object{}, false
		}
		byKey[m.Key] = m.Raw
	}
	keysAreUnique := len(byKey) == len(members)
	return object{members: members, byKey: byKey}, keysAreUnique
}

// diffArrays adds the changes between two arrays. It passes over both once, and decides
// at each place whether an element was removed, inserted or changed.
func (d *differ) diffArrays(path, from, to string) {
	oldElements := jsonwire.Elements(from)
	newElements := jsonwire.Elements(to)
	prefix := commonPrefix(oldElements, newElements)
	suffix := commonSuffix(oldElements[prefix:], newElements[prefix:])
	before := newRemainder(oldElements[prefix : len(oldElements)-suffix])
	after := newRemainder(newElements[prefix : len(newElements)-suffix])

	index := prefix // It counts in the array as the changes so far have left it.
	for len(before.elements) > 0 || len(after.elements) > 0 {
		elementPath := path + "/" + strconv.Itoa(index)
		switch {
		case before.firstIsUnmatched(after):
			d.add(change{path: elementPath, from: before.pop()})
		case after.firstIsUnmatched(before):
			d.add(change{path: elementPath, to: after.pop()})
			index++
		default:
			d.diffValues(elementPath, before.pop(), after.pop())
			index++
		}
	}
}

// commonPrefix returns how many elements are the same at the start of a and b.
func commonPrefix(a, b []string) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// commonSuffix returns how many elements are the same at the end of a and b.
func commonSuffix(a, b []string) int {
	n := 0
	for n < len(a) && n < len(b) && a[len(a)-1-n] == b[len(b)-1-n] {
		n++
	}
	return n
}

// remainder holds the elements of an array that are yet to be compared.
type remainder struct {
	elements []string
	// count says how often each text occurs in elements.
	count map[string]int
}

func newRemainder(elements []string) *remainder {
	r := &remainder{elements: elements, count: make(map[string]int, len(elements))}
	for _, element := range elements {
		r.count[element]++
	}
	return r
}

// pop removes and returns the first element.
func (r *remainder) pop() string {
	first := r.elements[0]
	r.elements = r.elements[1:]
	r.count[first]--
	return first
}

// firstIsUnmatched guesses whether the first element of r has no counterpart in other.
// A wrong guess makes the patch longer, but never wrong.
func (r *remainder) firstIsUnmatched(other *remainder) bool {
	if len(r.elements) == 0 {
		return false
	}
	if len(other.elements) == 0 {
		return true
	}
	mine := r.elements[0]
	theirs := other.elements[0]
	// Passing over mine helps only if that brings r nearer to an element equal to theirs.
	theirsComesLater := mine != theirs && r.count[theirs] > 0
	if !theirsComesLater {
		return false
	}
	onlyHere := other.count[mine] == 0
	hasSpare := len(r.elements) > len(other.elements)
	onlyMatchIsNext := r.elements[1] == theirs && r.count[theirs] == 1
	return onlyHere || hasSpare || onlyMatchIsNext
}
