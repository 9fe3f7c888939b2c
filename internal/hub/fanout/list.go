package fanout

import "slices"

// list is a doubly linked list of readers. The links are in the readers, so it
// allocates nothing, and a reader is on at most one list: parked in its queue, or
// busy on the bus. The bus's lock guards it.
type list[T any] struct {
	first  *Reader[T]
	length int
}

// link is a reader's part of a list. It is zero while the reader is on none.
type link[T any] struct {
	list       *list[T]
	prev, next *Reader[T]
}

// add puts r, which must be on no list, at the front.
func (l *list[T]) add(r *Reader[T]) {
	r.link = link[T]{list: l, next: l.first}
	if l.first != nil {
		l.first.link.prev = r
	}
	l.first = r
	l.length++
}

// unlink takes r off the list that it is on, if any.
func (r *Reader[T]) unlink() {
	if r.link.list == nil {
		return
	}
	if r.link.prev != nil {
		r.link.prev.link.next = r.link.next
	} else {
		r.link.list.first = r.link.next
	}
	if r.link.next != nil {
		r.link.next.link.prev = r.link.prev
	}
	r.link.list.length--
	r.link = link[T]{}
}

// without removes the first occurrence of v from values, in place.
func without[V comparable](values []V, v V) []V {
	if i := slices.Index(values, v); i >= 0 {
		return slices.Delete(values, i, i+1)
	}
	return values
}
