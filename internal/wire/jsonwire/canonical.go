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
	return s.parse().append(dst)
}

// node is a scalar or a container. Parsing to a tree first keeps the work linear
// however deep the nesting.
type node struct {
	key, text string // text is a scalar's JSON, or the two brackets
	children  []node
}

func (s *scanner) parse() node {
	opener, start := s.peek(), s.pos
	if opener != '{' && opener != '[' {
		_ = s.value(0)
		return node{text: s.src[start:s.pos]}
	}
	n := node{text: "[]"}
	if opener == '{' {
		n.text = "{}"
	}
	for more := s.open(n.text[1]); more; more, _ = s.next(n.text[1]) {
		key := `""`
		if opener == '{' {
			key, _ = s.key()
		}
		child := s.parse()
		child.key = Unquote(key)
		n.children = append(n.children, child)
	}
	slices.SortStableFunc(n.children, func(a, b node) int { return strings.Compare(a.key, b.key) })
	return n
}

func (n node) append(dst []byte) []byte {
	if n.text[0] == '"' {
		return AppendString(dst, Unquote(n.text))
	}
	if len(n.children) == 0 {
		return append(dst, n.text...)
	}
	dst = append(dst, n.text[0])
	for _, child := range n.children {
		if n.text == "{}" {
			dst = append(AppendString(dst, child.key), ':')
		}
		dst = append(child.append(dst), ',')
	}
	dst[len(dst)-1] = n.text[1]
	return dst
}
