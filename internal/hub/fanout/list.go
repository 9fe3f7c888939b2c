package fanout

// list is a set of readers that allocates nothing. A reader is in at most one:
// parked in its queue, or busy on the bus.
type list[T any] struct {
	first  *Reader[T]
	length int
}

type link[T any] struct {
	list          *list[T]
	before, after *Reader[T]
}

func (l *list[T]) add(r *Reader[T]) {
	r.link = link[T]{list: l, after: l.first}
	if l.first != nil {
		l.first.before = r
	}
	l.first = r
	l.length++
}

// unlink takes r out of the list that it is in, if any.
func (r *Reader[T]) unlink() {
	if r.list == nil {
		return
	}
	if r.before != nil {
		r.before.after = r.after
	} else {
		r.list.first = r.after
	}
	if r.after != nil {
		r.after.before = r.before
	}
	r.list.length--
	r.link = link[T]{}
}
