// Package ctxrun is context.WithValue for many parents and many values, at about
// one byte for each pair.
//
// Every subscriber needs a context of its own for every event, which its handler
// may keep. Allocating those one by one would cost more than the rest of a
// delivery. So values are stored once, in blocks, and a context is a pointer to
// one byte in a run that joins a parent to a block.
package ctxrun

import (
	"context"
	"time"
	"unsafe"
)

const blockSize = 128

// Values stores values in blocks. It is not safe for concurrent use.
type Values[V any] struct{ last Ref[V] }

// Ref is the place of a value.
type Ref[V any] struct {
	block *[blockSize]V
	index uint8
}

// Add stores value.
func (v *Values[V]) Add(value V) Ref[V] {
	if v.last.index++; v.last.block == nil || v.last.index == blockSize {
		v.last = Ref[V]{block: new([blockSize]V)}
	}
	*v.last.Value() = value
	return v.last
}

// Value returns the value, which must not change once a context has it.
func (r Ref[V]) Value() *V { return &r.block[r.index%blockSize] }

// Key is the key under which a context has a *V.
type Key[V any] struct{}

// Parent makes the children of one context. It is not safe for concurrent use.
type Parent[V any] struct {
	Context context.Context //nolint:containedctx // it is the subject

	current *run[V]
	spare   []run[V]
	made    int
}

type run[V any] struct {
	children [blockSize]child[V] // must come first: see child.run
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
		p.made = min(2*p.made+1, 15) // a parent that is seldom used stays small
		p.spare = make([]run[V], p.made)
	}
	r := &p.spare[0]
	r.parent, r.block = p, block
	for i := range r.children {
		r.children[i] = child[V](i)
	}
	p.current, p.spare = r, p.spare[1:]
}

// child is its own index in its run.
type child[V any] uint8

func (c *child[V]) run() *run[V] {
	return (*run[V])(unsafe.Add(unsafe.Pointer(c), -int(*c))) //nolint:gosec // stays within the run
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
