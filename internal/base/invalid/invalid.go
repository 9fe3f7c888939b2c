// Package invalid makes the errors that refuse an argument. They all match
// eventhub.ErrInvalid, and whatever their format wraps with %w.
package invalid

import (
	"errors"
	"fmt"
)

// Err is what the root package exports as ErrInvalid.
var Err = errors.New("eventhub: invalid argument")

// Errorf returns an error that reads "eventhub: invalid argument: " and then the cause.
func Errorf(format string, args ...any) error {
	return &Error{Cause: fmt.Errorf(format, args...), prefix: Err.Error() + ": "}
}

// Briefly is [Errorf] for an error that reads only "eventhub: " and then the cause.
// The root package refuses in this form.
func Briefly(format string, args ...any) error {
	return &Error{Cause: fmt.Errorf(format, args...), prefix: "eventhub: "}
}

// Plain is [Errorf] for an error that reads only the cause. The HTTP packages refuse
// in this form: a route's client is shown the text, and a constructor starts it with
// the name of its own package.
func Plain(format string, args ...any) error {
	return &Error{Cause: fmt.Errorf(format, args...)}
}

// Error is the refusal of an argument.
type Error struct {
	// Cause says what is wrong, for a caller that words the refusal anew.
	Cause  error
	prefix string
}

func (e *Error) Error() string { return e.prefix + e.Cause.Error() }

// Unwrap makes the error match both [Err] and its cause.
func (e *Error) Unwrap() []error { return []error{Err, e.Cause} }
