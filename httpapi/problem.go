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
	cause := cmp.Or(p.Detail, p.Title, http.StatusText(p.Status))
	return fmt.Sprintf("httpapi: status %d: %s", p.Status, cause)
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

// knownErrors lists the errors whose text a client may see, with the status and code
// of each. For an error that matches several, the first counts.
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
	if !known {
		problem = Problem{Code: "internal", Detail: "the server failed; its log has the cause"}
	}

	clientLeft := r.Context().Err() != nil && errors.Is(err, context.Canceled)
	unexpected := !known && !clientLeft
	// The client is told of this one too, but only the server's owner can mend it.
	misconfigured := errors.Is(err, httpio.ErrNoFlush)
	if unexpected || misconfigured {
		h.config.Logger.ErrorContext(r.Context(), "httpapi: request failed",
			"method", r.Method, "path", r.URL.EscapedPath(), "error", err)
	}

	problem.setDefaults()
	return &problem
}

// knownProblem returns the problem for an error whose text a client may see, and false
// for any other.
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
			// The name of a Go package means nothing to a client.
			detail := strings.TrimPrefix(err.Error(), "eventhub: ")
			detail = strings.TrimPrefix(detail, "httpapi: ")
			return Problem{Status: known.status, Code: known.code, Detail: detail}, true
		}
	}
	return Problem{}, false
}

func (p *Problem) setDefaults() {
	if p.Status < 400 || p.Status > 599 {
		p.Status = http.StatusInternalServerError
	}
	p.Type = cmp.Or(p.Type, "about:blank")
	p.Title = cmp.Or(p.Title, http.StatusText(p.Status))
}

// temporary reports whether the same request may succeed later.
func (p *Problem) temporary() bool {
	serverFailed := p.Status >= http.StatusInternalServerError && p.Status != http.StatusNotImplemented
	return serverFailed || p.Status == http.StatusTooManyRequests
}

// write sends the problem as the whole response.
func (p *Problem) write(w http.ResponseWriter) {
	header := w.Header()
	header.Set("Content-Type", "application/problem+json")
	if p.Status == http.StatusUnauthorized && header.Get("WWW-Authenticate") == "" {
		header.Set("WWW-Authenticate", "Bearer") // HTTP requires a challenge with a 401
	}
	_ = httpio.WriteJSON(w, p.Status, p) // a Problem always encodes
}
