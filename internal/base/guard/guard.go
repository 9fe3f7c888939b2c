// Package guard keeps a panic or a runtime.Goexit in users' code from reaching
// anyone else.
package guard

import (
	"errors"
	"fmt"
	"runtime/debug"
)

// ErrPanic matches every [*Panic].
var ErrPanic = errors.New("panic")

// ErrGoexit is the result to assume until a [Call] has returned.
var ErrGoexit error = &Panic{cause: errors.New("runtime.Goexit was called")}

// Panic is a recovered panic, or a call of runtime.Goexit.
type Panic struct {
	cause error
	Stack string
}

func (p *Panic) Error() string   { return "panic: " + p.cause.Error() }
func (p *Panic) Unwrap() []error { return []error{ErrPanic, p.cause} }

// Stack returns the stack of the panic that err wraps, or "".
func Stack(err error) string {
	if p, ok := errors.AsType[*Panic](err); ok {
		return p.Stack
	}
	return ""
}

func caught(recovered any) *Panic {
	cause, ok := recovered.(error)
	if recovered == nil {
		cause = errors.New("runtime.Goexit was called")
	} else if !ok {
		cause = fmt.Errorf("%v", recovered)
	}
	return &Panic{cause, string(debug.Stack())}
}

// Call returns the error of f, or its panic as an error. It cannot stop a Goexit.
func Call(f func() error) (err error) {
	defer func() {
		if recovered := recover(); recovered != nil {
			err = caught(recovered)
		}
	}()
	return f()
}

// Go runs loop on a new goroutine until it returns. Each time it panics or calls
// Goexit instead, failed is told and loop starts again. So a loop pays nothing
// per turn for being guarded.
func Go(loop func(), failed func(error)) {
	go func() {
		returned := false
		defer func() {
			if !returned {
				defer Go(loop, failed)
				failed(caught(recover()))
			}
		}()
		loop()
		returned = true
	}()
}
