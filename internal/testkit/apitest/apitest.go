// Package apitest holds the routes of httpapi, and each group that is added to it,
// to the file httpapi/openapi.yaml.
//
// A group has a tag of its own in the file. Its tests call [Covers] once, and
// serve their handler through [Checked].
//
// The checks are in apitest.go. spec.go reads the file, and schema.go validates JSON
// against its schemas. Whether the file itself is valid OpenAPI is not checked here.
package apitest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// Covers fails the test unless the operations with that tag are exactly routes, by
// method, path and action.
func Covers(t testing.TB, tag string, routes []httpapi.Route) {
	t.Helper()
	var served []string
	for _, route := range routes {
		path := strings.ReplaceAll(route.Path, "...}", "}") // OpenAPI has no wildcard for the rest of a path
		served = append(served, fmt.Sprintln(route.Method, path, route.Action))
	}
	var described []string
	for path, operations := range Spec(t).Paths {
		for method, operation := range operations {
			if slices.Contains(operation.Tags, tag) {
				described = append(described, fmt.Sprintln(method, path, operation.Action))
			}
		}
	}
	assert.ElementsMatch(t, served, described, "A is what is served, B what openapi.yaml describes")
}

// Fits fails the test unless text is JSON that fits the schema with that name. An
// object whose schema lists fields may have no others.
func Fits(t testing.TB, schema string, text []byte) {
	t.Helper()
	spec := Spec(t)
	assert.NoError(t, spec.validate(spec.Components.Schemas[schema], text))
}

// Checked returns handler, which must get its paths without a prefix, with a check
// of each request to an operation in the file. The status, content type and JSON of
// the answer must be described, and so must the query parameters and JSON of a
// request that succeeds.
func Checked(t testing.TB, handler http.Handler) http.Handler {
	spec := Spec(t)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		operation := spec.operationOf(r)
		if operation == nil {
			handler.ServeHTTP(w, r)
			return
		}
		var sent bytes.Buffer
		r = r.Clone(r.Context())
		r.Body = io.NopCloser(io.TeeReader(r.Body, &sent))
		answer := &recorder{ResponseWriter: w, status: http.StatusOK}
		handler.ServeHTTP(answer, r)

		const differs = "%s %s differs from openapi.yaml"
		if !assert.NoError(t, spec.checkAnswer(operation, answer), differs, r.Method, r.URL) {
			return
		}
		// A request that was refused may have been wrong on purpose.
		if answer.status < http.StatusMultipleChoices {
			assert.NoError(t, spec.checkRequest(operation, r, sent.Bytes()), differs, r.Method, r.URL)
		}
	})
}

func (d *Document) checkRequest(operation *Operation, r *http.Request, body []byte) error {
	for name := range r.URL.Query() {
		if !operation.hasQueryParameter(name) {
			return fmt.Errorf("the parameter %q is not described", name)
		}
	}
	if len(body) == 0 {
		return nil
	}
	if operation.RequestBody == nil {
		return errors.New("the body of the request is not described")
	}
	return d.checkBody(*operation.RequestBody, r.Header, body)
}

func (d *Document) checkAnswer(operation *Operation, answer *recorder) error {
	described, found := operation.response(answer.status)
	if !found {
		return fmt.Errorf("the status %d is not described", answer.status)
	}
	if len(described.Content) == 0 && answer.body.Len() == 0 {
		return nil
	}
	return d.checkBody(described, answer.Header(), answer.body.Bytes())
}

func (d *Document) checkBody(described Body, header http.Header, body []byte) error {
	media := httpio.MediaType(header)
	content, found := described.Content[media]
	if !found {
		return fmt.Errorf("the content type %q is not described", media)
	}
	if !strings.HasSuffix(media, "json") {
		return nil
	}
	return d.validate(content.Schema, body)
}

// recorder keeps a copy of any answer but a stream.
type recorder struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (r *recorder) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

func (r *recorder) Write(p []byte) (int, error) {
	if r.Header().Get("Content-Type") != "text/event-stream" {
		r.body.Write(p)
	}
	return r.ResponseWriter.Write(p)
}

func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }
