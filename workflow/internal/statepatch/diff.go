// Package statepatch makes and applies the RFC 6902 patches between states.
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

// Diff returns the patch that turns one compact JSON text into another, and the
// patch that turns it back. Both are "" if the texts mean the same.
func Diff(from, to string) (patch, inverse string) {
	var d differ
	if d.value("", from, to); len(d.changes) == 0 {
		return "", ""
	}
	var forward, back []byte
	for i, c := range d.changes {
		forward = appendOperation(forward, c.path, c.from, c.to)
		c = d.changes[len(d.changes)-1-i]
		back = appendOperation(back, c.path, c.to, c.from)
	}
	forward[0], back[0] = '[', '['
	return string(append(forward, ']')), string(append(back, ']'))
}

// change has "" on the side where the value does not exist.
type change struct{ path, from, to string }

func (c change) size() int {
	const syntax = len(`,{"op":"replace","path":"","value":}`)
	return 2*(syntax+len(c.path)) + len(c.from) + len(c.to)
}

func appendOperation(dst []byte, path, from, to string) []byte {
	op := "replace"
	if from == "" {
		op = "add"
	} else if to == "" {
		op = "remove"
	}
	dst = jsonwire.AppendString(append(dst, `,{"op":"`+op+`","path":`...), path)
	if to != "" {
		dst = append(append(dst, `,"value":`...), to...)
	}
	return append(dst, '}')
}

type differ struct {
	changes []change
	size    int
}

func (d *differ) add(c change) { d.changes, d.size = append(d.changes, c), d.size+c.size() }

// value compares two values by their parts, or as wholes where that is shorter.
func (d *differ) value(path, from, to string) {
	if from == to {
		return
	}
	whole, count, size := change{path, from, to}, len(d.changes), d.size
	split := from[0] == to[0] && (from[0] == '{' && d.object(path, from, to) || from[0] == '[' && d.array(path, from, to))
	if !split || path != "" && len(d.changes) > count+1 && d.size-size > whole.size() {
		d.changes, d.size = d.changes[:count], size
		d.add(whole)
	}
}

var escapeKey = strings.NewReplacer("~", "~0", "/", "~1")

func (d *differ) object(path, from, to string) bool {
	old, before, ok := members(from)
	now, after, alsoOK := members(to)
	if !ok || !alsoOK {
		return false
	}
	for _, m := range old {
		if raw, kept := after[m.Key]; !kept {
			d.add(change{path + "/" + escapeKey.Replace(m.Key), m.Raw, ""})
		} else if raw != m.Raw {
			d.value(path+"/"+escapeKey.Replace(m.Key), m.Raw, raw)
		}
	}
	for _, m := range now {
		if _, kept := before[m.Key]; !kept {
			d.add(change{path + "/" + escapeKey.Replace(m.Key), "", m.Raw})
		}
	}
	return true
}

// members reports false for an object with a key that is repeated, empty or not
// UTF-8, since patch libraries disagree on what a path to it means.
func members(object string) (list []jsonwire.Member, byKey map[string]string, ok bool) {
	list, err := jsonwire.Members(nil, object, len(object))
	byKey = make(map[string]string, len(list))
	for _, m := range list {
		byKey[m.Key] = m.Raw
	}
	odd := func(m jsonwire.Member) bool { return m.Key == "" || !utf8.ValidString(m.Key) }
	return list, byKey, err == nil && len(byKey) == len(list) && !slices.ContainsFunc(list, odd)
}

func (d *differ) array(path, from, to string) bool {
	old, now, at := jsonwire.Elements(from), jsonwire.Elements(to), 0
	for len(old) > 0 && len(now) > 0 && old[0] == now[0] {
		old, now, at = old[1:], now[1:], at+1
	}
	for len(old) > 0 && len(now) > 0 && old[len(old)-1] == now[len(now)-1] {
		old, now = old[:len(old)-1], now[:len(now)-1]
	}
	a, b := newRest(old), newRest(now)
	for len(a.list) > 0 || len(b.list) > 0 {
		switch element := path + "/" + strconv.Itoa(at); {
		case a.leads(b):
			d.add(change{element, a.take(), ""})
			continue
		case b.leads(a):
			d.add(change{element, "", b.take()})
		default:
			d.value(element, a.take(), b.take())
		}
		at++
	}
	return true
}

// rest is the elements of an array that are yet to be compared.
type rest struct {
	list  []string
	count map[string]int
}

func newRest(list []string) *rest {
	r := &rest{list, make(map[string]int, len(list))}
	for _, element := range list {
		r.count[element]++
	}
	return r
}

func (r *rest) take() string {
	first := r.list[0]
	r.list = r.list[1:]
	r.count[first]--
	return first
}

// leads guesses whether the first element of r has no counterpart in other's.
func (r *rest) leads(other *rest) bool {
	if len(r.list) == 0 || len(other.list) == 0 {
		return len(r.list) > 0
	}
	mine, theirs := r.list[0], other.list[0]
	if mine == theirs || r.count[theirs] == 0 {
		return false
	}
	return other.count[mine] == 0 || len(r.list) > len(other.list) || r.list[1] == theirs && r.count[theirs] == 1
}
