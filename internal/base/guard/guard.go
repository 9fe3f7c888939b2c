// Package guard keeps a panic or a runtime.Goexit in users' code from reaching
// anyone else.
package guard

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
)

// ErrPanic matches every [*Panic].
var ErrPanic = errors.New("panic")

// ErrGoexit stands for a runtime.Goexit, which [Call] cannot turn into an error. A
// caller sets its result to ErrGoexit before the Call, and reads the result in a
// deferred function. If Call never returned, the result is still ErrGoexit.
var ErrGoexit error = &Panic{cause: errors.New(goexitText)}

const goexitText = "runtime.Goexit was called"

// Panic is a recovered panic, or a call of runtime.Goexit.
type Panic struct {
	cause error
	// Stack is the trace of the goroutine that panicked. It is empty in [ErrGoexit].
	Stack string
}

func (p *Panic) Error() string { return "panic: " + p.cause.Error() }

// Unwrap makes p match [ErrPanic] and, if the panic's value was an error, that too.
func (p *Panic) Unwrap() []error { return []error{ErrPanic, p.cause} }

// Stack returns the stack of the panic that err wraps, or "".
func Stack(err error) string {
	if p, ok := errors.AsType[*Panic](err); ok {
		return p.Stack
	}
	return ""
}

// newPanic wraps the result of recover, which is nil during a Goexit. It must be
// called from the deferred function, while the stack still shows the cause.
func newPanic(recovered any) *Panic {
	var cause error
	switch value := recovered.(type) {
	case nil:
		cause = errors.New(goexitText)
	case error:
		cause = value
	default:
		cause = fmt.Errorf("%v", value)
	}
	return &Panic{cause: cause, Stack: string(debug.Stack())}
}

// Call returns the error of f, or its panic as an error. It cannot stop a Goexit:
// see [ErrGoexit].
func Call(f func() error) (err error) {
	defer func() {
		if recovered := recover(); recovered != nil {
			err = newPanic(recovered)
		}
	}()
	return f()
}

// Go runs loop on a new goroutine until it returns. Each time it panics or calls
// Goexit instead, failed is told, and then loop starts again on another goroutine.
// So a loop pays nothing per turn for being guarded, but must keep outside its
// stack whatever it needs in order to go on.
func Go(loop func(), failed func(error)) {
	go func() {
		returned := false
		defer func() {
			if returned {
				return
			}
			// The restart is deferred so that it happens even if failed calls Goexit.
			defer Go(loop, failed)
			failed(newPanic(recover()))
		}()
		loop()
		returned = true
	}()
}

// CallApart is [Call] on a goroutine of its own, which it waits for. So it also turns a
// runtime.Goexit into an error, for a caller whose goroutine must go on.
func CallApart(f func() error) error {
	err := ErrGoexit // stays if f exits its goroutine
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = Call(f)
	}()
	<-done
	return err
}

// WithError returns log with an error of users' code as an attribute, and with the
// stack too if the error is a panic.
func WithError(log *slog.Logger, err error) *slog.Logger {
	if stack := Stack(err); stack != "" {
		return log.With("error", err, "stack", stack)
	}
	return log.With("error", err)
}
