// Package ctxrun is context.WithValue for many parents and many values, at about
// one byte for each pair.
//
// Every subscriber needs a context of its own for every event, which its handler
// may keep. Allocating those one by one would cost more than the rest of a
// delivery. So values are stored once, in blocks, and a context is a pointer to
// one byte in a run, which joins one parent to one block.
//
// Finding the run from that byte takes the library's only use of package unsafe.
// The safe way is to give each context two pointers, 16 bytes, from a slab. With
// that, fan-out to 100 subscribers takes about twice as long: see "Unsafe code" in
// docs/performance.md. Drop unsafe if the difference ever falls to 10%.
package ctxrun

import (
	"context"
	"time"
	"unsafe"
)

const (
	// blockSize is the number of values in a block. An index must fit in a byte.
	blockSize = 128
	// maxRunsAtOnce is the most runs that a parent allocates together.
	maxRunsAtOnce = 15
)

// Values stores values in blocks. A block is freed once nothing refers to any of its
// values. Values is not safe for concurrent use.
type Values[V any] struct {
	last Ref[V] // the value that was added last
}

// Ref is the place of a value.
type Ref[V any] struct {
	block *[blockSize]V
	index uint8
}

// Add stores value.
func (v *Values[V]) Add(value V) Ref[V] {
	v.last.index++
	if v.last.block == nil || v.last.index == blockSize {
		v.last = Ref[V]{block: new([blockSize]V)}
	}
	*v.last.Value() = value
	return v.last
}

// Value returns the value, which must not change once a context has it.
func (r Ref[V]) Value() *V {
	return &r.block[r.index%blockSize] // the remainder only spares a bounds check
}

// Key is the key under which a context has a *V.
type Key[V any] struct{}

// Parent makes the children of one context. It is not safe for concurrent use, but the
// contexts that it returns are, since a run never changes once it has been started.
type Parent[V any] struct {
	// Context must not change after the first call of With.
	Context context.Context //nolint:containedctx // it is the subject

	current   *run[V]  // the run for the block that was used last
	spare     []run[V] // allocated, and not yet started
	allocated int      // how many runs the last allocation made
}

// run holds one parent's contexts for the values of one block.
type run[V any] struct {
	children [blockSize]child[V] // must be the first field: see child.run
	parent   *Parent[V]
	block    *[blockSize]V
}

// With returns the parent's context with that value.
func (p *Parent[V]) With(value Ref[V]) context.Context {
	if p.current == nil || p.current.block != value.block {
		p.startRun(value.block)
	}
	return &p.current.children[value.index%blockSize]
}

func (p *Parent[V]) startRun(block *[blockSize]V) {
	if len(p.spare) == 0 {
		// The allocations grow, so that a parent that is seldom used stays small.
		p.allocated = min(2*p.allocated+1, maxRunsAtOnce)
		p.spare = make([]run[V], p.allocated)
	}
	next := &p.spare[0]
	p.spare = p.spare[1:]

	next.parent = p
	next.block = block
	for i := range next.children {
		next.children[i] = child[V](i)
	}
	p.current = next
}

// child is a context. Its one byte holds its own index in its run's children.
type child[V any] uint8

// run steps back from c to the first child, whose address is that of the run. The
// pointer stays within one allocation, as package unsafe requires.
func (c *child[V]) run() *run[V] {
	index := int(*c)
	return (*run[V])(unsafe.Add(unsafe.Pointer(c), -index)) //nolint:gosec // explained above
}

func (c *child[V]) Deadline() (time.Time, bool) { return c.run().parent.Context.Deadline() }
func (c *child[V]) Done() <-chan struct{}       { return c.run().parent.Context.Done() }
func (c *child[V]) Err() error                  { return c.run().parent.Context.Err() }

func (c *child[V]) Value(key any) any {
	if _, ours := key.(Key[V]); ours {
		return &c.run().block[*c]
	}
	return c.run().parent.Context.Value(key)
}
