package effects

import (
	"log/slog"

	"github.com/eventhub-go/eventhub/internal/base/guard"
)

// Call runs users' code and waits for it. It returns the code's error, or an error
// for its panic or runtime.Goexit. The code gets a goroutine of its own, because a
// Goexit would otherwise end the caller's.
func Call(f func() error) error {
	err := guard.ErrGoexit // stays if f exits its goroutine
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = guard.Call(f)
	}()
	<-done
	return err
}

// WithError returns log with the error of a [Call] as an attribute, and with the
// stack too if the error is a panic.
func WithError(log *slog.Logger, err error) *slog.Logger {
	if stack := guard.Stack(err); stack != "" {
		return log.With("error", err, "stack", stack)
	}
	return log.With("error", err)
}
