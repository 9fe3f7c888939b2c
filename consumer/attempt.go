package consumer

import (
	"cmp"
	"context"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/label"
)

// maxAttemptText is where an attempt's error and note are cut, in bytes. Both are
// part of the stored progress.
const maxAttemptText = 1024

// Attempt is one call of a handler.
type Attempt struct {
	EventID   eventhub.ID `json:"eventId"`
	EventName string      `json:"eventName"`
	// Number counts the attempts at this event, from 1.
	Number   int           `json:"number"`
	Time     time.Time     `json:"time"`
	Duration time.Duration `json:"duration"`
	// Error is empty if the attempt succeeded.
	Error string `json:"error,omitempty"`
	// Note is what the handler gave to [Note].
	Note string `json:"note,omitempty"`
}

// attemptKey finds the *Attempt in a handler's context.
type attemptKey struct{}

// AttemptOf returns which attempt a handler's context belongs to, from 1, or 0 for
// another context. An attempt that a crash cut short is not counted.
func AttemptOf(ctx context.Context) int {
	if attempt, ok := ctx.Value(attemptKey{}).(*Attempt); ok {
		return attempt.Number
	}
	return 0
}

// Note adds a short text to the record of the attempt that ctx belongs to. Call it
// from the handler's own goroutine.
func Note(ctx context.Context, text string) {
	if attempt, ok := ctx.Value(attemptKey{}).(*Attempt); ok {
		attempt.Note = label.Cut(text, maxAttemptText)
	}
}

// errorText returns the text to store for a handler's error. It is never empty,
// because an empty text stands for success.
func errorText(err error) string {
	return cmp.Or(label.Cut(err.Error(), maxAttemptText), "failed")
}
