package effects

import (
	"log/slog"

	"github.com/eventhub-go/eventhub/internal/base/guard"
)

// WithError returns log with an error of users' code as an attribute, and with the
// stack too if the error is a panic.
func WithError(log *slog.Logger, err error) *slog.Logger {
	if stack := guard.Stack(err); stack != "" {
		return log.With("error", err, "stack", stack)
	}
	return log.With("error", err)
}
