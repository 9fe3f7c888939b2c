package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/eventhub-go/eventhub"
)

// ServeHTTP implements [http.Handler].
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	h.origins.allowRead(w.Header(), r)

	r = r.WithContext(h.streams.Context(r.Context()))
	if r.Body != nil {
		r.Body = http.MaxBytesReader(w, r.Body, h.config.MaxBodySize)
	}

	answer := &response{ResponseWriter: w}
	route, allowed := h.router.find(r)
	var err error
	if route != nil {
		err = h.serveRoute(answer, r, route)
	} else {
		err = h.serveUnrouted(answer, r, allowed)
	}
	if err == nil {
		return
	}

	problem := h.problemOf(r, err)
	switch {
	case answer.started:
		// It is too late to tell the client. If the error was unexpected, it is logged.
	case route != nil && route.eventSource && problem.temporary():
		h.turnAway(w, problem)
	default:
		problem.write(w)
	}
}

// serveUnrouted handles a request that has no route: it answers a preflight request,
// and refuses any other. allowed lists the methods that the path does have.
func (h *Handler) serveUnrouted(w http.ResponseWriter, r *http.Request, allowed string) error {
	if allowed == "" {
		detail := fmt.Sprintf("there is no route %.200q", r.URL.Path)
		return &Problem{Status: http.StatusNotFound, Code: "no-route", Detail: detail}
	}
	w.Header().Set("Allow", allowed)
	if r.Method == http.MethodOptions {
		return h.origins.preflight(w, r, allowed)
	}
	detail := "this route takes " + allowed
	return &Problem{Status: http.StatusMethodNotAllowed, Code: "method-not-allowed", Detail: detail}
}

// serveRoute applies the rules that all routes share, and then calls the route.
func (h *Handler) serveRoute(w http.ResponseWriter, r *http.Request, route *Route) error {
	if err := h.origins.checkWrite(r); err != nil {
		return err
	}
	if r.ContentLength > h.config.MaxBodySize {
		return &http.MaxBytesError{Limit: h.config.MaxBodySize}
	}
	grant, err := h.authorize(r, route)
	if err != nil {
		return err
	}

	ctx := r.Context()
	if grant.Tenant != "" {
		ctx = eventhub.WithTenant(ctx, grant.Tenant)
	}
	if grant.Actor != (eventhub.Actor{}) {
		ctx = eventhub.WithActor(ctx, grant.Actor)
	}
	if !grant.Expires.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadlineCause(ctx, grant.Expires, errExpired)
		defer cancel()
	}

	err = route.Handle(w, r.WithContext(ctx), grant)
	endedByExpiry := errors.Is(err, context.DeadlineExceeded) && errors.Is(context.Cause(ctx), errExpired)
	if endedByExpiry {
		return errExpired
	}
	return err
}

// response records whether a route has begun to answer, after which it is too late
// for a problem document.
type response struct {
	http.ResponseWriter
	started bool
}

func (r *response) WriteHeader(status int) {
	r.started = true
	r.ResponseWriter.WriteHeader(status)
}

func (r *response) Write(p []byte) (int, error) {
	r.started = true
	return r.ResponseWriter.Write(p)
}

// Unwrap lets an [http.ResponseController] flush and set deadlines.
func (r *response) Unwrap() http.ResponseWriter { return r.ResponseWriter }
