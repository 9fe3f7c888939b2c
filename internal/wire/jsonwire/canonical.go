package jsonwire

import (
	"slices"
	"strings"
)

// AppendCanonical appends src, which is known to be valid compact JSON, with
// the members of each object sorted and each string spelled one way. Numbers
// keep their digits.
func AppendCanonical(dst []byte, src string) []byte {
	s := scanner{src: src}
	root := s.parseNode()
	return root.appendTo(dst)
}

// node is a scalar, an object or an array. Parsing to a tree first keeps the work
// linear however deep the nesting.
type node struct {
	key      string // unquoted; empty unless the node is a member of an object
	text     string // a scalar's JSON, or else objectText or arrayText
	children []node // an object's are sorted by key
}

// The text of a node that is no scalar is its two brackets.
const (
	objectText = "{}"
	arrayText  = "[]"
)

// parseNode reads the next value, which is known to be valid.
func (s *scanner) parseNode() node {
	var n node
	first := s.skipSpace()
	switch first {
	case '{':
		n.text = objectText
	case '[':
		n.text = arrayText
	default:
		start := s.pos
		_ = s.scanValue(0)
		return node{text: s.src[start:s.pos]}
	}

	closer := n.text[1]
	more := s.enter(closer)
	for more {
		key := ""
		if n.text == objectText {
			quoted, _ := s.scanKey()
			key = Unquote(quoted)
		}
		child := s.parseNode()
		child.key = key
		n.children = append(n.children, child)
		more, _ = s.scanSeparator(closer)
	}
	// The sort is stable, so an array, whose keys are all empty, keeps its order.
	slices.SortStableFunc(n.children, func(a, b node) int { return strings.Compare(a.key, b.key) })
	return n
}

func (n node) appendTo(dst []byte) []byte {
	if n.text[0] == '"' {
		return AppendString(dst, Unquote(n.text))
	}
	if len(n.children) == 0 {
		return append(dst, n.text...) // any other scalar, or an empty object or array
	}
	dst = append(dst, n.text[0])
	for _, child := range n.children {
		if n.text == objectText {
			dst = AppendString(dst, child.key)
			dst = append(dst, ':')
		}
		dst = child.appendTo(dst)
		dst = append(dst, ',')
	}
	dst[len(dst)-1] = n.text[1] // the closing bracket replaces the last comma
	return dst
}
