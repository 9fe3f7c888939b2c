package eventhub

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// Errors of the hub's calls. Match them with [errors.Is].
var (
	// ErrClosed means that the hub, store or feed has been closed.
	ErrClosed = fanout.ErrClosed
	// ErrNoStore means that the call needs the log, and the hub has none.
	ErrNoStore = storage.ErrNoStore
	// ErrInvalid matches the refusal of an event, a filter or another argument.
	// The message names the cause.
	ErrInvalid = invalid.Err
	// ErrTooLarge matches the refusal of an event over [Config.MaxEventSize].
	// Such an error matches ErrInvalid too.
	ErrTooLarge = errors.New("eventhub: event too large")
	// ErrNotFound means that there is no such session or other record.
	ErrNotFound = storage.ErrNotFound
	// ErrNotStored means that published events will never reach the log. A
	// [Store] wraps it for a batch that no retry could store.
	ErrNotStored = errors.New("eventhub: not stored")
)

// Errors for a cursor that cannot be resumed from. Match them with [errors.Is].
var (
	ErrCursorMalformed = errors.New("eventhub: not a cursor")
	ErrCursorForeign   = errors.New("eventhub: the cursor is from another log")
	ErrCursorPruned    = errors.New("eventhub: events after the cursor have been pruned")
	ErrCursorAhead     = errors.New("eventhub: the cursor is beyond the end of the log")
)

// Errors that a subscriber can fail with, besides those that its handler returns.
var (
	// ErrPanic means that a handler panicked or called runtime.Goexit.
	ErrPanic = guard.ErrPanic
	// ErrStuck means that one event has taken longer than [Config.StuckAfter].
	ErrStuck = errors.New("stuck")
	// ErrBacklogFull ends a subscription with the [Disconnect] policy. Publish
	// returns it to a handler that cannot wait for room and is far over the limit.
	ErrBacklogFull = fanout.ErrFull
)

// SubscriberError reports that one subscriber failed. Nobody else is affected.
type SubscriberError struct {
	// Subscriber is the name of the subscriber.
	Subscriber string
	// Envelope is the event that it failed on, the first if it took several at
	// once, or zero if the failure is not about an event.
	Envelope Envelope
	// Err is the handler's or the store's error, a [*SkippedError], or one that
	// matches [ErrPanic], [ErrStuck] or [ErrBacklogFull].
	Err error
	// Stack is where a panic happened.
	Stack string
}

func (e *SubscriberError) Error() string {
	env := &e.Envelope
	if env.Event == nil {
		return fmt.Sprintf("eventhub: subscriber %q: %v", e.Subscriber, e.Err)
	}
	return fmt.Sprintf("eventhub: subscriber %q failed on %s %s: %v", e.Subscriber, env.Name(), env.ID, e.Err)
}

func (e *SubscriberError) Unwrap() error { return e.Err }

// SkippedError reports events that a subscriber with the [SkipOldest] policy
// lost because its backlog was full.
type SkippedError struct {
	// Count is how many were skipped since the last report.
	Count int64
}

func (e *SkippedError) Error() string {
	return fmt.Sprintf("skipped %d events because the backlog was full", e.Count)
}

// DrainError says who still had events when the context of [Hub.Flush] or
// [Hub.Close] ended.
type DrainError struct {
	// Behind holds the subscribers that had a backlog.
	Behind []SubscriberStats
	// Err is the context's error, joined by the store's if that was failing.
	Err error
}

func (e *DrainError) Error() string {
	const maxNamed = 10 // keeps the message short when thousands are behind
	var text strings.Builder
	text.WriteString("eventhub: not drained")
	for _, s := range e.Behind[:min(len(e.Behind), maxNamed)] {
		fmt.Fprintf(&text, "; %q still had %d events", s.Name, s.Backlog)
	}
	if len(e.Behind) > maxNamed {
		fmt.Fprintf(&text, "; %d more subscribers were behind", len(e.Behind)-maxNamed)
	}
	return fmt.Sprintf("%s: %v", &text, e.Err)
}

func (e *DrainError) Unwrap() error { return e.Err }

// tooLargeError refuses an event over [Config.MaxEventSize].
type tooLargeError struct {
	name        string // of the event
	size, limit int    // in bytes
}

func (e tooLargeError) Error() string {
	size := formatBytes(e.size)
	limit := formatBytes(e.limit)
	if size == limit {
		size = strconv.Itoa(e.size) + " bytes" // rounding has hidden the difference
	}
	return fmt.Sprintf("event %q is %s, over the %s limit (Config.MaxEventSize)", e.name, size, limit)
}

func (tooLargeError) Unwrap() error { return ErrTooLarge }

// formatBytes returns a size such as "5.2 MiB" or "4 KiB".
func formatBytes(n int) string {
	const kiB, miB = 1 << 10, 1 << 20
	inUnits := func(scale float64, unit string) string {
		number := strconv.FormatFloat(float64(n)/scale, 'f', 1, 64)
		return strings.TrimSuffix(number, ".0") + " " + unit
	}
	switch {
	case n < kiB:
		return inUnits(1, "bytes")
	case n < miB:
		return inUnits(kiB, "KiB")
	default:
		return inUnits(miB, "MiB")
	}
}
