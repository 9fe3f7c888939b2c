package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// Refusals, for an [Authorizer] or a [Route] to return and for a client to match
// with [errors.Is].
var (
	// ErrUnauthenticated is a 401: the caller is not known.
	ErrUnauthenticated = errors.New("httpapi: credentials are missing or not valid")
	// ErrForbidden is a 403: the caller may not do this.
	ErrForbidden = errors.New("httpapi: not allowed")
)

// Problem is an RFC 9457 problem document, and an error. With [errors.Is] it
// matches the error that its Code stands for, such as [eventhub.ErrNotFound], on
// either side of the connection.
type Problem struct {
	// Type is a URI for the kind of problem. Default: "about:blank".
	Type string `json:"type"`
	// Title defaults to the name of the status.
	Title string `json:"title"`
	// Status is an HTTP status from 400 to 599. Default: 500.
	Status int `json:"status"`
	// Detail gives the cause, for people.
	Detail string `json:"detail,omitempty"`
	// Code names the cause for programs, such as "cursor-pruned".
	Code string `json:"code,omitempty"`
}

func (p *Problem) Error() string {
	return fmt.Sprintf("httpapi: status %d: %s", p.Status, cmp.Or(p.Detail, p.Title, http.StatusText(p.Status)))
}

// Is reports whether target is the error that the problem's Code stands for.
func (p *Problem) Is(target error) bool {
	for _, known := range knownErrors {
		if known.code == p.Code && errors.Is(known.err, target) {
			return true
		}
	}
	return false
}

// knownErrors are those whose text a client may see. The first that matches counts.
var knownErrors = []struct {
	err    error
	status int
	code   string
}{
	{ErrUnauthenticated, http.StatusUnauthorized, "unauthenticated"},
	{ErrForbidden, http.StatusForbidden, "forbidden"},
	{eventhub.ErrCursorMalformed, http.StatusBadRequest, "cursor-malformed"},
	{eventhub.ErrCursorPruned, http.StatusGone, "cursor-pruned"},
	{eventhub.ErrCursorForeign, http.StatusGone, "cursor-foreign"},
	{eventhub.ErrCursorAhead, http.StatusGone, "cursor-ahead"},
	{eventhub.ErrTooLarge, http.StatusRequestEntityTooLarge, "too-large"},
	{eventhub.ErrInvalid, http.StatusBadRequest, "invalid"},
	{eventhub.ErrNotFound, http.StatusNotFound, "not-found"},
	{eventhub.ErrNoStore, http.StatusNotImplemented, "no-store"},
	{eventhub.ErrClosed, http.StatusServiceUnavailable, "closed"},
	{httpio.ErrStopping, http.StatusServiceUnavailable, "closed"},
	{httpio.ErrBusy, http.StatusServiceUnavailable, "busy"},
	{httpio.ErrNoFlush, http.StatusNotImplemented, "cannot-stream"},
	{httpio.ErrMediaType, http.StatusUnsupportedMediaType, "media-type"},
}

// problemOf returns what a client is told of err, and logs what it is not told.
func (h *Handler) problemOf(r *http.Request, err error) *Problem {
	problem, known := knownProblem(err)
	left := r.Context().Err() != nil && errors.Is(err, context.Canceled)
	if !known && !left || errors.Is(err, httpio.ErrNoFlush) {
		h.config.Logger.ErrorContext(r.Context(), "httpapi: request failed", "method", r.Method, "path", r.URL.EscapedPath(), "error", err)
	}
	if problem.Status < 400 || problem.Status > 599 {
		problem.Status = http.StatusInternalServerError
	}
	problem.Type, problem.Title = cmp.Or(problem.Type, "about:blank"), cmp.Or(problem.Title, http.StatusText(problem.Status))
	return &problem
}

func knownProblem(err error) (Problem, bool) {
	if problem, ok := errors.AsType[*Problem](err); ok {
		return *problem, true
	}
	if body, ok := errors.AsType[*http.MaxBytesError](err); ok {
		detail := fmt.Sprintf("the body is over the limit of %d bytes (Config.MaxBodySize)", body.Limit)
		return Problem{Status: http.StatusRequestEntityTooLarge, Code: "too-large", Detail: detail}, true
	}
	for _, known := range knownErrors {
		if errors.Is(err, known.err) {
			detail := strings.TrimPrefix(strings.TrimPrefix(err.Error(), "eventhub: "), "httpapi: ")
			return Problem{Status: known.status, Code: known.code, Detail: detail}, true
		}
	}
	return Problem{Code: "internal", Detail: "the server failed; its log has the cause"}, false
}

// temporary reports whether the same request may succeed later.
func (p *Problem) temporary() bool {
	return p.Status == http.StatusTooManyRequests || p.Status >= 500 && p.Status != http.StatusNotImplemented
}

func (p *Problem) write(w http.ResponseWriter) {
	header := w.Header()
	header.Set("Content-Type", "application/problem+json")
	if p.Status == http.StatusUnauthorized && header.Get("WWW-Authenticate") == "" {
		header.Set("WWW-Authenticate", "Bearer")
	}
	_ = httpio.WriteJSON(w, p.Status, p) // a Problem always encodes
}
