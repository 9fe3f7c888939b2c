package provider

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
)

// The kinds of [Error] that are worth a retry. Match them with [errors.Is].
var (
	// ErrRateLimited means too many requests or tokens for now.
	ErrRateLimited = errors.New("rate limited")
	// ErrServer means that the server is overloaded or has failed.
	ErrServer = errors.New("server error")
	// ErrNetwork means no connection, or a stream that was cut off or has stalled.
	ErrNetwork = errors.New("network error")
	// ErrBadResponse means that the answer makes no sense, as when the input of a
	// tool call is not JSON.
	ErrBadResponse = errors.New("bad response")
)

// The kinds of [Error] that a retry does not cure.
var (
	// ErrAuthentication means that the key is missing, wrong or lacks permission.
	ErrAuthentication = errors.New("authentication failed")
	// ErrQuota means that the account is out of credit.
	ErrQuota = errors.New("quota exhausted")
	// ErrContextExceeded means that the request is too long for the model.
	ErrContextExceeded = errors.New("context window exceeded")
	// ErrInvalidRequest means that the request, or the place it was sent to, is wrong.
	ErrInvalidRequest = errors.New("invalid request")
	// ErrPlaybackMiss means that [Playback] has no recording for the request.
	ErrPlaybackMiss = errors.New("no recording")
)

// Error is a failed call of a model.
type Error struct {
	// Kind is one of this package's Err variables.
	Kind error
	// Provider is the name of the provider, if known.
	Provider string
	// Status is the HTTP status, if the server refused with one.
	Status int
	// Code is the server's name for the error, if any.
	Code string
	// Message explains the error, in the server's words if it gave any.
	Message string
	// RetryAfter is the wait that the server asked for, at most an hour, or 0.
	RetryAfter time.Duration
	// Err is the underlying error, if any.
	Err error
}

func (e *Error) Error() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s: %v", cmp.Or(e.Provider, "provider"), cmp.Or(e.Kind, errFailed))
	if e.Status != 0 {
		fmt.Fprintf(&text, " (HTTP %d)", e.Status)
	}
	if e.Message != "" {
		text.WriteString(": " + e.Message)
	}
	if e.Err != nil {
		text.WriteString(": " + e.Err.Error())
	}
	return text.String()
}

var errFailed = errors.New("failed")

// Is reports whether target is the error's kind.
func (e *Error) Is(target error) bool { return errors.Is(e.Kind, target) }

func (e *Error) Unwrap() error { return e.Err }

// Retryable reports whether the same request may succeed later, and the wait that
// the server asked for, or 0 if it named none. It goes by the kind of err.
func Retryable(err error) (after time.Duration, ok bool) {
	if failed, typed := errors.AsType[*Error](err); typed {
		after, err = failed.RetryAfter, failed.Kind
	}
	for _, kind := range []error{ErrRateLimited, ErrServer, ErrNetwork, ErrBadResponse} {
		if errors.Is(err, kind) {
			return after, true
		}
	}
	return 0, false
}
