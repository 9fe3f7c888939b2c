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
	// ErrRateLimited means that too many requests or tokens were sent for now.
	ErrRateLimited = errors.New("rate limited")
	// ErrServer means that the server is overloaded or has failed.
	ErrServer = errors.New("server error")
	// ErrNetwork means that no connection could be made, or that the stream was cut
	// off or has stalled.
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

// errFailed stands in for the kind in the text of an Error that has none.
var errFailed = errors.New("failed")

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

// Is reports whether target is the error's kind.
func (e *Error) Is(target error) bool { return errors.Is(e.Kind, target) }

// Unwrap returns the underlying error.
func (e *Error) Unwrap() error { return e.Err }

// Retryable reports whether the same request may succeed later, which depends only
// on the kind of err. If it may, after is the wait that the server asked for, or 0
// if the server named none.
func Retryable(err error) (after time.Duration, ok bool) {
	failure := asError(err)
	for _, kind := range []error{ErrRateLimited, ErrServer, ErrNetwork, ErrBadResponse} {
		if errors.Is(failure.Kind, kind) {
			return failure.RetryAfter, true
		}
	}
	return 0, false
}

// asError returns the [Error] in err. If there is none, err is treated as a kind,
// since a [Reply] or a user's provider may fail with a bare [ErrRateLimited], say.
func asError(err error) *Error {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure
	}
	return &Error{Kind: err}
}
